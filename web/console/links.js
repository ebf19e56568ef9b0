// Links for viewers. Where they need a token, the operator gives a viewer's: the admin token never goes into a URL.

import { adminToken, ApiError, asToken, call } from "./api.js";
import { copy } from "./clipboard.js";
import { element, input, make, select, write } from "./dom.js";
import { FormDialog } from "./form.js";
import { notify } from "./notices.js";
import { nodeStatus } from "./status.js";

/**
 * Links, by what they are for.
 * @typedef {(token: string) => Record<string, string>} Links
 */

const COPIED_MS = 1500;
/** A token is tried once so long has passed without a key. */
const TYPING_MS = 300;

const dialog = new FormDialog("links");
/** The node keeps only hashes, so the page knows just the tokens that it has made since it was loaded. @type {Map<string, string>} */
const accountTokens = new Map();
/** The last that the node took. */
let chosenToken = "";
let typing = 0;

/**
 * @param {string} path
 * @param {string} token
 */
function viewerUrl(path, token) {
  const base = nodeStatus().public_url ?? new URL(".", location.href).href;
  return `${base.replace(/\/$/, "")}${path}${token ? `?${new URLSearchParams({ token })}` : ""}`;
}

/** @type {Links} */
const lineupLinks = (token) => ({
  "Web player": viewerUrl("/watch", token),
  Playlist: viewerUrl("/playlist.m3u", token),
  Guide: viewerUrl("/xmltv.xml", token),
  Tuner: viewerUrl(token ? `/t/${encodeURIComponent(token)}` : "", ""),
});

/**
 * @param {string} name
 * @param {string} text
 */
function linkRow(name, text) {
  const field = make("input", { value: text, readOnly: true, onfocus: () => field.select() });
  const copier = make("button", { type: "button", ariaLabel: `Copy: ${name}`, ariaLive: "polite" }, "Copy");
  copier.onclick = async () => {
    write(copier, (await copy(text)) ? "Copied" : "Not allowed");
    setTimeout(() => write(copier, "Copy"), COPIED_MS);
  };
  const row = make("div", { className: "link-row" }, make("label", {}, make("span", {}, name), field), copier);
  const opens = /^https?:/.test(text) && ["Web player", "Playlist"].includes(name);
  if (opens) copier.before(make("a", { className: "button", href: text, target: "_blank", rel: "noreferrer", ariaLabel: `Open: ${name}` }, "Open"));
  return row;
}

/** @param {Record<string, string>} links */
function showRows(links) {
  element("links").replaceChildren(...Object.entries(links).map(([name, text]) => linkRow(name, text)));
}

/**
 * Fails unless a link with this token would work.
 * @param {string} token
 * @param {string} [channel] The name of the one that the link is for.
 */
async function checkToken(token, channel) {
  if (token === adminToken()) throw new Error("That is the admin token, which must not go into a link");
  const lineup = await call(`lineup?${new URLSearchParams({ name: channel ?? "" })}`, { token }).catch((error) => {
    throw error instanceof ApiError && error.status === 401 ? new Error("The node does not take that token") : error;
  });
  const isConfigured = channel !== undefined && !channel.includes("/");
  if (isConfigured && (await lineup.json()).length === 0) throw new Error("That token's account may not watch this channel");
}

/**
 * @param {Links} links
 * @param {string} [channel]
 */
async function followToken(links, channel) {
  const token = asToken(input("links-token").value);
  const isCurrent = () => token === asToken(input("links-token").value);
  select("links-account").value = token;
  if (!token) return;
  try {
    await checkToken(token, channel);
    if (!isCurrent()) return;
    chosenToken = token;
    showRows(links(token));
  } catch (error) {
    if (isCurrent()) dialog.showFault(error);
  }
}

/**
 * @param {string} title
 * @param {Links} links
 * @param {string} [channel]
 */
function showLinks(title, links, channel) {
  const needsToken = nodeStatus().wants_viewer_token;
  const note = "Viewers need a token here. Give one of viewer_tokens, or an account's. If an account's is lost, make it a new one under Accounts.";
  dialog.prepare(title);
  write(element("links-note"), needsToken ? note : "");
  element("links-choice").hidden = !needsToken;
  element("links-accounts").hidden = accountTokens.size === 0;
  select("links-account").replaceChildren(...[...accountTokens].map(([name, token]) => new Option(name, token)));
  select("links-account").onchange = () => {
    input("links-token").value = select("links-account").value;
    showRows({});
    followToken(links, channel);
  };
  input("links-token").oninput = () => {
    showRows({});
    clearTimeout(typing);
    typing = setTimeout(() => followToken(links, channel), TYPING_MS);
  };
  input("links-token").value = needsToken ? chosenToken : "";
  showRows(needsToken ? {} : links(""));
  dialog.show();
  followToken(links, channel);
}

export const showPlaylist = () => showLinks("Links to all channels", lineupLinks);

/** @param {{title: string, path: string, name?: string}} stream A channel, or a multiplex, which has no name here. */
function showStreamLinks({ title, path, name }) {
  const player = path.startsWith("/stream/") ? path.replace("/stream/", "/watch/") : null;
  /** @type {Links} */
  const links = (token) => ({ Stream: viewerUrl(path, token), ...(player && { "Web player": viewerUrl(player, token) }) });
  showLinks(`Links to ${title}`, links, name);
}

/** @param {{title: string, path: string, name?: string}} stream */
export async function copyStreamUrl(stream) {
  const isCopied = !nodeStatus().wants_viewer_token && (await copy(viewerUrl(stream.path, "")));
  if (isCopied) notify(`The URL of ${stream.title} is copied.`);
  else showStreamLinks(stream);
}

/** @param {import("./types.js").Channel} channel */
export function watch(channel) {
  if (nodeStatus().wants_viewer_token || !channel.path.startsWith("/stream/")) showStreamLinks(channel);
  else open(viewerUrl(channel.path.replace("/stream/", "/watch/"), ""), "_blank", "noreferrer");
}

/**
 * @param {string} account
 * @param {string} token
 */
export function showNewToken(account, token) {
  accountTokens.set(account, token);
  chosenToken = token;
  dialog.prepare(`The token of ${account}`);
  write(element("links-note"), "Copy what you need now. The node keeps only a hash of this token, and cannot show it again.");
  element("links-choice").hidden = true;
  showRows({ Token: token, ...lineupLinks(token) });
  dialog.show();
}

/** @param {string} account */
export function forgetAccount(account) {
  if (chosenToken === accountTokens.get(account)) chosenToken = "";
  accountTokens.delete(account);
}

dialog.onClose(() => {
  clearTimeout(typing);
  dialog.form.reset();
  showRows({});
});
