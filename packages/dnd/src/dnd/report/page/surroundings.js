// What the people move among, in the 3D view: the floor, the scene's points, and steps, seats and bars.

const SLAB_COLOURS = { step: ["#e9edf3", "#c3cbd8"], seat: ["#d5ead9", "#a3c9ac"] }; // Top and sides.
const TALLEST_SLAB = 1.2;
const SEAT_THICKNESS = 0.04;
const MOST_SLABS = 150;

const cloud = unpackAll(shot.cloud);
const cloudColours = Array.from({ length: cloud.points.length / 3 }, (_, i) => `rgb(${vectorAt(cloud.colours, i).map((value) => Math.round(0.8 * value))})`);
const centreOf = (points) => scale(points.reduce(add), 1 / points.length);
const slabs = people.flatMap(({ furniture }) => furniture.slabs).map((slab) => ({ ...slab, centre: centreOf(slab.top) }));
const bars = people.flatMap(({ furniture }) => furniture.bars);

function drawFloor(pen, width, height) {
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

/** Darkened a little, so that a white wall shows on the white page. Nearer points are larger. */
function drawCloud(pen) {
  const { context, camera: { distance } } = pen;
  cloudColours.forEach((colour, i) => {
    const seen = pen.inCamera(vectorAt(cloud.points, i));
    if (seen[2] < 0.3 * distance) return;
    const [x, y] = pen.onScreen(seen), size = clamp((2.6 * distance) / seen[2], 1.3, 3.5);
    context.fillStyle = colour;
    context.fillRect(x - size / 2, y - size / 2, size, size);
  });
}

/** The slabs nearest to what is looked at, drawn from the farthest to the nearest. */
function drawFurniture(pen) {
  const away = ({ centre }) => norm(subtract(centre, pen.camera.target)), depth = ({ centre }) => pen.inCamera(centre)[2];
  const near = slabs.toSorted((a, b) => away(a) - away(b)).slice(0, MOST_SLABS);
  for (const slab of near.sort((a, b) => depth(b) - depth(a))) drawSlab(pen, slab);
  for (const bar of bars) {
    const width = clamp((0.035 * pen.camera.focal) / pen.inCamera(bar[0])[2], 2, 12);
    pen.line(bar, COLOURS.faint, width);
  }
}

function drawSlab(pen, { kind, top, base, centre }) {
  const [topColour, sideColour] = SLAB_COLOURS[kind], eye = pen.camera.position;
  const under = top.map(([x, y, z]) => [x, y, kind === "seat" ? z - SEAT_THICKNESS : Math.max(base, z - TALLEST_SLAB)]);
  if (kind === "seat") for (const corner of under) pen.line([corner, [corner[0], corner[1], base]], sideColour, 2.5);
  const faces = top.map((corner, i) => [corner, under[i], under[(i + 1) % 4], top[(i + 1) % 4]]);
  for (const face of faces) {
    const middle = centreOf([face[0], face[3]]), outward = cross(subtract(face[3], face[0]), [0, 0, 1]);
    if (dot(outward, subtract(eye, middle)) > 0) pen.polygon(face, sideColour, 0.75 + 0.25 * Math.abs(outward[0] / norm(outward)));
  }
  if (eye[2] > centre[2]) pen.polygon(top, topColour, 1);
  pen.line([...top, top[0]], sideColour, 1);
}
