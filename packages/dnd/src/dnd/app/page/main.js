// Shows the view that the address names, and keeps it up to date.

import { byId, pause, showProblem } from "./common.js";
import { drawList } from "./list.js";
import { isLive, useCamera, watchOwnSource } from "./live.js";
import { drawComparison, drawResult, leaveResult } from "./result.js";
import { isBusy, library, refresh } from "./results.js";
import { setUpForm } from "./upload.js";

const [BUSY_POLL_MS, IDLE_POLL_MS] = [300, 2000];

function draw() {
  if (isLive() || library.live_only) return;
  const [view, ...names] = location.hash.slice(1).split("/").map(decodeURIComponent);
  const drawView = { result: drawResult, compare: drawComparison }[view];
  [byId("home").hidden, byId("result").hidden, byId("live").hidden] = [Boolean(drawView), !drawView, true];
  if (drawView) return drawView(...names);
  leaveResult();
  drawList();
}

async function poll() {
  while (!library.live_only) {
    byId("offline").hidden = await refresh().then(() => true, () => false);
    for (let waited = 0; waited < IDLE_POLL_MS && !library.live_only; waited += BUSY_POLL_MS) {
      await pause(BUSY_POLL_MS);
      if (library.results.some(isBusy)) break;
    }
  }
  watchOwnSource();
}

setUpForm();
library.listeners.push(draw);
addEventListener("hashchange", draw);
byId("search").oninput = draw;
byId("use-camera").onclick = useCamera;
byId("problem").querySelector("button").onclick = () => showProblem(null);
// A click in the report reaches this page only as the loss of focus.
for (const type of ["click", "blur"]) {
  addEventListener(type, ({ target }) => target.closest?.(".menu") || document.querySelector(".menu")?.removeAttribute("open"));
}
poll();
