// The 3D view: an eye that circles the person, or the whole scene.

const TRAIL_S = 15;
const VIEW_ANGLE = 0.62; // Radians, across the shorter side.

class Scene {
  constructor(redraw) {
    this.canvas = byId("scene");
    this.mesh = Mesh.create();
    this.bounds = Scene.boundingSphere();
    Object.assign(this, { azimuth: Scene.firstAzimuth(), elevation: 0.22, zoom: 1, showsAll: false, showsPoints: true });
    this.listen(redraw);
    if (people.length > 1) byId("whole-scene").click();
  }

  /** Near the real camera's, so that the two pictures are easy to compare, and turned towards a three-quarter view. */
  static firstAzimuth() {
    const bearing = ([x, y]) => Math.atan2(y, x) || 0, [person] = people, { firstFrame } = person;
    const filmed = bearing(subtract(cameraAt(firstFrame).position, person.focusAt(firstFrame)));
    const facing = bearing(person.poseAt(firstFrame)?.rotations[0][2] ?? [1, 0]);
    const awkwardness = (azimuth) => Math.abs(Math.cos(azimuth - facing) - 0.35);
    return [0, -0.3, 0.3, -0.6, 0.6].map((turn) => filmed + turn).sort((a, b) => awkwardness(a) - awkwardness(b))[0];
  }

  static boundingSphere() {
    const points = [...people.map(({ tracks }) => tracks.focus), cameraTracks.position].flatMap((track) => pathOf(track, 500)).filter(isKnown);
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
    const points = Object.assign(byId("show-points"), { hidden: !cloud.points.length });
    points.onclick = () => {
      this.showsPoints = !this.showsPoints;
      points.setAttribute("aria-pressed", this.showsPoints);
      redraw();
    };
  }

  eye(person, frame, width, height) {
    const { azimuth, elevation } = this;
    const { centre: target, radius } = this.showsAll ? this.bounds : { centre: person.focusAt(frame), radius: person.furniture.bars.length ? 1.65 : 1.2 };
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

  draw(frame, chosen) {
    const { context, width, height } = freshContext(this.canvas);
    const pen = new Pen(context, this.eye(chosen, frame, width, height));
    const reach = this.showsAll ? shot.frames : Math.round(TRAIL_S * shot.fps);
    drawFloor(pen, width, height);
    if (this.showsPoints) drawCloud(pen);
    drawFurniture(pen);
    for (const person of people) Scene.drawTrail(pen, person, frame, reach);
    this.drawCameraPath(pen, frame, reach);
    this.drawPeople(pen, frame, width, height);
    const absence = people.length > 1 ? `Person ${chosen.number} is not in view` : "Nobody in view";
    const warning = !chosen.poseAt(frame) ? absence : isWithin(chosen.unreliable, frame) ? "Forces unreliable here" : "";
    Object.assign(byId("warning"), { textContent: warning, hidden: !warning });
  }

  /** Close to the eye, the camera and its path would cross the body like marks on the floor. */
  drawCameraPath(pen, frame, reach) {
    const isFar = (point) => pen.inCamera(point)[2] > (this.showsAll ? 0.2 : 0.6) * pen.camera.distance;
    const path = pathOf(cameraTracks.position, 600, frame - reach, frame + reach);
    pen.line(path.map((point) => (isFar(point) ? point : [NaN, NaN, NaN])), COLOURS.camera, 1.5, 0.7);
    if (isFar(cameraAt(frame).position)) Scene.drawCamera(pen, cameraAt(frame));
  }

  drawPeople(pen, frame, width, height) {
    const bodies = people.map((person) => ({ person, pose: person.poseAt(frame) })).filter(({ pose }) => pose);
    for (const { point, colour, probability } of bodies.flatMap(({ person }) => person.contactsAt(frame))) {
      if (colour !== "load") pen.patch(point, [0.085, 0, 0], 0.085, COLOURS[colour], 0.55 * probability || 0);
    }
    if (this.mesh && !this.mesh.gl.isContextLost()) this.mesh.draw(pen, bodies, frame, width, height);
    else for (const { person, pose } of bodies) pen.skeleton(person, pose);
    for (const { person, pose } of bodies) {
      pen.forces(person, frame);
      pen.tag(person, pose);
    }
  }

  /** The path of the centre of mass over the ground, and the footprints so far. */
  static drawTrail(pen, { tracks, footprints, colour }, frame, reach) {
    pen.line(pathOf(tracks.com, 600, frame - reach, frame + reach, tracks.ground), colour, 1.2, 0.45);
    for (const { side, start, heel, heading } of footprints) {
      if (start <= frame && start >= frame - reach) pen.patch(add(heel, scale(heading, 0.1)), scale(heading, 0.12), 0.045, COLOURS[side], 0.22);
    }
  }

  static drawCamera(pen, { axes, position }) {
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([x, y]) => add(position, rotate(axes, [0.1 * x, 0.07 * y, 0.18])));
    pen.polygon(corners, COLOURS.camera, 0.2);
    corners.forEach((corner, i) => pen.line([position, corner, corners[(i + 1) % 4]], COLOURS.camera, 1.4));
  }
}
