// One clock for everything on the page.

class Player {
  constructor() {
    Object.assign(this, { time: 0, isPlaying: false, isScrubbing: false, isDue: false });
    const redraw = () => this.redraw();
    this.footage = shot.video && new Footage(redraw);
    this.scene = new Scene(redraw);
    this.path = new PathFromAbove();
    this.listen();
    this.choose(0);
    this.seek(this.chosen.firstFrame);
  }

  /** Everybody is in the pictures. The charts, figures and notes are one person's. */
  choose(index) {
    this.chosen = people[index];
    for (const part of document.querySelectorAll("[data-person]")) part.hidden = part.dataset.person !== String(index);
    document.querySelectorAll("#people button").forEach((button, i) => button.setAttribute("aria-pressed", i === index));
    byId("body-dot").style.background = this.chosen.colour;
    this.charts?.remove();
    this.charts = new Charts(this.chosen, (frame) => this.seek(frame));
    this.path.show();
    drawTimeline(this.chosen);
    this.redraw();
  }

  get frame() {
    return clamp(Math.floor(this.time * shot.fps + 1e-6), 0, lastFrame);
  }

  get speed() {
    return Number(byId("speed").value);
  }

  listen() {
    const scrubber = byId("scrubber");
    scrubber.max = lastFrame;
    scrubber.oninput = () => this.seek(scrubber.valueAsNumber, true);
    byId("play").onclick = () => this.setPlaying(!this.isPlaying);
    byId("speed").onchange = () => this.setPlaying(this.isPlaying);
    addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key], isControl = event.target.matches("button, select");
      if (step && !event.altKey && !event.metaKey) {
        this.setPlaying(false);
        this.seek(this.frame + step * (event.shiftKey ? Math.round(shot.fps) : 1));
      } else if (event.key === " " && !isControl) this.setPlaying(!this.isPlaying);
      else return;
      event.preventDefault();
    });
    addEventListener("resize", () => {
      this.charts.show();
      this.path.show();
      drawTimeline(this.chosen);
      this.redraw();
    });
    this.listenToMeasures();
  }

  listenToMeasures() {
    document.querySelectorAll("#people button").forEach((button, index) => {
      button.firstChild.style.background = index ? people[index].colour : COLOURS.backdrop;
      button.onclick = () => this.choose(index);
    });
    const goToEvent = ({ target }) => {
      const start = target.closest("[data-start]")?.dataset.start;
      if (start === undefined) return;
      this.seek(start * shot.fps);
      scrollTo({ top: 0, behavior: "smooth" });
    };
    byId("measures").onclick = goToEvent;
    byId("measures").onkeydown = (event) => event.key === "Enter" && goToEvent(event);
  }

  seek(frame, isScrubbing = false) {
    this.time = clamp(Math.round(frame), 0, lastFrame) / shot.fps;
    this.isScrubbing = isScrubbing;
    this.footage?.seek(this.frame);
    this.redraw();
  }

  setPlaying(isPlaying) {
    if (isPlaying && this.frame === lastFrame) this.seek(0);
    Object.assign(this, { isPlaying, isScrubbing: false, lastTick: performance.now() });
    byId("play").setAttribute("aria-label", isPlaying ? "Pause" : "Play");
    if (isPlaying) this.footage?.play(this.speed);
    else this.footage?.pause(this.frame);
    this.redraw();
  }

  redraw() {
    if (!this.isDue) requestAnimationFrame(() => this.tick());
    this.isDue = true;
  }

  tick() {
    this.isDue = false;
    if (this.isPlaying) {
      const now = performance.now();
      this.time = this.footage?.time ?? this.time + (this.speed * (now - this.lastTick)) / 1000;
      this.lastTick = now;
      if (this.frame === lastFrame) this.setPlaying(false);
      this.redraw();
    }
    const { frame } = this;
    byId("scrubber").value = frame;
    byId("clock").textContent = `${(frame / shot.fps).toFixed(2)} s`;
    this.charts.draw(frame, this.isScrubbing);
    for (const view of [this.scene, this.footage, this.path]) view?.draw(frame, this.chosen);
    this.isScrubbing = false;
  }
}

// `dnd app` shows the name above its frame.
document.querySelector("h1").hidden = new URLSearchParams(location.search).has("untitled");
new Player();
