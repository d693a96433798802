// Asking the server, and building elements. Text only ever enters the page as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export const button = (label, onclick, className = "") => element("button", { type: "button", className, onclick }, label);
export const hint = (text) => element("span", { className: "hint" }, text);
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const pathOf = (...parts) => parts.map(encodeURIComponent).join("/");

export class Refusal extends Error {}

export async function ask(path, method = "GET", body = undefined) {
  const response = await fetch(path, { method, body });
  if (!response.ok) throw new Refusal(await response.text());
  return response;
}

export function showProblem(text) {
  byId("problem").firstElementChild.textContent = text ?? "";
  byId("problem").hidden = !text;
}

export function confirmed(question, consequence, action) {
  const dialog = byId("confirm");
  dialog.querySelector("h2").textContent = question;
  dialog.querySelector("p").textContent = consequence;
  dialog.querySelector(".danger").textContent = action;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** Rebuilds an element only when what it shows has changed, so that focus and open menus survive the polling. */
export function rebuild(parent, facts, build) {
  const key = JSON.stringify(facts);
  if (parent.shown !== key) parent.replaceChildren(...build().filter(Boolean));
  parent.shown = key;
}
