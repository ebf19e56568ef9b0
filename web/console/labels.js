// What to call channels and viewers, and their states.

import { inWords, joined } from "./format.js";

/**
 * @typedef {import("./dom.js").Label} Label
 * @typedef {import("./types.js").Channel} Channel
 * @typedef {import("./types.js").Viewer} Viewer
 */

/** @type {Record<string, Label["tone"]>} */
const SEVERITY_TONES = { broken: "bad", impaired: "warn", fine: "good" };

/** @type {Record<string, Label["tone"]>} */
const DELIVERY_TONES = {
  stalled: "bad",
  no_signal: "bad",
  over_limit: "bad",
  fewer_pictures: "warn",
  shrunk: "warn",
  converted: "info",
  recording: "info",
  source: "good",
};

/**
 * @param {Channel} channel
 * @returns {Label}
 */
export function healthLabel({ health, severity }) {
  return { text: inWords(health), tone: SEVERITY_TONES[severity] ?? "" };
}

/**
 * @param {Viewer} viewer
 * @returns {Label}
 */
export function deliveryLabel({ gets }) {
  return { text: inWords(gets), tone: DELIVERY_TONES[gets] ?? "" };
}

/** Empty while no stream comes, since the daemon then tells of the last that did. @param {Channel} channel */
export function streamFormat({ rate, codec, width, height }) {
  return rate === 0 ? "" : joined(codec, width && `${width}×${height}`);
}

/** @param {Channel} channel */
export const sourceAddress = ({ source, programme }) => joined(source, programme !== null && `programme ${programme}`);

/** Whether a picture of it would be of the present. @param {Channel} channel */
export const hasPicture = ({ rate, severity, width }) => rate > 0 && severity !== "broken" && width !== null;

/** @param {{protocol: string}} viewer */
export const isBuiltIn = ({ protocol }) => protocol === "simulated";

/** @param {{account: ?string, peer: string, protocol: string}} viewer */
export function viewerName(viewer) {
  return viewer.account ?? (isBuiltIn(viewer) ? "Demo viewer" : viewer.peer.replace(/:\d+$/, ""));
}

/** @param {string} name */
export const channelAddress = (name) => `#channel/${encodeURIComponent(name)}`;
