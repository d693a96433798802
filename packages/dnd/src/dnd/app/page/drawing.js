// The three canvases of the live view.

export const TRACE_S = 8;
const [LEFT, RIGHT, INK, FAINT, LINE, DOUBT] = ["#1f6fd6", "#dd5f12", "#3b4556", "#5b6676", "#e3e7ed", "#f9edc8"];
const LIMBS = [["shoulder", "elbow", "wrist"], ["shoulder", "hip", "knee", "ankle", "heel", "foot_index"]];
// Chains of SMPL's joints, with their widths in metres.
const CHAINS = [
  [INK, 0.13, [0, 3, 6, 9]], [INK, 0.07, [9, 12, 15]], [INK, 0.09, [1, 0, 2]], [INK, 0.07, [16, 13, 9, 14, 17]],
  [LEFT, 0.08, [1, 4, 7, 10]], [RIGHT, 0.08, [2, 5, 8, 11]], [LEFT, 0.055, [16, 18, 20, 22]], [RIGHT, 0.055, [17, 19, 21, 23]],
];
const [NECK, HEAD] = [12, 15];
const LOOK_DOWN = 0.25; // Radians.

/** The vertical force under the left and the right foot, in body weights. */
export const footLoads = ({ forces }) => [forces[0][2] + forces[1][2], forces[2][2] + forces[3][2]];

function cleared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.lineCap = context.lineJoin = "round";
  return [context, width, height];
}

/** A missing point breaks the line. */
function stroke(context, points, colour, width) {
  context.beginPath();
  points.forEach((point, index) => point && context[points[index - 1] ? "lineTo" : "moveTo"](...point));
  [context.strokeStyle, context.lineWidth] = [colour, width];
  context.stroke();
}

/** Over the browser's own `video`, or over the server's `picture`. */
export function drawSighting(canvas, seen, picture, video) {
  const [context, width, height] = cleared(canvas);
  const size = picture ? [picture.width, picture.height] : [video.videoWidth, video.videoHeight];
  const [wide, high] = size.map((side) => side * Math.min(width / size[0], height / size[1]));
  const [left, top] = [(width - wide) / 2, (height - high) / 2];
  if (picture) context.drawImage(picture, left, top, wide, high);
  const at = (name) => seen[name] && [left + seen[name][0] * wide, top + seen[name][1] * high];
  for (const part of ["shoulder", "hip"]) stroke(context, [at(`left_${part}`), at(`right_${part}`)], "#fff", 2.5);
  for (const [side, colour] of [["left", "#5aa2ff"], ["right", "#ff9448"]]) {
    for (const limb of LIMBS) stroke(context, limb.map((part) => at(`${side}_${part}`)), colour, 3);
  }
}

export function drawBody(canvas, row) {
  const [context, width, height] = cleared(canvas);
  const scale = Math.min(height / 2.5, width / 1.3);
  const at = ([x, y, z]) => [width / 2 + scale * x, height / 2 + scale * (0.92 - z * Math.cos(LOOK_DOWN) - y * Math.sin(LOOK_DOWN))];
  context.beginPath();
  context.ellipse(...at([0, 0, 0]), 0.8 * scale, 0.8 * scale * Math.sin(LOOK_DOWN), 0, 0, 2 * Math.PI);
  context.fillStyle = "#eef1f5";
  context.fill();
  if (!row) return;
  const depth = ([, , joints]) => joints.reduce((sum, joint) => sum + row.joints[joint][1], 0) / joints.length;
  context.globalAlpha = row.reliable ? 1 : 0.45;
  for (const [colour, thickness, joints] of CHAINS.toSorted((a, b) => depth(b) - depth(a))) {
    stroke(context, joints.map((joint) => at(row.joints[joint])), colour, thickness * scale);
  }
  const head = at(row.joints[HEAD].map((value, axis) => 1.7 * value - 0.7 * row.joints[NECK][axis]));
  stroke(context, [head, [head[0], head[1] - 0.03 * scale]], INK, 0.18 * scale);
  for (const contacts of [[0, 1], [2, 3]]) drawArrow(context, at, row, contacts);
  context.globalAlpha = 1;
}

/** The contacts' summed force, from their centre of pressure. A metre is one body weight. */
function drawArrow(context, at, { forces, points }, contacts) {
  const summed = (value) => [0, 1, 2].map((axis) => contacts.reduce((sum, contact) => sum + value(contact, axis), 0));
  const force = summed((contact, axis) => forces[contact][axis]);
  if (force[2] < 0.03) return;
  const foot = summed((contact, axis) => (points[contact][axis] * forces[contact][2]) / force[2]);
  const [from, to] = [at(foot), at(foot.map((value, axis) => value + force[axis]))];
  const heading = Math.atan2(from[1] - to[1], from[0] - to[0]);
  const barb = (turn) => [to[0] + 11 * Math.cos(heading + turn), to[1] + 11 * Math.sin(heading + turn)];
  for (const [colour, width] of [["#fff", 7], ["#0d9488", 4]]) stroke(context, [from, to, null, barb(0.5), to, barb(-0.5)], colour, width);
}

export function drawForces(canvas, rows, now) {
  const [context, width, height] = cleared(canvas);
  const recent = rows.filter((row) => row.time > now - TRACE_S);
  const most = Math.ceil(2 * Math.max(1.01, ...recent.flatMap(footLoads))) / 2;
  const x = (time) => 56 + (width - 72) * (1 + (time - now) / TRACE_S);
  const y = (load) => height - 16 - ((height - 56) * load) / most;
  context.fillStyle = DOUBT;
  for (const row of recent) if (!row.reliable) context.fillRect(x(row.time), y(most), x(1 / 30) - x(0) + 1, y(0) - y(most));
  context.font = "12px system-ui, sans-serif";
  [context.fillStyle, context.textAlign] = [FAINT, "left"];
  context.fillText(`The last ${TRACE_S} seconds. Shaded stretches are unreliable.`, 14, 22);
  context.textAlign = "right";
  for (let load = 0; load <= most; load += most > 2 ? 1 : 0.5) {
    stroke(context, [[x(now - TRACE_S), y(load)], [x(now), y(load)]], LINE, 1);
    context.fillText(`${100 * load}%`, 48, y(load) + 4);
  }
  [LEFT, RIGHT].forEach((colour, foot) => {
    const gapBefore = (row, index) => (row.time - recent[index - 1]?.time > 0.1 ? [null] : []);
    stroke(context, recent.flatMap((row, index) => [...gapBefore(row, index), [x(row.time), y(footLoads(row)[foot])]]), colour, 2.5);
  });
}
