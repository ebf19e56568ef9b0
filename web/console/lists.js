// The fleet's nodes, the budgets, the channels and the viewers.

import { picture } from "./api.js";
import { count, element, input, make, paint, rate, setMode, setPill, write } from "./dom.js";

/**
 * @typedef {import("./api.js").Budget} Budget
 * @typedef {import("./api.js").Channel} Channel
 * @typedef {import("./api.js").Member} Member
 * @typedef {import("./api.js").Viewer} Viewer
 */

/** The filter finds the rest. */
const MOST_SHOWN = 60;
const THUMBNAIL_MS = 2000;

/** @type {Record<string, string>} */
const ADAPTATIONS = {
  requantise: "Requantised for narrow links; takes focal areas",
  drop_pictures: "Drops pictures for narrow links; no focal areas",
  none: "Relayed as it is",
};

/**
 * Keeps a row for each item, and updates it in place, so that nothing flickers or loses the keyboard's focus.
 * @template T
 * @param {string} id
 * @param {(item: T) => string} key
 * @param {(item: T) => [HTMLElement, (item: T) => void]} create
 * @param {string} emptiness
 */
function list(id, key, create, emptiness) {
  /** @type {Map<string, [HTMLElement, (item: T) => void]>} */
  let rows = new Map();
  /**
   * @param {T[]} all
   * @param {(item: T) => string} words What the filter looks in.
   */
  return (all, words) => {
    const matching = all.filter((item) => words(item).toLowerCase().includes(input("filter").value.trim().toLowerCase()));
    const [shown, parent, old] = [matching.slice(0, MOST_SHOWN), element(id), rows];
    rows = new Map(shown.map((item) => [key(item), old.get(key(item)) ?? create(item)]));
    old.forEach(([row], name) => rows.has(name) || row.remove());
    [...rows.values()].forEach(([row, update], at) => {
      if (parent.children[at] !== row) parent.insertBefore(row, parent.children[at]);
      update(shown[at]);
    });
    write(element(`${id}-note`), all.length === 0 ? emptiness : shown.length < all.length ? `Showing ${shown.length} of ${all.length}.` : "");
  };
}

/**
 * @param {Channel} channel
 * @returns {[string, "good" | "warn" | "bad" | ""]}
 */
function health({ state, seconds_since_error }) {
  if (state === "idle") return ["On demand", ""];
  if (state === "silent") return ["No signal", "bad"];
  if (state === "backup") return ["On backup", "warn"];
  return seconds_since_error !== null && seconds_since_error < 30 ? ["Errors", "warn"] : ["Healthy", "good"];
}

/**
 * @param {Channel} first
 * @returns {[HTMLElement, (channel: Channel) => void]}
 */
function channelCard(first) {
  const [thumbnail, title, pill] = [make("canvas"), make("h3"), make("span")];
  const [facts, adaptation, fault] = [make("p"), make("p", { className: "quiet" }), make("p", { className: "fault" })];
  const url = make("input", { type: "text", readOnly: true, value: new URL(`.${first.path}`, location.href).href, ariaLabel: "Stream URL" });
  const copy = make("button", {}, "Copy");
  copy.onclick = async () => {
    url.select();
    // The clipboard's own API needs HTTPS or localhost.
    await (navigator.clipboard?.writeText(url.value) ?? Promise.reject()).catch(() => document.execCommand("copy"));
    write(copy, "Copied");
    setTimeout(() => write(copy, "Copy"), 1500);
  };
  const heading = make("div", { className: "row" }, title, pill);
  const address = make("div", { className: "row url" }, url, copy);
  const card = make("li", { className: "card" }, thumbnail, heading, facts, adaptation, fault, address);
  let due = 0;

  /** @param {Channel} channel */
  function update(channel) {
    write(title, channel.title);
    setPill(pill, ...health(channel));
    const errors = Object.entries(channel.errors).filter(([, number]) => number > 0);
    const size = channel.width && `${channel.width}×${channel.height}`;
    write(facts, [channel.codec, size, channel.rate && rate(channel.rate), count(channel.viewers, "viewer")].filter(Boolean).join(" · "));
    const reason = channel.adaptation_reason ? ` (${channel.adaptation_reason})` : "";
    write(adaptation, (ADAPTATIONS[channel.adaptation] ?? "") + reason);
    write(fault, channel.error ?? errors.map(([kind, number]) => `${number} ${kind.replace("_", " ")}`).join(", "));
    const { top, bottom } = card.getBoundingClientRect();
    if (!channel.focusable || channel.rate === 0) {
      placeholder(thumbnail, channel.rate === 0 ? health(channel)[0] : `${channel.codec ?? "This channel"}: no preview`);
    } else if (performance.now() >= due && bottom >= 0 && top <= innerHeight + 400) {
      due = performance.now() + THUMBNAIL_MS;
      picture(`channels/${encodeURIComponent(channel.name)}/preview.jpg`).then((image) => paint(thumbnail, image), () => {});
    }
  }
  return [card, update];
}

