// The result, unpacked, and the body's pose in any frame. Vectors are [x, y, z] in the world, in metres.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const add = (a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
const subtract = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const scale = (a, factor) => [a[0] * factor, a[1] * factor, a[2] * factor];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const norm = (a) => Math.hypot(...a);
const isKnown = (a) => a.every(Number.isFinite);

// A rotation is its three columns.
const IDENTITY = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const rotate = ([x, y, z], v) => add(add(scale(x, v[0]), scale(y, v[1])), scale(z, v[2]));

function rotationFromAxisAngle(vector) {
  const angle = norm(vector);
  if (angle < 1e-9) return IDENTITY;
  const axis = scale(vector, 1 / angle), cos = Math.cos(angle), sin = Math.sin(angle);
  return IDENTITY.map((v) => add(add(scale(v, cos), scale(cross(axis, v), sin)), scale(axis, dot(axis, v) * (1 - cos))));
}

function bytesFromBase64(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return bytes;
}

function unpack({ type, base64, step, missing }) {
  const Type = { float32: Float32Array, int16: Int16Array, uint8: Uint8Array, uint32: Uint32Array }[type];
  const values = new Type(bytesFromBase64(base64).buffer);
  return step ? new Float32Array(values).map((count) => (count === missing ? NaN : count * step)) : values;
}

const unpackAll = (arrays) => Object.fromEntries(Object.entries(arrays).map(([name, array]) => [name, unpack(array)]));

const motion = JSON.parse(byId("content").textContent);
const tracks = unpackAll(motion.tracks);
const lastFrame = motion.frames - 1;
const firstFrame = motion.absent[0]?.[0] === 0 ? Math.min(motion.absent[0][1], lastFrame) : 0; // With the person in it.
const duration = Math.max(lastFrame, 1) / motion.fps;

const vectorAt = (track, index) => [track[3 * index], track[3 * index + 1], track[3 * index + 2]];
const isWithin = (stretches, frame) => stretches.some(([start, stop]) => start <= frame && frame < stop);
const sideOf = (name) => ["left", "right"].find((side) => name.startsWith(side)) ?? "total";

/** Each joint's rotation and position, or null while the person is absent. */
function poseAt(frame) {
  if (isWithin(motion.absent, frame)) return null;
  const rotations = [], joints = [];
  motion.parents.forEach((parent, joint) => {
    const local = rotationFromAxisAngle(vectorAt(tracks.poses, frame * motion.parents.length + joint));
    if (parent < 0) {
      rotations.push(local);
      joints.push(vectorAt(tracks.pelvis, frame));
    } else {
      const bone = subtract(motion.restJoints[joint], motion.restJoints[parent]);
      rotations.push(local.map((column) => rotate(rotations[parent], column)));
      joints.push(add(joints[parent], rotate(rotations[parent], bone)));
    }
  });
  return { rotations, joints };
}

function contactsAt(frame) {
  return motion.contactNames.map((name, contact) => {
    const index = frame * motion.contactNames.length + contact;
    return {
      side: sideOf(name),
      probability: tracks.contact[index],
      point: vectorAt(tracks.contactPoints, index),
      force: vectorAt(tracks.forces, index),
    };
  });
}

/** One force for each foot, at its centre of pressure, and one for each further contact. */
function loadsAt(frame) {
  const contacts = contactsAt(frame);
  const feet = [0, 2].map((first) => {
    const [heel, toe] = contacts.slice(first, first + 2);
    const force = add(heel.force, toe.force), toeShare = clamp(toe.force[2] / force[2] || 0, 0, 1);
    return { side: heel.side, force, point: add(scale(heel.point, 1 - toeShare), scale(toe.point, toeShare)) };
  });
  return [...feet, ...contacts.slice(4)].filter(({ force }) => norm(force) > 0.02 * motion.weight);
}

/** The camera that filmed the frame: its right, down and forward axes, and its position. */
function cameraAt(frame) {
  const rows = [0, 1, 2].map((row) => vectorAt(tracks.cameraRotation, 3 * frame + row));
  return { axes: [0, 1, 2].map((column) => rows.map((row) => row[column])), position: vectorAt(tracks.cameraPosition, frame) };
}

/** The points of a track between two frames, thinned to about `most`. */
function pathOf(track, most, first = 0, last = lastFrame) {
  const points = [], stride = Math.ceil((last - first + 1) / most);
  const start = Math.ceil(Math.max(first, 0) / stride) * stride;
  for (let frame = start; frame <= Math.min(last, lastFrame); frame += stride) points.push(vectorAt(track, frame));
  return points;
}
