// Signs in and out, says when the daemon is away, and opens the page that the address names.

import { openAccounts } from "./accounts.js";
import { adminToken, ApiError, forgetToken, getPage, keepToken, messageOf } from "./api.js";
import { openChannel } from "./channel-panel.js";
import { openChannels } from "./channels.js";
import { element, input, write } from "./dom.js";
import { openHistory } from "./history.js";
import { openNode } from "./node.js";
import { clearNotice } from "./notices.js";
import { repeat } from "./repeat.js";
import { refreshStatus } from "./status.js";
import { openViewer } from "./viewer-panel.js";
import { openViewers } from "./viewers.js";

const STATUS_MS = 1000;

/**
 * An address is `#page` or `#page/argument`.
 * @type {Map<string, {tab: string, open: (argument: string, signal: AbortSignal) => void}>}
 */
const PAGES = new Map([
  ["channels", { tab: "channels", open: openChannels }],
  ["channel", { tab: "channels", open: openChannel }],
  ["viewers", { tab: "viewers", open: openViewers }],
  ["viewer", { tab: "viewers", open: openViewer }],
  ["accounts", { tab: "accounts", open: openAccounts }],
  ["history", { tab: "history", open: openHistory }],
  ["node", { tab: "node", open: openNode }],
]);

let signedIn = new AbortController();
let openPage = new AbortController();

/** @param {string} text */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Returns the page that it has opened. */
function route() {
  const [wanted, ...rest] = location.hash.slice(1).split("/");
  const name = PAGES.has(wanted) ? wanted : "channels";
  const page = PAGES.get(name);
  openPage.abort();
  openPage = new AbortController();
  clearNotice();
  for (const other of PAGES.keys()) element(`${other}-page`).hidden = other !== name;
  for (const tab of element("tabs").querySelectorAll("a")) tab.ariaCurrent = tab.hash === `#${page?.tab}` ? "page" : null;
  page?.open(decoded(rest.join("/")), openPage.signal);
  return element(`${name}-page`);
}

/** Under `avtd demo`, the console begins at the built-in viewer. */
async function chooseFirstPage() {
  if (location.hash) return;
  const [builtIn] = (await getPage("viewers", { q: "protocol:simulated" })).items;
  if (builtIn) history.replaceState(null, "", `#viewer/${builtIn.id}`);
}

/** @param {boolean} isSignedIn */
function showConsole(isSignedIn) {
  for (const id of ["main", "tabs", "glance", "sign-out"]) element(id).hidden = !isSignedIn;
  element("login").hidden = isSignedIn;
}

/** While there is some, what the page shows is old. @param {string} text */
function showTrouble(text) {
  write(element("trouble"), text);
  element("trouble").hidden = text === "";
  document.body.classList.toggle("stale", text !== "");
}

/** @param {string} fault */
function askForToken(fault) {
  signedIn.abort();
  openPage.abort();
  forgetToken();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  showTrouble("");
  showConsole(false);
  write(element("login-fault"), fault);
  input("token").focus();
  input("token").select();
}

function begin() {
  signedIn.abort();
  signedIn = new AbortController();
  let hasOpened = false;
  const refresh = async () => {
    await refreshStatus();
    showTrouble("");
    if (hasOpened) return;
    await chooseFirstPage();
    hasOpened = true;
    input("token").value = "";
    showConsole(true);
    route();
  };
  repeat(STATUS_MS, signedIn.signal, refresh, (error) => {
    const isRefused = error instanceof ApiError && error.status === 401;
    if (isRefused) askForToken(hasOpened ? "The node's admin token has changed." : "That is not the token.");
    else showTrouble(`${messageOf(error)} Trying again…`);
  });
}

/** A link may sign in, as that of `avtd demo` does. Its token then leaves the address and the history. */
function takeTokenFromAddress() {
  const token = location.hash.startsWith("#token=") ? new URLSearchParams(location.hash.slice(1)).get("token") : null;
  if (token === null) return false;
  keepToken(token);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}

element("login").onsubmit = (event) => {
  event.preventDefault();
  keepToken(input("token").value);
  begin();
};
input("token").oninput = () => write(element("login-fault"), "");
element("sign-out").onclick = () => {
  forgetToken();
  // A reload leaves nothing in the page of what it has shown, accounts' tokens included.
  history.replaceState(null, "", location.pathname + location.search);
  location.reload();
};
addEventListener("hashchange", () => {
  if (takeTokenFromAddress()) begin();
  else if (!element("main").hidden) route().focus({ preventScroll: true });
  scrollTo(0, 0);
});

takeTokenFromAddress();
if (adminToken() === null) askForToken("");
else begin();