/**
 * @param {HTMLCanvasElement} thumbnail
 * @param {string} text
 */
function placeholder(thumbnail, text) {
  [thumbnail.width, thumbnail.height] = [640, 360];
  const pen = thumbnail.getContext("2d");
  if (pen) Object.assign(pen, { fillStyle: "#9aa5b4", font: "28px system-ui", textAlign: "center" }).fillText(text, 320, 190);
}

/**
 * @param {Viewer} first
 * @returns {[HTMLElement, (viewer: Viewer) => void]}
 */
function viewerRow(first) {
  const [mode, delivered, lag] = [make("span"), make("td", { className: "number" }), make("td", { className: "number" })];
  const timeouts = make("td", { className: "number wide" });
  const open = make("a", { href: `#${first.id}` }, `Viewer\u00a0${first.id}`);
  const from = make("td", { className: "wide quiet" }, first.protocol === "simulated" ? "built in" : `${first.peer} (${first.protocol}${first.group === null ? "" : `, group ${first.group}`})`);
  const row = make("tr", {}, make("td", { className: "number left" }, open), make("td", {}, first.channel), from, make("td", {}, mode), delivered, lag, timeouts);
  return [row, (viewer) => {
    setMode(mode, viewer.mode);
    write(delivered, rate(viewer.rate));
    write(lag, `${viewer.lag_seconds.toFixed(2)} s`);
    write(timeouts, `${viewer.timeouts}`);
  }];
}

/**
 * @param {Member} first
 * @returns {[HTMLElement, (member: Member) => void]}
 */
function memberRow(first) {
  const name = first.this ? make("b", {}, first.name) : make("a", { href: `${first.url}/` }, first.name);
  const state = make("span");
  const [load, cpu, viewers, version] = ["number", "number wide", "number", "wide quiet"].map((className) => make("td", { className }));
  const percent = (/** @type {number} */ share) => `${Math.round(100 * share)}%`;
  const row = make("tr", {}, make("td", {}, name), make("td", {}, state), load, cpu, viewers, version);
  return [row, (member) => {
    setPill(state, member.state[0].toUpperCase() + member.state.slice(1), member.state === "ready" ? "good" : "warn");
    write(load, percent(member.load));
    write(cpu, percent(member.cpu));
    write(viewers, member.max_viewers === null ? `${member.viewers}` : `${member.viewers} of ${member.max_viewers}`);
    write(version, member.version);
  }];
}

const showMembers = list("nodes", (member) => `${member.name} ${member.url}`, memberRow, "");

/** A node that has always been alone shows no fleet. @param {Member[]} members */
export function showFleet(members) {
  element("fleet").hidden &&= members.length < 2;
  showMembers(members, (member) => `${member.name} ${member.state}`);
}

/**
 * @param {Budget} first
 * @returns {[HTMLElement, (budget: Budget) => void]}
 */
function budgetRow(first) {
  const state = make("span");
  const [used, wanted, floors, streams] = ["number", "number wide", "number wide", "number"].map((className) => make("td", { className }));
  const row = make("tr", {}, make("td", {}, first.name), make("td", {}, state), used, wanted, floors, streams);
  return [row, (budget) => {
    if (budget.floors > budget.rate) setPill(state, "Under its floors", "bad");
    else if (budget.shrunk_streams > 0) setPill(state, `Shrinks ${budget.shrunk_streams}`, "warn");
    else setPill(state, "All fit", "good");
    write(used, `${rate(budget.used)} of ${rate(budget.rate)}`);
    write(wanted, rate(budget.wanted));
    write(floors, rate(budget.floors));
    write(streams, `${budget.streams}`);
  }];
}

const showBudgetRows = list("budgets", (budget) => budget.name, budgetRow, "");

/** @param {Budget[]} budgets */
export function showBudgets(budgets) {
  element("budgets-section").hidden = budgets.length === 0;
  showBudgetRows(budgets, (budget) => budget.name);
}

const showChannels = list("channels", (channel) => channel.name, channelCard, "There are no channels. Give avtd serve --channel NAME=URL, or a --config file.");
const showViewers = list("viewers", (viewer) => `${viewer.id} ${viewer.peer}`, viewerRow, "Nobody is watching. Open a channel's URL in a player.");

/**
 * @param {Channel[]} channels
 * @param {Viewer[]} viewers
 */
export function showLists(channels, viewers) {
  showChannels(channels, (channel) => `${channel.name} ${channel.title}`);
  showViewers(viewers, (viewer) => `${viewer.channel} ${viewer.peer} ${viewer.mode}`);
  element("viewers-table").hidden = viewers.length === 0;
  const total = viewers.reduce((sum, viewer) => sum + viewer.rate, 0);
  write(element("summary"), `${count(channels.length, "channel")} · ${count(viewers.length, "viewer")} · ${rate(total)} out`);
}
