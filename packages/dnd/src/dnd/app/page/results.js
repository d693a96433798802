// The list of results as the server last gave it, and the pieces that both the list and a result's own view show.

import { ask, element, pathOf, Refusal, showProblem } from "./common.js";

export const library = { results: [], listeners: [] };
let asked = 0;

export async function refresh() {
  const number = ++asked;
  const answer = await (await ask("results")).json();
  if (number < (library.number ?? 0)) return; // A later answer came first.
  Object.assign(library, answer, { number });
  library.listeners.forEach((listener) => listener());
}

export async function act(result, action, method = "POST") {
  try {
    showProblem(null);
    await ask(`results/${pathOf(result.name)}${action}`, method);
    await refresh();
  } catch (error) {
    if (error instanceof Refusal) showProblem(error.message);
  }
}

export const isBusy = (result) => result.state === "running" || result.state === "waiting";
export const hasResult = (result) => result.files.includes("motion.npz");
export const linkTo = (result) => `#result/${pathOf(result.name)}`;

export function dateOf(result) {
  return new Date(1000 * result.created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

/** A line and a bar, which `showProgress` fills. */
export function progressParts() {
  return [element("span", { className: "hint stage", role: "status" }), element("progress", { ariaLabel: "Progress" })];
}

export function showProgress(parent, { progress }) {
  const bar = parent.querySelector("progress");
  if (!bar) return;
  const share = progress?.share ?? null;
  const percent = share === null ? "" : ` ${Math.floor(100 * share)}%`;
  parent.querySelector(".stage").textContent = `${progress?.stage ?? (library.results.some((other) => other.progress) ? "Waiting for its turn" : "Getting ready")}…${percent}`;
  if (share === null) bar.removeAttribute("value");
  else bar.value = share;
}
