// One channel: its health, its picture, and the focal areas for viewers who have none of their own.

import { channelPath, getChannel, messageOf, picture } from "./api.js";
import { drawOtherAreas } from "./boxes.js";
import { editChannel } from "./channel-form.js";
import { button, canvas, element, paint, setCurtain, setPill, wipe, write } from "./dom.js";
import { Editor, HOW_TO_EDIT } from "./editor.js";
import { count, grouped, joined, rate } from "./format.js";
import { hasPicture, healthLabel, sourceAddress, streamFormat } from "./labels.js";
import { copyStreamUrl, watch } from "./links.js";
import { repeat } from "./repeat.js";
import { factList } from "./rows.js";

/** @typedef {import("./types.js").Channel} Channel */

const STATE_MS = 400;
const PICTURE_MS = 400;
const BUTTONS = ["channel-watch", "channel-copy", "channel-edit"];
/** @type {Record<string, string>} */
const ADAPTATIONS = { requantise: "Every picture, in fewer bits", drop_pictures: "Fewer pictures", none: "Relayed as it is" };

const showFacts = factList(element("channel-facts"));

/** @param {Channel} channel */
function show(channel) {
  const faults = Object.entries(channel.errors).filter(([, number]) => number > 0);
  write(element("channel-title"), channel.title);
  setPill(element("channel-health"), healthLabel(channel));
  write(element("channel-cause"), channel.cause ?? "");
  showFacts({
    Name: channel.name,
    Number: channel.number ?? "",
    Group: channel.group ?? "",
    Source: sourceAddress(channel),
    Backup: channel.backup ?? "",
    Stream: joined(streamFormat(channel), channel.rate > 0 && rate(channel.rate)),
    "On a narrow link": channel.rate > 0 ? joined(ADAPTATIONS[channel.adaptation], channel.adaptation_reason) : "",
    "Watched by": count(channel.viewers, "viewer"),
    "Faults so far": faults.map(([kind, number]) => `${grouped(number)} ${kind.replace("_", " ")}`).join(", ") || "None",
  });
  for (const id of BUTTONS) button(id).disabled = false;
  element("channel-watch").onclick = () => watch(channel);
  element("channel-copy").onclick = () => copyStreamUrl(channel);
  element("channel-edit").onclick = () => editChannel(channel.name);
}

/**
 * @param {string} name
 * @param {import("./dom.js").Label} label
 * @param {string} cause
 */
function showNone(name, label, cause) {
  write(element("channel-title"), name);
  setPill(element("channel-health"), label);
  write(element("channel-cause"), cause);
  showFacts({});
  for (const id of BUTTONS) button(id).disabled = true;
}

/** @param {string} reason */
function hidePicture(reason) {
  wipe(canvas("channel-picture"));
  setCurtain(element("channel-no-picture"), reason);
}

/**
 * Shows a channel until the signal comes.
 * @param {string} name
 * @param {AbortSignal} signal
 */
export function openChannel(name, signal) {
  const stage = element("channel-stage");
  const editor = new Editor(`${channelPath(name)}/focus`, { stages: [stage], toolPlace: element("channel-tools") }, signal);
  /** @type {Channel | undefined} */
  let channel;

  element("overlay-choice").hidden = true;
  showNone(name, { text: "", tone: "" }, "");
  hidePicture("");
  drawOtherAreas(stage, { channel: [], detected: [], found: [] }, false);

  repeat(STATE_MS, signal, async () => {
    channel = await getChannel(name);
    if (signal.aborted) return;
    if (channel) show(channel);
    else showNone(name, { text: "Gone", tone: "bad" }, "The node has no such channel.");
    const isUsable = channel !== undefined && (channel.focusable || channel.adaptation === "unknown");
    const hint = isUsable ? `These areas stay sharp for viewers who have none of their own. ${HOW_TO_EDIT}` : "Only video that is requantised takes focal areas.";
    editor.explain(hint, { isUsable });
    drawOtherAreas(stage, { channel: [], detected: editor.detected, found: channel?.found_areas ?? [] }, editor.hasAreas);
    if (!channel || !hasPicture(channel)) hidePicture(channel?.health === "on_demand" ? "It is closed until someone watches." : "There is no picture to show.");
  });

  repeat(PICTURE_MS, signal, async () => {
    if (!channel || !hasPicture(channel)) return;
    const image = await picture(`${channelPath(name)}/preview.jpg`);
    if (signal.aborted) return;
    paint(canvas("channel-picture"), image);
    image.close();
    setCurtain(element("channel-no-picture"), "");
  }, (error) => hidePicture(messageOf(error)));
}
