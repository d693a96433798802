// The video, with the skeleton and forces drawn over it.

class Footage {
  constructor(redraw) {
    const video = (this.video = byId("video")), button = byId("show-overlay"), bytes = byId("video-bytes");
    this.showsOverlay = Boolean(shot.intrinsics);
    this.wanted = null;
    byId("video-panel").style.aspectRatio = shot.video.size.join(" / ");
    video.src = URL.createObjectURL(new Blob([bytesFromBase64(bytes.textContent)], { type: "video/mp4" }));
    bytes.remove();
    video.onerror = () => (byId("no-video").hidden = false);
    video.onseeked = video.onloadeddata = () => this.wanted !== null && this.seek(this.wanted);
    button.hidden = !this.showsOverlay;
    button.onclick = () => {
      this.showsOverlay = !this.showsOverlay;
      button.setAttribute("aria-pressed", this.showsOverlay);
      redraw();
    };
  }

  /** The video's own time, while it runs or is about to. Following it keeps the overlay on the person. */
  get time() {
    const { video } = this;
    return video.paused || video.error || this.wanted !== null || video.readyState === 0 ? null : video.currentTime;
  }

  /** Scrubbing asks faster than a decoder answers, so only the latest wish waits. */
  seek(frame) {
    this.wanted = this.video.seeking || this.video.readyState === 0 ? frame : null;
    if (this.wanted === null) this.video.currentTime = (frame + 0.4) / shot.fps;
  }

  play(speed) {
    this.video.playbackRate = speed;
    this.video.play().catch(() => {}); // A pause may overtake it. If it cannot play, the page's own clock runs.
  }

  pause(frame) {
    this.video.pause();
    this.seek(frame);
  }

  draw(row, chosen) {
    const { context, width, height } = freshContext(byId("overlay"));
    const frame = row - (row % shot.video.rowsPerFrame);
    const bodies = people.map((person) => ({ person, pose: this.showsOverlay && person.poseAt(frame) })).filter(({ pose }) => pose);
    Object.assign(this.video.style, { objectFit: bodies.length ? "cover" : "", objectPosition: "" });
    if (!bodies.length) return;
    // A picture that is wider than its panel slides along with the person.
    const [columns, rows] = shot.video.size, zoom = Math.max(width / columns, height / rows);
    const [[focal, , x], [, , y]] = shot.intrinsics, centre = [zoom * x, height / 2 + zoom * (y - rows / 2)];
    const pen = new Pen(context, { ...cameraAt(frame), focal: zoom * focal, centre });
    const [across] = pen.onScreen(pen.inCamera((chosen.poseAt(frame) ? chosen : bodies[0].person).focusAt(frame)));
    const slide = clamp(width / 2 - across || 0, width - zoom * columns, 0);
    this.video.style.objectPosition = `${slide}px 50%`;
    centre[0] += slide;
    for (const { person, pose } of bodies) {
      pen.skeleton(person, pose);
      pen.forces(person, frame);
      pen.tag(person, pose);
    }
  }
}
