// What the node last said of itself, and the header that shows it.

import { get } from "./api.js";
import { element, make, setPill, write } from "./dom.js";
import { count, grouped, joined, rate } from "./format.js";
import { keyedRows } from "./rows.js";

/**
 * @typedef {import("./types.js").NodeStatus} NodeStatus
 * @typedef {import("./dom.js").Label & {href: string}} Alarm
 */

/** @type {?NodeStatus} */
let latest = null;

/** No page opens before the node has answered once. */
export function nodeStatus() {
  if (!latest) throw new Error("the node has not answered yet");
  return latest;
}

/** @type {(alarms: Alarm[]) => void} */
const showAlarms = keyedRows(element("alarms"), (alarm) => `${alarm.href} ${alarm.tone}`, ({ href }) => {
  const link = make("a", { href });
  return { element: link, update: (alarm) => setPill(link, alarm) };
});

/** @param {NodeStatus} status */
function alarmsOf({ channels, viewers, overload_level, refusal, bus }) {
  /** @type {Alarm[]} */
  const alarms = [];
  if (channels.broken > 0) alarms.push({ text: `${grouped(channels.broken)} broken`, tone: "bad", href: "#channels/state:broken" });
  if (channels.impaired > 0) alarms.push({ text: `${grouped(channels.impaired)} impaired`, tone: "warn", href: "#channels/state:impaired" });
  if (viewers.stalled > 0) alarms.push({ text: `${grouped(viewers.stalled)} stalled`, tone: "warn", href: "#viewers/state:stalled" });
  if (overload_level > 0) alarms.push({ text: `Overloaded, level ${overload_level}`, tone: refusal ? "bad" : "warn", href: "#node/load" });
  else if (refusal) alarms.push({ text: "Refusing viewers", tone: "bad", href: "#node/load" });
  if (bus.some((client) => !client.is_up)) alarms.push({ text: "No broker", tone: "bad", href: "#node/bus" });
  return alarms;
}

export async function refreshStatus() {
  /** @type {NodeStatus} */
  const status = await get("status");
  latest = status;
  const { channels, viewers } = status;
  write(element("summary"), joined(count(channels.total, "channel"), count(viewers.total, "viewer"), `${rate(viewers.rate)} out`));
  showAlarms(alarmsOf(status));
  document.title = channels.broken > 0 ? `avtd (${grouped(channels.broken)} broken)` : "avtd";
}
