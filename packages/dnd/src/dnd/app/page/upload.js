// The form for a new analysis.

import { byId, showProblem } from "./common.js";
import { library, linkTo, refresh } from "./results.js";

let files = [];

export function choose(chosen) {
  files = [...chosen];
  const [first] = files;
  byId("drop").classList.toggle("filled", Boolean(first));
  byId("chosen").textContent = files.length > 1 ? `${files.length} files` : (first?.name ?? "Drop a video here");
  byId("drop-hint").textContent = first ? "Click to choose another" : "or click to choose one";
  byId("file").value = "";
}

/** The person's measurements, in the server's units. */
export function personSettings() {
  return { mass: byId("mass").value, height: byId("height").value && byId("height").value / 100 };
}

/** The live view leaves it out, and the saved result has it. */
export function loadSettings() {
  return byId("load").value ? { load: byId("load").value, load_on: byId("load-on").value } : {};
}

/** Sends the chosen files. Those that do not arrive stay chosen, so that a recording is never lost. */
export async function send(settings) {
  const [name, isAlone] = [byId("title").value.trim(), files.length === 1];
  byId("analyse").disabled = byId("use-camera").disabled = byId("file").disabled = true;
  showProblem(null);
  try {
    while (files.length) {
      const [file] = files;
      const title = isAlone || !name ? name : `${name}, ${file.name}`;
      const result = await upload(file, { ...settings, file: file.name, title });
      choose(files.filter((other) => other !== file));
      await refresh();
      if (isAlone) location.hash = linkTo(result);
    }
    byId("new").reset(); // The next patient must not inherit this one's mass.
  } catch (error) {
    showProblem(error.message);
  } finally {
    byId("sending").hidden = true;
    byId("analyse").disabled = byId("use-camera").disabled = byId("file").disabled = false;
  }
}

function upload(file, query) {
  if (file.size > library.most_bytes) throw new Error(`${file.name} is larger than ${limit()}. Trim it first.`);
  const [panel, request] = [byId("sending"), new XMLHttpRequest()];
  panel.querySelector("span").textContent = `Copying ${file.name}…`;
  panel.querySelector("button").onclick = () => request.abort();
  panel.hidden = false;
  return new Promise((resolve, reject) => {
    request.upload.onprogress = ({ loaded, total }) => (panel.querySelector("progress").value = loaded / (total || 1));
    request.onload = () => (request.status === 201 ? resolve(JSON.parse(request.response)) : reject(new Error(request.response)));
    request.onerror = () => reject(new Error(`${file.name} could not be copied. Choose a file, not a folder, and check that the disk has room.`));
    request.onabort = () => reject(new Error(""));
    request.open("POST", `results?${new URLSearchParams(query)}`);
    request.send(file);
  });
}

const limit = () => `${library.most_bytes / 2 ** 30} GB`;

export function setUpForm() {
  library.listeners.push(() => (byId("limit").textContent = `Up to ${limit()} a file.`));
  byId("file").onchange = ({ target }) => choose(target.files);
  byId("new").onsubmit = (event) => {
    event.preventDefault();
    if (!files.length) return byId("file").click();
    send({ ...personSettings(), ...loadSettings(), fps: byId("fps").value, camera: byId("camera").value });
  };
  // Anywhere on the page: beside the box, the browser would leave the page to play the video.
  const mark = (isOver) => document.body.classList.toggle("dragging", isOver);
  addEventListener("dragleave", () => mark(false));
  addEventListener("dragover", (event) => {
    event.preventDefault();
    mark(true);
  });
  addEventListener("drop", (event) => {
    event.preventDefault();
    mark(false);
    if (!event.dataTransfer.files.length || !byId("live").hidden || byId("file").disabled) return;
    choose(event.dataTransfer.files);
    location.hash = "";
  });
}
