// Keeps the page up to date, asks for the token, and opens the viewer that the address names.

import { get, hasToken, repeat, signIn } from "./api.js";
import { element, input, write } from "./dom.js";
import { showBudgets, showFleet, showLists } from "./lists.js";
import { openViewer } from "./viewer.js";

/** @type {import("./api.js").Channel[]} */
let channels = [];
/** @type {import("./api.js").Viewer[]} */
let viewers = [];
/** @type {import("./api.js").Member[]} */
let members = [];
/** @type {import("./api.js").Budget[]} */
let budgets = [];
/** The built-in viewer's id under `avtd demo`; undefined until that is known. @type {number | null | undefined} */
let demoViewer;
let closing = new AbortController();

/** A link may sign in, as that of `avtd demo` does. Its token then leaves the address and the history. */
function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  signIn(token);
  history.replaceState(null, "", location.pathname + location.search);
}

function route() {
  closing.abort();
  closing = new AbortController();
  const id = Number(location.hash.slice(1));
  element("viewer").hidden = !(id > 0);
  if (id > 0) openViewer(id, id === demoViewer, (name) => channels.find((channel) => channel.name === name), closing.signal);
}

function showAll() {
  showFleet(members);
  showBudgets(budgets);
  showLists(channels, viewers);
}

async function refresh() {
  [channels, viewers, members, budgets] = await Promise.all([get("channels"), get("viewers"), get("fleet"), get("budgets")]);
  [element("login").hidden, element("trouble").hidden, element("main").hidden] = [true, true, false];
  element("main").classList.remove("stale");
  showAll();
  if (demoViewer === undefined) {
    demoViewer = viewers.find((viewer) => viewer.protocol === "simulated")?.id ?? null;
    if (demoViewer && !location.hash) history.replaceState(null, "", `#${demoViewer}`);
    route();
  }
}

/** @param {import("./api.js").ApiError} error */
function complain(error) {
  const needsToken = error.status === 401;
  if (needsToken && element("login").hidden) {
    [element("login").hidden, element("main").hidden, demoViewer] = [false, true, undefined];
    closing.abort();
    input("token").focus();
  }
  write(element("login-fault"), hasToken() ? "That is not the token." : "");
  write(element("trouble"), `${error.message}. Trying again…`);
  element("trouble").hidden = needsToken;
  element("main").classList.add("stale");
}

element("login").onsubmit = (event) => {
  event.preventDefault();
  signIn(input("token").value);
  refresh().catch(complain);
};
input("filter").oninput = showAll;
element("close").onclick = () => {
  location.hash = "0";
};
addEventListener("hashchange", () => {
  takeTokenFromAddress();
  route();
  element("viewer").focus();
});
takeTokenFromAddress();
repeat(1000, refresh, complain);
