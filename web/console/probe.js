// Asks the node what a source has, and offers its programmes.

import { call } from "./api.js";
import { element, make, write } from "./dom.js";
import { count, joined, rate } from "./format.js";

/** @typedef {import("./types.js").Probe} Probe */

/** The node waits half a minute for a playlist's first segment, and then listens. */
const PATIENCE_MS = 60_000;
/** The settings that decide what a probe finds. */
const OF_THE_SOURCE = ["source", "rtsp_transport", "fingerprint", "user_agent", "headers"];

/** @param {import("./types.js").ChannelTable} table */
export function sourceSettings(table) {
  return Object.fromEntries(OF_THE_SOURCE.map((key) => [key, table[key] ?? null]));
}

/**
 * @param {import("./types.js").ChannelTable} table A stored channel's name lets the node use its secrets.
 * @returns {Promise<Probe>}
 */
export async function probeSource(table) {
  const body = { name: table.name, ...sourceSettings(table) };
  return (await call("probe", { method: "POST", body, patienceMs: PATIENCE_MS })).json();
}

/**
 * @param {import("./types.js").ProbedProgramme} programme
 * @param {Probe} probe
 */
function contents({ streams }, { videos }) {
  const describe = (/** @type {import("./types.js").ProbedStream} */ { pid, codec }) => {
    const video = videos.find((own) => own.pid === pid && own.width > 0);
    return video ? `${codec} ${video.width}×${video.height}` : codec;
  };
  const shown = streams.filter(({ codec }) => /video|audio|PES/.test(codec));
  return joined(streams.some((stream) => stream.scrambled) && "scrambled", ...new Set(shown.map(describe))) || "only data";
}

/** Takes the last probe's findings away. @param {string} [text] */
export function clearProbe(text = "") {
  write(element("probe-summary"), text);
  element("probe-programmes").replaceChildren();
}

/**
 * @param {Probe} probe
 * @param {HTMLInputElement} field The form's programme, which a choice fills in.
 */
export function showProbe(probe, field) {
  const { programmes } = probe;
  const only = programmes.length === 1 ? contents(programmes[0], probe) : count(programmes.length, "programme");
  clearProbe(`Found ${joined(only, rate(probe.rate))}.${programmes.length > 1 ? " Choose what to take." : ""}`);
  if (programmes.length < 2) return;
  const choices = [
    { value: "all", name: "All", note: "a channel of each programme, named and numbered by the broadcast" },
    ...programmes.map((own) => ({ value: `${own.number}`, name: joined(own.number, own.name), note: contents(own, probe) })),
    { value: "", name: "The whole stream", note: "one channel, with all programmes in it" },
  ];
  element("probe-programmes").append(...choices.map(({ value, name, note }) => {
    const radio = make("input", { type: "radio", name: "probed", value, checked: value !== "" && value === field.value.trim() });
    radio.onchange = () => {
      field.value = value;
    };
    return make("label", { className: "check" }, radio, make("span", {}, name, make("small", {}, note)));
  }));
}
