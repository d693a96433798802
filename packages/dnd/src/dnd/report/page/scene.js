// The 3D view: an eye that circles the person, or the whole scene.

const TRAIL_S = 15;
const VIEW_ANGLE = 0.62; // Radians, across the shorter side.

class Scene {
  constructor(redraw) {
    this.canvas = byId("scene");
    this.mesh = Mesh.create();
    this.bounds = Scene.boundingSphere();
    Object.assign(this, { azimuth: Scene.firstAzimuth(), elevation: 0.22, zoom: 1, showsAll: false });
    this.listen(redraw);
  }

  /** Near the real camera's, so that the two pictures are easy to compare, and turned towards a three-quarter view. */
  static firstAzimuth() {
    const bearing = ([x, y]) => Math.atan2(y, x) || 0;
    const filmed = bearing(subtract(cameraAt(firstFrame).position, vectorAt(tracks.focus, firstFrame)));
    const facing = bearing(poseAt(firstFrame)?.rotations[0][2] ?? [1, 0]);
    const awkwardness = (azimuth) => Math.abs(Math.cos(azimuth - facing) - 0.35);
    return [0, -0.3, 0.3, -0.6, 0.6].map((turn) => filmed + turn).sort((a, b) => awkwardness(a) - awkwardness(b))[0];
  }

  static boundingSphere() {
    const points = [...pathOf(tracks.focus, 500), ...pathOf(tracks.cameraPosition, 500)].filter(isKnown);
    const extreme = (pick) => [0, 1, 2].map((axis) => pick(...points.map((point) => point[axis])));
    const low = extreme(Math.min), high = extreme(Math.max);
    return { centre: scale(add(low, high), 0.5), radius: norm(subtract(high, low)) / 2 + 0.8 };
  }

  listen(redraw) {
    const { canvas } = this, button = byId("whole-scene");
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      this.azimuth -= 0.008 * event.movementX;
      this.elevation = clamp(this.elevation + 0.008 * event.movementY, -0.1, 1.55);
      redraw();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom = clamp(this.zoom * 1.1 ** Math.sign(event.deltaY), 0.25, 8);
      redraw();
    };
    button.onclick = () => {
      this.showsAll = !this.showsAll;
      Object.assign(this, { zoom: 1, elevation: this.showsAll ? 0.5 : 0.22 });
      button.setAttribute("aria-pressed", this.showsAll);
      redraw();
    };
  }

  eye(frame, width, height) {
    const { azimuth, elevation } = this;
    const { centre: target, radius } = this.showsAll ? this.bounds : { centre: vectorAt(tracks.focus, frame), radius: 1.2 };
    const back = [Math.cos(azimuth) * Math.cos(elevation), Math.sin(azimuth) * Math.cos(elevation), Math.sin(elevation)];
    const right = [-Math.sin(azimuth), Math.cos(azimuth), 0], forward = scale(back, -1);
    const distance = (this.zoom * radius) / Math.sin(VIEW_ANGLE / 2);
    return {
      axes: [right, cross(forward, right), forward],
      position: add(target, scale(back, distance)),
      focal: Math.min(1.25 * width, height) / 2 / Math.tan(VIEW_ANGLE / 2),
      centre: [width / 2, height / 2],
      target,
      distance,
    };
  }

  draw(frame) {
    const { context, width, height } = freshContext(this.canvas);
    const pen = new Pen(context, this.eye(frame, width, height)), pose = poseAt(frame);
    const reach = this.showsAll ? motion.frames : Math.round(TRAIL_S * motion.fps);
    const trail = (track) => pathOf(track, 600, frame - reach, frame + reach);
    Scene.drawFloor(pen, width, height);
    Scene.drawFootprints(pen, frame, reach);
    pen.line(trail(tracks.com).map(([x, y]) => [x, y, 0]), COLOURS.total, 1.2, 0.45);
    // Close to the eye, the camera and its path would cross the body like marks on the floor.
    const isFar = (point) => pen.inCamera(point)[2] > (this.showsAll ? 0.2 : 0.6) * pen.camera.distance;
    pen.line(trail(tracks.cameraPosition).map((point) => (isFar(point) ? point : [NaN, NaN, NaN])), COLOURS.camera, 1.5, 0.7);
    if (isFar(cameraAt(frame).position)) Scene.drawCamera(pen, cameraAt(frame));
    if (pose) {
      for (const { point, side, probability } of contactsAt(frame)) pen.patch(point, [0.085, 0, 0], 0.085, COLOURS[side], 0.55 * probability || 0);
      if (this.mesh && !this.mesh.gl.isContextLost()) this.mesh.draw(pen, pose, width, height);
      else pen.skeleton(pose);
      pen.forces(frame);
    }
    const warning = !pose ? "Nobody in view" : isWithin(motion.unreliable, frame) ? "Forces unreliable here" : "";
    Object.assign(byId("warning"), { textContent: warning, hidden: !warning });
  }

  static drawFloor(pen, width, height) {
    const { context, camera: { target, distance } } = pen;
    const square = distance > 30 ? 5 : 0.5, half = Math.min(Math.ceil((1.3 * distance) / square), 80);
    const [x, y] = target.map((value) => square * Math.round(value / square)), edge = half * square;
    for (let offset = -edge; offset <= edge; offset += square) {
      pen.line([[x + offset, y - edge, 0], [x + offset, y + edge, 0]], "#cfd6e0", 1);
      pen.line([[x - edge, y + offset, 0], [x + edge, y + offset, 0]], "#cfd6e0", 1);
    }
    const haze = context.createLinearGradient(0, 0.3 * height, 0, 0.85 * height);
    haze.addColorStop(0, `rgba(255, 255, 255, ${clamp(1.45 + 1.6 * pen.camera.axes[2][2], 0, 1)})`);
    haze.addColorStop(1, "rgba(243, 246, 250, 0.25)");
    context.fillStyle = haze;
    context.fillRect(0, 0, width, height);
    byId("square").textContent = square;
  }

  static drawFootprints(pen, frame, reach) {
    ["left", "right"].forEach((side, foot) => {
      motion.stances[foot].forEach(([start], stance) => {
        if (start > frame || start < frame - reach) return;
        const print = motion.footprints[foot][stance], heel = print.slice(0, 3), toe = print.slice(3);
        const along = [...subtract(toe, heel).slice(0, 2), 0];
        pen.patch(add(heel, scale(along, 0.6)), scale(along, 0.75), 0.045, COLOURS[side], 0.22);
      });
    });
  }

  static drawCamera(pen, { axes, position }) {
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([x, y]) => add(position, rotate(axes, [0.1 * x, 0.07 * y, 0.18])));
    pen.polygon(corners, COLOURS.camera, 0.2);
    corners.forEach((corner, i) => pen.line([position, corner, corners[(i + 1) % 4]], COLOURS.camera, 1.4));
  }
}
