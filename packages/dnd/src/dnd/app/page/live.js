// The live view. The browser's camera is recorded whole, while as many frames as the server can take go to it.

import { ask, byId, confirmed, pause, Refusal, showProblem } from "./common.js";
import { drawBody, drawForces, drawSighting, footLoads, TRACE_S } from "./drawing.js";
import { choose, loadSettings, personSettings, send } from "./upload.js";

const FRAME_SIDE_PX = 960;
const POLL_MS = 50;
const LONGEST_S = 20 * 60; // The recording waits in memory.
const SHORTEST_DELAY_S = 0.6;
const LONGEST_DELAY_S = 1.15;
let current = null;

export const isLive = () => current !== null;

/** `dnd live` has the source, and saves the result. */
export async function watchOwnSource() {
  const view = begin("live/own");
  byId("leave").hidden = true;
  byId("stop").disabled = false;
  byId("stop").onclick = () => ask("live/own/stop", "POST").catch(() => {});
  fetchPictures(view);
  await fetchNews(view);
  current = null;
  byId("stop").disabled = true;
  advise("Stopped. The result is being saved, and its report opens when it is ready.");
}

export async function useCamera() {
  if (!byId("new").reportValidity()) return;
  const view = begin(null);
  byId("leave").onclick = (event) => (event.preventDefault(), discard(view));
  byId("stop").onclick = () => save(view);
  advise("Allow the browser to use the camera.");
  try {
    view.stream = await navigator.mediaDevices.getUserMedia({ video: { width: 1280, height: 720, frameRate: 30 } });
    byId("preview").srcObject = view.stream;
    await byId("preview").play();
    advise("Getting ready. Stand the camera still, where it sees the whole body.");
    const { key } = await (await ask(`live?${new URLSearchParams(personSettings())}`, "POST")).json();
    view.address = `live/${key}`;
    if (current !== view) return end(view);
    record(view);
  } catch (error) {
    if (current === view) showProblem(error instanceof Refusal ? error.message : cameraProblem(error));
    return end(view);
  }
  byId("stop").disabled = false;
  sendFrames(view);
  await fetchNews(view);
}

function cameraProblem({ name }) {
  if (name === "NotAllowedError") return "The browser may not use the camera. Allow it beside the page's address, and try again.";
  return "No camera could be opened. Check that one is plugged in, and that no other program uses it.";
}

function begin(address) {
  const view = (current = { address, rows: [], seen: {}, seenSince: 0, picture: null, clock: () => 0, delay: SHORTEST_DELAY_S });
  showProblem(null);
  byId("stop").disabled = true;
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== "live";
  const paint = () => current === view && (draw(view), requestAnimationFrame(paint));
  paint();
  return view;
}

function record(view) {
  const recorder = (view.recorder = new MediaRecorder(view.stream, { videoBitsPerSecond: 5e6 }));
  const pieces = [];
  recorder.ondataavailable = ({ data }) => pieces.push(data);
  view.recording = new Promise((resolve) => (recorder.onstop = () => resolve(pieces)));
  view.recording.then(() => save(view)); // The camera was unplugged.
  recorder.start(1000);
  view.start = performance.now();
  view.clock = () => (performance.now() - view.start) / 1000;
  onbeforeunload = (event) => event.preventDefault();
}

async function save(view) {
  if (current !== view) return;
  end(view);
  const pieces = await view.recording;
  choose([new File(pieces, `Camera recording.${pieces[0]?.type.includes("mp4") ? "mp4" : "webm"}`)]);
  await send({ ...personSettings(), ...loadSettings() });
}

async function discard(view) {
  if (!view.recorder || (await confirmed("Discard this recording?", "Nothing of it is saved.", "Discard"))) end(view);
}

function end(view) {
  if (view.recorder?.state === "recording") view.recorder.stop();
  view.stream?.getTracks().forEach((track) => track.stop());
  if (view.address) ask(`${view.address}/stop`, "POST").catch(() => {});
  if (current !== view) return;
  current = onbeforeunload = null;
  dispatchEvent(new Event("hashchange"));
}

