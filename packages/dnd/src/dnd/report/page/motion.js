// The result, unpacked, and each body's pose in any frame. Vectors are [x, y, z] in the world, in metres.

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

const vectorAt = (track, index) => [track[3 * index], track[3 * index + 1], track[3 * index + 2]];
const isWithin = (stretches, frame) => stretches.some(([start, stop]) => start <= frame && frame < stop);

const shot = JSON.parse(byId("content").textContent);
const cameraTracks = unpackAll(shot.camera);
const lastFrame = shot.frames - 1;
const duration = Math.max(lastFrame, 1) / shot.fps;

// Of the bodies. The first is the colour of one who is alone.
const TINTS = [[1, 1, 1], [1.08, 0.9, 0.7], [0.72, 1, 0.86], [0.98, 0.78, 1], [0.72, 0.9, 1.1], [1.1, 0.78, 0.78]];

class Person {
  constructor(content, index) {
    Object.assign(this, content, { tracks: unpackAll(content.tracks), tint: TINTS[index % TINTS.length] });
    this.colour = index ? `rgb(${this.tint.map((share) => Math.round(255 * 0.72 * share ** 2))})` : COLOURS.total;
    this.firstFrame = this.absent[0]?.[0] === 0 ? Math.min(this.absent[0][1], lastFrame) : 0;
  }

  /** Each joint's rotation and position, or null while the person is absent. */
  poseAt(frame) {
    if (frame >= this.frames || isWithin(this.absent, frame)) return null;
    const rotations = [], joints = [];
    this.parents.forEach((parent, joint) => {
      const local = rotationFromAxisAngle(vectorAt(this.tracks.poses, frame * this.parents.length + joint));
      if (parent < 0) {
        rotations.push(local);
        joints.push(vectorAt(this.tracks.pelvis, frame));
      } else {
        const bone = subtract(this.restJoints[joint], this.restJoints[parent]);
        rotations.push(local.map((column) => rotate(rotations[parent], column)));
        joints.push(add(joints[parent], rotate(rotations[parent], bone)));
      }
    });
    return { rotations, joints };
  }

  contactsAt(frame) {
    return this.contacts.map((colour, contact) => {
      const index = frame * this.contacts.length + contact;
      return { colour, probability: this.tracks.contact[index], point: vectorAt(this.tracks.contactPoints, index) };
    });
  }

  /** One force for each foot, at its centre of pressure, and one for each further contact, in body weights. */
  loadsAt(frame) {
    const loads = this.loads.map((load, number) => {
      const index = frame * this.loads.length + number;
      return { ...load, point: vectorAt(this.tracks.loadPoints, index), force: scale(vectorAt(this.tracks.loadForces, index), 1 / this.weight) };
    });
    return loads.filter(({ force }) => norm(force) > 0.02);
  }

  focusAt(frame) {
    return vectorAt(this.tracks.focus, Math.min(frame, this.frames - 1));
  }
}

const people = shot.people.map((content, index) => new Person(content, index));

/** The camera that filmed the frame: its right, down and forward axes, and its position. */
function cameraAt(frame) {
  const rows = [0, 1, 2].map((row) => vectorAt(cameraTracks.rotation, 3 * frame + row));
  return { axes: [0, 1, 2].map((column) => rows.map((row) => row[column])), position: vectorAt(cameraTracks.position, frame) };
}

/** The points of a track between two frames, thinned to about `most`. With `ground`, they lie on that track of heights. */
function pathOf(track, most, first = 0, last = lastFrame, ground = null) {
  const points = [], stride = Math.ceil((last - first + 1) / most);
  const start = Math.ceil(Math.max(first, 0) / stride) * stride;
  for (let frame = start; frame <= Math.min(last, track.length / 3 - 1); frame += stride) {
    points.push(ground ? vectorAt(track, frame).with(2, ground[frame]) : vectorAt(track, frame));
  }
  return points;
}
