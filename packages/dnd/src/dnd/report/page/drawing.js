// Lines in space, drawn on a 2D canvas through a pinhole camera. The 3D view and the video share them.

const NEAR = 0.1;
const HEAD = 15;
const LEFT_JOINTS = [1, 4, 7, 10, 13, 16, 18, 20, 22];
const RIGHT_JOINTS = [2, 5, 8, 11, 14, 17, 19, 21, 23];

/** Clears a canvas, sized to its box at the screen's resolution, for drawing in CSS pixels. */
function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((side) => Math.max(1, Math.round(side * devicePixelRatio)));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  Object.assign(context, { lineCap: "round", lineJoin: "round", globalAlpha: 1 });
  return { context, width, height };
}

class Pen {
  /** `camera` has axes and a position as `cameraAt` gives them, and a focal length and centre in pixels. */
  constructor(context, camera) {
    Object.assign(this, { context, camera });
  }

  inCamera(point) {
    const relative = subtract(point, this.camera.position);
    return this.camera.axes.map((axis) => dot(axis, relative));
  }

  onScreen([x, y, z]) {
    const { focal, centre } = this.camera;
    return [centre[0] + (focal * x) / z, centre[1] + (focal * y) / z];
  }

  /** A line through the points. It breaks at unknown points, and is cut where it passes behind the camera. */
  line(points, colour, width, opacity = 1) {
    const { context } = this, seen = points.map((point) => this.inCamera(point));
    const cut = (a, b) => (a[2] >= NEAR ? a : add(a, scale(subtract(b, a), (NEAR - a[2]) / (b[2] - a[2]))));
    context.beginPath();
    for (let i = 1; i < seen.length; i++) {
      const a = seen[i - 1], b = seen[i];
      if (!(Math.max(a[2], b[2]) >= NEAR)) continue;
      context.moveTo(...this.onScreen(cut(a, b)));
      context.lineTo(...this.onScreen(cut(b, a)));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
    context.stroke();
    context.globalAlpha = 1;
  }

  polygon(points, colour, opacity) {
    const { context } = this, seen = points.map((point) => this.inCamera(point));
    if (!seen.every((point) => point[2] >= NEAR)) return;
    context.beginPath();
    for (const point of seen) context.lineTo(...this.onScreen(point));
    Object.assign(context, { fillStyle: colour, globalAlpha: opacity });
    context.fill();
    context.globalAlpha = 1;
  }

  /** A level ellipse about `centre`, with the half axis `along` and the half width `across`. */
  patch(centre, along, across, colour, opacity) {
    const sideways = scale([-along[1], along[0], 0], across / (norm(along) || 1));
    const corner = (_, i) => add(centre, add(scale(along, Math.cos((i * Math.PI) / 8)), scale(sideways, Math.sin((i * Math.PI) / 8))));
    this.polygon(Array.from({ length: 16 }, corner), colour, opacity);
  }

  arrow(from, to, colour) {
    const { context } = this, ends = [from, to].map((point) => this.inCamera(point));
    if (!ends.every((point) => point[2] >= NEAR)) return;
    const [[x0, y0], [x1, y1]] = ends.map((point) => this.onScreen(point));
    const length = Math.hypot(x1 - x0, y1 - y0), head = Math.min(13, length), neck = length - head;
    const half = [[0, 1.8], [neck, 1.8], [neck, 0.48 * head]];
    context.save();
    context.translate(x0, y0);
    context.rotate(Math.atan2(y1 - y0, x1 - x0));
    context.beginPath();
    for (const corner of [...half, [length, 0], ...half.map(([x, y]) => [x, -y]).reverse()]) context.lineTo(...corner);
    context.closePath();
    Object.assign(context, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 2 });
    context.stroke();
    context.fill();
    context.restore();
  }

  /** What is carried is a ball, with its force from the middle. */
  forces(person, frame) {
    for (const { point, force, colour, isCarried } of person.loadsAt(frame)) {
      if (isCarried) this.ball(point, 0.07, COLOURS[colour]);
      this.arrow(point, add(point, force), COLOURS[colour]);
    }
  }

  ball(centre, radius, colour) {
    const { context } = this, seen = this.inCamera(centre);
    if (!(seen[2] >= NEAR)) return;
    context.beginPath();
    context.arc(...this.onScreen(seen), (this.camera.focal * radius) / seen[2], 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: colour, globalAlpha: 0.7 });
    context.fill();
    context.globalAlpha = 1;
  }

  /** The person's number above their head, where there are several. */
  tag({ number, colour }, { joints }) {
    const { context } = this, seen = this.inCamera(add(joints[HEAD], [0, 0, 0.22]));
    if (people.length < 2 || !(seen[2] >= NEAR)) return;
    const [x, y] = this.onScreen(seen);
    context.beginPath();
    context.arc(x, y - 9, 9, 0, 2 * Math.PI);
    context.fillStyle = colour;
    context.fill();
    Object.assign(context, { fillStyle: "#fff", font: "600 11px sans-serif", textAlign: "center", textBaseline: "middle" });
    context.fillText(number, x, y - 8.5);
  }

  skeleton({ parents }, { joints }) {
    const bones = parents.slice(1).map((parent, i) => [joints[parent], joints[i + 1]]);
    const side = (joint) => (LEFT_JOINTS.includes(joint) ? "left" : RIGHT_JOINTS.includes(joint) ? "right" : "total");
    for (const bone of bones) this.line(bone, "#fff", 3.6, 0.85);
    bones.forEach((bone, i) => this.line(bone, COLOURS[side(i + 1)], 1.8));
  }
}
