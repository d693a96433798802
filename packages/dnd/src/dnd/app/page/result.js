// One recording: its progress, the choice of a person, and then its report. Or two, side by side.

import { button, byId, confirmed, element, hint, pathOf, rebuild } from "./common.js";
import { act, dateOf, hasResult, isBusy, library, progressParts, showProgress } from "./results.js";

const DOWNLOADS = [
  ["report.html", "Report", "One file that opens in any browser. It holds the video"],
  ["motion.csv", "Every frame (CSV)", "Angles, forces and moments, for a spreadsheet"],
  ["overlay.mp4", "Video with the body drawn on", "MP4"],
  ["motion.glb", "3D animation (glTF)", "For Blender and other 3D programs"],
  ["motion.bvh", "Skeleton (BVH)"],
  ["markers.trc", "OpenSim markers (TRC)"],
  ["ground_forces.mot", "OpenSim forces (MOT)"],
  ["external_loads.xml", "OpenSim loads (XML)"],
  ["measures.json", "Measures (JSON)"],
  ["motion.npz", "Everything, for Python (NPZ)"],
];
let rechoosing = null;

const find = (name) => library.results.find((result) => result.name === name);
const fileOf = (result, file) => `results/${pathOf(result.name, file)}`;
const card = (title, ...parts) => element("div", { className: "card" }, element("h2", {}, title), ...parts);
const actions = (...parts) => element("div", { className: "actions" }, ...parts);
const download = (href, label, about) => element("a", { href, download: "" }, label, about && hint(about));

export function drawResult(name) {
  const result = find(name);
  if (!result) return drawMissing();
  const isChoosing = result.state === "choose" || (rechoosing === name && !isBusy(result));
  const showsReport = result.files.includes("report.html") && result.work !== "choose" && !isChoosing;
  const facts = [{ ...result, progress: null }, isChoosing];
  drawHeading(result.title, [dateOf(result), result.title !== result.file_name && result.file_name]);
  rebuild(byId("result-actions"), facts, () => actionsOf(result, isChoosing));
  rebuild(byId("stage"), facts, () => [showsReport ? strip(result) : isChoosing ? people(result) : status(result)]);
  showProgress(byId("stage"), result);
  showPage(showsReport && `${fileOf(result, "report.html")}?untitled&person=${result.person ?? 1}`);
}

export function drawComparison(...names) {
  const results = names.map(find);
  if (results.length !== 2 || !results.every(Boolean)) return drawMissing();
  const folder = `compare/${pathOf(...names)}`;
  drawHeading(results.map((result) => result.title).join(" → "), results.map(dateOf));
  rebuild(byId("stage"), null, () => []);
  rebuild(byId("result-actions"), names, () => [
    menu(download(`${folder}/comparison.html?download`, "Comparison", "One file that opens in any browser"),
      download(`${folder}/comparison.csv`, "Its table (CSV)", "For a spreadsheet")),
  ]);
  showPage(`${folder}/comparison.html`);
}

export function leaveResult() {
  rechoosing = null;
  showPage(null);
}

function drawMissing() {
  drawHeading("", []);
  rebuild(byId("result-actions"), null, () => []);
  rebuild(byId("stage"), "missing", () => [card("This result is not there any more")]);
  showPage(null);
}

function drawHeading(title, facts) {
  byId("result-title").textContent = title;
  byId("result-facts").textContent = facts.filter(Boolean).join(" · ");
}

/** A new frame each time, since changing an old one's address would add a step to the Back button. */
function showPage(address) {
  if ((byId("report").getAttribute("src") ?? null) === (address || null)) return;
  byId("report").replaceWith(element("iframe", { id: "report", title: "Report", hidden: !address, ...(address && { src: address }) }));
}

function actionsOf(result, isChoosing) {
  const mayChoose = hasResult(result) && Object.keys(result.people).length > 1 && !isChoosing && !isBusy(result);
  return [
    mayChoose && button("Another person", () => ((rechoosing = result.name), drawResult(result.name))),
    result.file_name !== null && button("Delete", () => remove(result)),
    hasResult(result) && result.work !== "choose" && downloads(result),
  ];
}

function menu(...items) {
  const list = element("div", {}, ...items);
  const details = element("details", { className: "menu" }, element("summary", { className: "button primary" }, "Download"), list);
  list.addEventListener("click", () => (details.open = false));
  return details;
}

function downloads(result) {
  const items = DOWNLOADS.map(([file, label, about]) => {
    if (result.files.includes(file)) return download(`${fileOf(result, file)}?download`, label, about);
    if (file !== "overlay.mp4" || !result.is_video || isBusy(result)) return null;
    return element("button", { type: "button", onclick: () => act(result, "/work/overlay") }, label, hint("Click to make it. It then appears here"));
  });
  items.splice(1, 0, download(`measures.csv?${new URLSearchParams({ of: result.name })}`, "Measures (CSV)", "The report's figures, for a spreadsheet"));
  return menu(...items);
}

async function remove(result) {
  if (!(await confirmed(`Delete ${result.title}?`, "The result and D&D's copy of the recording are deleted for good.", "Delete"))) return;
  await act(result, "", "DELETE");
  location.hash = "";
}

/** Above a report: work on it that goes on, or has failed. */
function strip(result) {
  if (isBusy(result)) return element("div", { className: "strip" }, ...progressParts(), button("Cancel", () => act(result, "/cancel"), "plain"));
  return result.error && element("p", { className: "banner" }, result.error);
}

function status(result) {
  if (isBusy(result)) {
    return card("Analysing", element("div", {}, ...progressParts()), hint("You can leave this page, or add more videos. The work goes on."),
      actions(button("Cancel", () => act(result, "/cancel"))));
  }
  if (hasResult(result)) return card("This result has no report", hint("Its files are under Download."));
  const again = actions(element("a", { className: "button primary", href: "#" }, "Choose another file"), button("Try again", () => act(result, "/work/analyse")));
  if (result.state === "cancelled") return card("Cancelled", again);
  return card("This file could not be analysed", element("p", { className: "error", role: "alert" }, result.error), again);
}

function people(result) {
  const choices = Object.entries(result.people).map(([number, description]) => {
    const portrait = `person_${number}.jpg`;
    const onclick = () => {
      rechoosing = null;
      if (Number(number) === result.person) drawResult(result.name);
      else act(result, `/work/choose?person=${number}`);
    };
    return element("button", { type: "button", onclick, ariaPressed: String(Number(number) === result.person) },
      result.files.includes(portrait) && element("img", { src: fileOf(result, portrait), alt: "" }),
      `Person ${number}`, hint(description[0].toUpperCase() + description.slice(1)));
  });
  const error = result.error && element("p", { className: "error" }, result.error);
  return card("Who is the analysis of?", hint("More than one person is in the recording."), error, element("div", { className: "people" }, ...choices));
}
