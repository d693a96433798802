// The paths of the bodies and the camera, and the footprints, seen from above.

const PATH_MARGIN = { l: 48, r: 12, t: 6, b: 38 };
const STILL_CAMERA = 0.3; // Metres. One that stays within this is left out, which leaves the room to the footprints.

class PathFromAbove {
  constructor() {
    const columns = (points) => ({ x: points.map((point) => point[0]), y: points.map((point) => point[1]) });
    const line = (track, color) => ({ ...columns(pathOf(track, 3000)), mode: "lines", line: { color, width: 1.6 } });
    const prints = (side) => ({
      ...columns(people.flatMap(({ footprints }) => footprints).filter((print) => print.side === side).flatMap(({ heel, heading }) => [heel, add(heel, scale(heading, 0.18)), [NaN, NaN]])),
      mode: "lines", opacity: 0.7, line: { color: COLOURS[side], width: 4 },
    });
    this.plot = byId("path");
    const places = pathOf(cameraTracks.position, 100).filter(isKnown);
    this.hasCamera = places.some((place) => norm(subtract(place, places[0])) > STILL_CAMERA);
    byId("camera-key").hidden = !this.hasCamera;
    const camera = this.hasCamera ? [line(cameraTracks.position, COLOURS.camera)] : [];
    this.traces = [...["left", "right"].map(prints), ...camera, ...people.map(({ tracks, colour }) => line(tracks.com, colour))];
    this.show();
  }

  /** Both axes at one scale, which also tells where to put the dots. */
  show() {
    const { clientWidth: width, clientHeight: height } = this.plot;
    const room = [width - PATH_MARGIN.l - PATH_MARGIN.r, height - PATH_MARGIN.t - PATH_MARGIN.b];
    const extents = ["x", "y"].map((axis) => {
      const values = this.traces.flatMap((trace) => trace[axis]).filter(Number.isFinite);
      return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
    });
    this.pixelsPerMetre = Math.min(...extents.map(([low, high], axis) => room[axis] / (1.1 * (high - low) + 0.5)));
    this.ranges = extents.map(([low, high], axis) => [-1, 1].map((sign) => (low + high + (sign * room[axis]) / this.pixelsPerMetre) / 2));
    const [xaxis, yaxis] = ["x (m)", "y (m)"].map((title, axis) => ({ title, range: [...this.ranges[axis]], zeroline: false }));
    Plotly.react(this.plot, this.traces, plotLayout(PATH_MARGIN, xaxis, yaxis, { width, height }), { staticPlot: true });
  }

  draw(frame, chosen) {
    for (const [id, track] of [["body-dot", chosen.tracks.com], ["camera-dot", cameraTracks.position]]) {
      const point = vectorAt(track, frame);
      const x = PATH_MARGIN.l + (point[0] - this.ranges[0][0]) * this.pixelsPerMetre;
      const y = PATH_MARGIN.t + (this.ranges[1][1] - point[1]) * this.pixelsPerMetre;
      byId(id).hidden = !isKnown(point) || (id === "camera-dot" && !this.hasCamera);
      byId(id).style.transform = `translate(${x}px, ${y}px)`;
    }
  }
}
