// Keeps the page in step with the gateway, and carries out what its buttons ask.
import { duration, headline, render } from "./view.js";

const POLL_MS = 500;
/** With no answer for this long, what the page shows can no longer be believed. */
const STALE_MS = 4000;
const CAPTURE_S = 30;

/** @param {string} id */
const byId = (id) => document.getElementById(id);

let token = sessionStorage.getItem("token") ?? "";
let answeredAt = Date.now();
let everAnswered = false;
/** What the dialog does once it is confirmed. @type {() => Promise<void>} */
let confirmed = async () => {};

/** @param {string} value */
function keepToken(value) {
  token = value;
  sessionStorage.setItem("token", value);
}

class Refused extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} path @param {RequestInit} options @returns {Promise<Response>} */
async function ask(path, options) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { signal: AbortSignal.timeout(STALE_MS), ...options, headers });
  if (response.ok) return response;
  if (response.status === 401 && headers.Authorization === `Bearer ${token}`) keepToken("");
  const body = await response.json().catch(() => ({}));
  throw new Refused(response.status, body.error ?? `HTTP status ${response.status}`);
}

/**
 * Changes `shown` into `wanted` in place, so that focus, selection and a press in progress survive.
 * @param {Node} shown @param {Node} wanted
 */
function morph(shown, wanted) {
  if (shown.nodeName !== wanted.nodeName) return shown.replaceWith(wanted);
  if (shown instanceof Text) {
    if (shown.data !== wanted.data) shown.data = wanted.data;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const [old, fresh] = [[...shown.childNodes], [...wanted.childNodes]];
  fresh.forEach((child, place) => (old[place] ? morph(old[place], child) : shown.append(child)));
  old.slice(fresh.length).forEach((child) => child.remove());
}

/** @param {string} id @param {string} text */
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Says that the page is not live, or with no title that it is. @param {string} title @param {string} text */
function warn(title = "", text = "") {
  byId("lost").hidden = !title;
  document.body.classList.toggle("stale", Boolean(title));
  write("lost-title", title);
  write("lost-text", text);
  if (title) document.title = `⚠ ${title}`;
}

/** @param {string} why */
function lose(why) {
  const age = duration((Date.now() - answeredAt) / 1000);
  const shown = everAnswered ? `What you see is ${age} old, and new alerts will not show.` : "";
  warn("No contact with the gateway", `${shown} ${why}`);
}

async function poll() {
  let locked = false;
  try {
    const status = await (await ask("api/status", {})).json();
    morph(byId("page"), render(status));
    [answeredAt, everAnswered] = [Date.now(), true];
    warn();
    const urgent = headline(status);
    write("spoken", urgent);
    document.title = [urgent, status.organisation ?? "lmr-iwf"].filter(Boolean).join(" · ");
  } catch (error) {
    locked = error.status === 401;
    if (locked) warn("Locked", "From here the gateway shows nothing without its token.");
    else lose(error instanceof Refused ? `It says: ${error.message}.` : "Still trying.");
  }
  byId("unlock").hidden = !locked;
  setTimeout(poll, POLL_MS);
}

/** @param {{title: string, text: string, verb: string}} words @param {() => Promise<void>} work */
function confirm({ title, text, verb }, work) {
  write("dialog-title", title);
  write("dialog-text", text);
  write("confirm", verb);
  write("dialog-error", "");
  askForToken();
  confirmed = work;
  byId("dialog").showModal();
}

function askForToken() {
  byId("token-row").hidden = Boolean(token);
  byId("token").required = !token;
  byId("token").value = "";
}

async function capture() {
  const signal = AbortSignal.timeout(2000 * CAPTURE_S);
  const response = await ask(`api/capture?seconds=${CAPTURE_S}`, { method: "POST", signal });
  write("confirm", `Capturing for ${CAPTURE_S} s…`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await response.blob());
  link.download = "lmr-iwf.pcap";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

byId("page").addEventListener("click", ({ target }) => {
  const order = target.closest("[data-order]")?.dataset.order;
  if (!order) return;
  const { request, ...words } = JSON.parse(order);
  const act = () => ask("api/actions", { method: "POST", body: JSON.stringify(request) });
  confirm(words, request.action === "capture" ? capture : act);
});

byId("unlock").addEventListener("click", () => {
  const words = { title: "Unlock this page", text: "The token is kept until this tab is closed.", verb: "Unlock" };
  confirm(words, () => ask("healthz", {}));
});

byId("back").addEventListener("click", () => byId("dialog").close());

byId("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!token) keepToken(byId("token").value.trim());
  const [work, button] = [confirmed, byId("confirm")];
  button.disabled = true;
  // A capture must not hold up the next action, nor close its dialog.
  byId("dialog").onclose = () => (button.disabled = false);
  const failure = await work().then(() => "", (error) => `Not done: ${error.message}.`);
  if (work !== confirmed) return;
  button.disabled = false;
  write("dialog-error", failure);
  if (failure) askForToken();
  else byId("dialog").close();
});

// A phone that wakes up still shows the page as it was when it fell asleep.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && Date.now() - answeredAt > STALE_MS) lose("Reconnecting.");
});

// What follows # is never sent to a server, so a link may carry the token there.
const linked = location.hash.match(/^#token=([!-~]+)$/);
if (linked) {
  keepToken(linked[1]);
  history.replaceState(null, "", location.pathname);
}
poll();
