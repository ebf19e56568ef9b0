// The one state that a player is in, and its words. Times are in seconds.

/** @typedef {"loading" | "live" | "late" | "paused" | "past" | "ended" | "no-signal" | "offline" | "refused"} State */

/**
 * @typedef {object} Facts
 * @property {"live" | "past" | "paused" | "ended"} wish What the viewer has asked for.
 * @property {boolean} isShown The picture is of that.
 * @property {boolean} isHeld The browser has paused the video, or will not start it.
 * @property {number} silentFor Since data last came.
 * @property {number} stillFor Since the picture last moved.
 * @property {number} delay The age of a live picture.
 * @property {import("./lineup.js").Report} report What the node has said since the picture was last in order.
 * @property {?import("./node.js").Refusal} refusal Of the last request for a stream.
 */

/** Data that stays away for longer, or a picture that stands for longer, is a reason to ask the node. */
const LONGEST_SILENCE = 0.6;
const LONGEST_STILL = 1;
/** An older picture is not called live. The player itself jumps ahead a little before that. */
const LONGEST_DELAY = 3.5;
const SOURCE_FAILED = 502;

/** @type {Record<State, string>} */
export const LABELS = {
  loading: "Loading",
  live: "Live",
  late: "Late",
  paused: "Paused",
  past: "In the past",
  ended: "Ended",
  "no-signal": "No signal",
  offline: "Offline",
  refused: "Unavailable",
};

/** @type {Partial<Record<State, string>>} */
const MESSAGES = {
  loading: "Loading…",
  ended: "The clip has ended.",
  "no-signal": "No signal. The channel's source is sending nothing.",
  offline: "Offline. The server cannot be reached. Trying again…",
};

/** @param {Pick<Facts, "silentFor" | "stillFor">} facts */
export const isInDoubt = ({ silentFor, stillFor }) => silentFor > LONGEST_SILENCE || stillFor > LONGEST_STILL;

/** @param {Facts} facts @returns {State} */
export function judge(facts) {
  const { wish, isShown, report, refusal } = facts;
  if (refusal?.isFinal) return "refused";
  if (wish === "ended") return "ended";
  if (facts.isHeld || (wish === "paused" && isShown)) return "paused";
  if (report === "unreachable" && facts.silentFor > LONGEST_SILENCE) return "offline";
  // A source that opens on demand is idle again once it has failed.
  const hasFailed = refusal?.status === SOURCE_FAILED && report !== "on";
  if (wish === "live" && (hasFailed || (report === "off" && isInDoubt(facts)))) return "no-signal";
  if (refusal) return "refused";
  if (!isShown) return "loading";
  const isStill = facts.stillFor > LONGEST_STILL;
  if (wish === "past") return isStill ? "loading" : "past";
  return isStill || facts.delay > LONGEST_DELAY ? "late" : "live";
}

/** What is written over the picture. @param {State} state @param {Facts} facts */
export function message(state, { refusal, isHeld }) {
  if (state === "refused" && refusal) return refusal.isFinal ? refusal.message : `${refusal.message} Trying again…`;
  if (state === "paused" && isHeld) return "Tap to play.";
  return MESSAGES[state] ?? "";
}