/** One frame is on its way at a time, so a slow computer gets fewer, and never old ones. */
function sendFrames(view) {
  const [video, canvas] = [byId("preview"), document.createElement("canvas")];
  let isSending = false;
  const onFrame = async (now, { captureTime }) => {
    if (current !== view) return;
    video.requestVideoFrameCallback(onFrame);
    if (view.clock() > LONGEST_S) return save(view);
    if (isSending) return;
    isSending = true;
    const scale = Math.min(1, FRAME_SIDE_PX / Math.max(video.videoWidth, video.videoHeight));
    [canvas.width, canvas.height] = [video.videoWidth * scale, video.videoHeight * scale];
    canvas.getContext("2d", { willReadFrequently: true }).drawImage(video, 0, 0, canvas.width, canvas.height);
    const time = Math.max(0, (captureTime ?? now) - view.start) / 1000;
    await ask(`${view.address}/frame?time=${time}`, "POST", jpegOf(canvas)).catch(() => {});
    isSending = false;
  };
  video.requestVideoFrameCallback(onFrame);
}

/** `toBlob` waits until the browser is idle, which on a busy computer takes up to a second. */
function jpegOf(canvas) {
  const text = atob(canvas.toDataURL("image/jpeg", 0.85).split(",")[1]);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

async function fetchPictures(view) {
  while (current === view) {
    const picture = await ask("live/own/picture").then((answer) => answer.blob()).then(createImageBitmap).catch(() => null);
    if (picture) view.picture?.close();
    view.picture = picture ?? view.picture;
    await pause(POLL_MS);
  }
}

async function fetchNews(view) {
  try {
    while (current === view) {
      const news = await (await ask(`${view.address}/news?after=${view.rows.at(-1)?.time ?? -1}`)).json();
      if (current === view) takeNews(view, news);
      await pause(POLL_MS);
    }
  } catch (error) {
    if (current === view) advise(error instanceof Refusal ? error.message : "D&D has stopped.", true);
  }
}

function takeNews(view, { time, seen, sees_feet, rows }) {
  if (!view.recorder) {
    const heardAt = performance.now();
    view.clock = () => time && time + Math.min(performance.now() - heardAt, 200) / 1000;
  }
  // Results come in bursts. They are played evenly, just late enough that the next burst is there in time.
  if (rows.length) view.delay = Math.min(Math.max(view.clock() - rows[0].time, view.delay - 0.01, SHORTEST_DELAY_S), LONGEST_DELAY_S);
  view.rows = [...view.rows.filter((row) => row.time > time - TRACE_S - 2), ...rows];
  view.seen = seen;
  if (!Object.keys(seen).length) view.seenSince = time;
  const isBehind = time - Math.max(view.seenSince, view.rows.at(-1)?.time ?? 0) > LONGEST_DELAY_S + 0.5;
  if (!time) advise("Getting ready.");
  else if (!Object.keys(seen).length) advise("Nobody is in view. Step back until the whole body shows.", true);
  else if (!sees_feet) advise("The feet are out of view. Step back, or tilt the camera down.", true);
  else if (isBehind) advise("This computer is too busy to keep up. The recording still holds every frame.", true);
  else advise("A quick estimate. The saved result uses every frame, and is more exact.");
}

function advise(text, isUrgent = false) {
  if (byId("advice").textContent !== text) byId("advice").textContent = text;
  byId("advice").className = isUrgent ? "urgent" : "";
}

function draw(view) {
  const now = view.clock();
  const tick = Math.floor(30 * now);
  if (now && tick === view.drawnTick) return; // Before the clock starts, the window may still be resized.
  view.drawnTick = tick;
  const rows = view.rows.filter((row) => row.time <= now - view.delay);
  const row = rows.at(-1)?.time > now - LONGEST_DELAY_S - 0.5 ? rows.at(-1) : null;
  drawSighting(byId("sighting"), view.seen, view.picture, byId("preview"));
  drawBody(byId("body"), row);
  drawForces(byId("forces"), rows, now - view.delay);
  const [left, right] = row ? footLoads(row).map((load) => `${Math.round(100 * load)}`) : ["–", "–"];
  [byId("left-load").value, byId("right-load").value] = [left, right];
  byId("doubt").hidden = !row || row.reliable;
  byId("loads").classList.toggle("doubted", !row?.reliable);
  byId("delay").textContent = row ? `${(now - row.time).toFixed(1)} s behind the picture` : "";
  byId("elapsed").textContent = now ? `● ${Math.floor(now / 60)}:${String(Math.floor(now % 60)).padStart(2, "0")}` : "";
}
