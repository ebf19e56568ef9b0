// The node's load and broker, its fleet, its budgets and its multiplexes.

import { get } from "./api.js";
import { element, write } from "./dom.js";
import { inWords, percent, rate } from "./format.js";
import { copyStreamUrl } from "./links.js";
import { repeat } from "./repeat.js";
import { actionColumn, keyedRows, numberColumn, stateColumn, tableRow, textColumn } from "./rows.js";
import { nodeStatus } from "./status.js";

/**
 * @typedef {import("./dom.js").Label} Label
 * @typedef {import("./types.js").Budget} Budget
 * @typedef {import("./types.js").Member} Member
 * @typedef {import("./types.js").Mux} Mux
 * @typedef {Label & {name: string, cause: ?string}} Part
 */

const REFRESH_MS = 1000;
/** What each overload level gives up, beside what those before it have. */
const OVERLOAD_STEPS = [
  "encoders use the fast effort",
  "viewers share fewer rates, and lose their own focal areas",
  "pictures are dropped",
  "new viewers who need encoding are refused",
];
/** @type {Record<string, Label["tone"]>} */
const MUX_TONES = { on_air: "good", refused: "bad" };

/**
 * @param {import("./types.js").NodeStatus} status
 * @returns {Part[]}
 */
function partsOf({ overload_level, refusal, wants_viewer_token, bus }) {
  const givenUp = OVERLOAD_STEPS.slice(0, overload_level).join("; ");
  const access = wants_viewer_token ? "they need a token" : "anyone who reaches the node may watch";
  /** @type {Part[]} */
  const parts = [
    { name: "Load", text: givenUp ? `Overloaded, level ${overload_level}` : "Keeping up", tone: givenUp ? "warn" : "good", cause: givenUp },
    { name: "New viewers", text: refusal ? "Refused" : "Taken", tone: refusal ? "bad" : "good", cause: refusal ?? access },
  ];
  for (const { client, is_up, error } of bus) {
    parts.push({ name: `Broker: ${inWords(client)}`, text: is_up ? "Connected" : "Not connected", tone: is_up ? "good" : "bad", cause: error });
  }
  return parts;
}

/**
 * @param {Budget} budget
 * @returns {Label}
 */
function budgetLabel(budget) {
  if (budget.floors > budget.rate) return { text: "Under its floors", tone: "bad" };
  return budget.shrunk_streams > 0 ? { text: `Shrinks ${budget.shrunk_streams}`, tone: "warn" } : { text: "All fit", tone: "good" };
}

/** @param {import("./types.js").MuxProgramme} programme */
function programmeLine(programme) {
  return `${programme.number}. ${programme.channel}: ${programme.state}, ${rate(programme.rate)} of ${rate(programme.source_rate)}`;
}

/** @type {(parts: Part[]) => void} */
const showParts = keyedRows(element("parts"), (part) => part.name, tableRow([
  textColumn((part) => part.name),
  stateColumn((part) => part, (part) => part.cause),
]));

/** @type {(members: Member[]) => void} */
const showFleet = keyedRows(element("fleet"), (member) => `${member.name} ${member.url}`, tableRow([
  textColumn(
    (member) => member.name,
    (member) => (member.this ? "this node" : ""),
    (member) => (!member.this && /^https?:\/\//i.test(member.url) ? `${member.url}/` : null),
  ),
  stateColumn(({ state }) => ({ text: inWords(state), tone: state === "ready" ? "good" : "warn" })),
  numberColumn("Load", (member) => percent(member.load)),
  numberColumn("CPU", (member) => percent(member.cpu)),
  numberColumn("Viewers", ({ viewers, max_viewers }) => (max_viewers === null ? `${viewers}` : `${viewers} of ${max_viewers}`)),
  textColumn((member) => member.version),
]));

/** @type {(budgets: Budget[]) => void} */
const showBudgets = keyedRows(element("budgets"), (budget) => budget.name, tableRow([
  textColumn((budget) => budget.name),
  stateColumn(budgetLabel),
  numberColumn("Used", (budget) => `${rate(budget.used)} of ${rate(budget.rate)}`),
  numberColumn("Wanted", (budget) => rate(budget.wanted)),
  numberColumn("Floors", (budget) => rate(budget.floors)),
  numberColumn("Streams", (budget) => `${budget.streams}`),
]));

/** @type {(muxes: Mux[]) => void} */
const showMuxes = keyedRows(element("muxes"), (mux) => mux.name, tableRow([
  textColumn((mux) => mux.name),
  stateColumn(({ state }) => ({ text: inWords(state), tone: MUX_TONES[state] ?? "" }), (mux) => mux.error),
  textColumn((mux) => mux.programmes.map(programmeLine).join("\n")),
  numberColumn("Rate", (mux) => rate(mux.rate)),
  numberColumn("Padding", (mux) => percent(mux.null_share)),
  numberColumn("Viewers", (mux) => `${mux.viewers}`),
  actionColumn((mux) => mux.name, { "Copy URL": ({ name, path }) => copyStreamUrl({ title: name, path }) }),
]));

/** @type {(argument: string, signal: AbortSignal) => void} */
export function openNode(_, signal) {
  repeat(REFRESH_MS, signal, async () => {
    const [members, budgets, muxes] = await Promise.all([get("fleet"), get("budgets"), get("muxes")]);
    write(element("version"), `avtd ${nodeStatus().version}`);
    showParts(partsOf(nodeStatus()));
    // A node that has always been alone shows no fleet.
    element("fleet-section").hidden &&= members.length < 2;
    element("budgets-section").hidden = budgets.length === 0;
    element("muxes-section").hidden = muxes.length === 0;
    showFleet(members);
    showBudgets(budgets);
    showMuxes(muxes);
  });
}
