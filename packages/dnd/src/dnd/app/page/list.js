// Earlier results: finding them, and ticking some to compare.

import { button, byId, element, hint, pathOf, rebuild } from "./common.js";
import { act, dateOf, hasResult, isBusy, library, linkTo, progressParts, showProgress } from "./results.js";

const ticked = new Set();
const WORDS = { choose: "Several people were found. Choose one.", cancelled: "Cancelled." };

export function drawList() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const text = (result) => `${result.title} ${result.file_name ?? ""} ${dateOf(result)} ${result.name}`.toLowerCase();
  const shown = library.results.filter((result) => words.every((word) => text(result).includes(word)));
  rebuild(byId("list"), shown.map((result) => ({ ...result, progress: null })), () => shown.map(row));
  shown.forEach((result, index) => showProgress(byId("list").children[index], result));
  byId("empty").hidden = library.results.length > 0;
  byId("search").hidden = library.results.length === 0;
  byId("no-match").hidden = shown.length > 0 || library.results.length === 0;
  byId("folder").textContent = `Videos and results are kept in ${library.folder}`;
  drawTicked();
}

function row(result) {
  const tick = element("input", { type: "checkbox", checked: ticked.has(result.name), ariaLabel: `Tick ${result.title}` });
  tick.onchange = () => {
    ticked[tick.checked ? "add" : "delete"](result.name);
    drawTicked();
  };
  const facts = [dateOf(result), WORDS[result.state] ?? result.description].filter(Boolean).join(" · ");
  const lines = isBusy(result) ? progressParts() : [hint(facts), result.error && element("p", { className: "hint error" }, result.error)];
  const action = isBusy(result)
    ? button("Cancel", () => act(result, "/cancel"), "plain")
    : element("a", { className: "button", href: linkTo(result) }, result.state === "choose" ? "Choose" : "Open");
  const link = element("a", { href: linkTo(result) }, element("b", {}, result.title), ...lines);
  return element("li", {}, hasResult(result) ? tick : element("span"), link, action);
}

function drawTicked() {
  const finished = library.results.filter(hasResult);
  const chosen = finished.filter((result) => ticked.has(result.name)).map((result) => result.name);
  byId("together").hidden = finished.length === 0;
  byId("compare").disabled = chosen.length !== 2;
  byId("compare").className = chosen.length === 2 ? "primary" : "";
  byId("compare").onclick = () => (location.hash = `#compare/${pathOf(chosen[1], chosen[0])}`); // The earlier one first.
  byId("compare-hint").textContent = chosen.length === 2 ? "" : "Tick two to compare them.";
  byId("table").href = `measures.csv?${new URLSearchParams(chosen.map((name) => ["of", name]))}`;
}
