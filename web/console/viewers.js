// The list of viewers.

import { getPage } from "./api.js";
import { duration, joined, rate } from "./format.js";
import { deliveryLabel, isBuiltIn, viewerName } from "./labels.js";
import { PagedList } from "./paged.js";
import { numberColumn, stateColumn, textColumn } from "./rows.js";

/** @param {import("./types.js").Viewer} viewer */
function way({ protocol, budgets, group }) {
  return joined(protocol, ...budgets.map((name) => `budget ${name}`), group !== null && `group ${group}`);
}

/** @type {PagedList<import("./types.js").Viewer>} */
const list = new PagedList({
  id: "viewers",
  load: (query) => getPage("viewers", query),
  keyOf: (viewer) => `${viewer.id}`,
  emptiness: "Nobody is watching. Open a channel's URL in a player.",
  columns: [
    textColumn((viewer) => viewerName(viewer), (viewer) => `${viewer.id}`, (viewer) => `#viewer/${viewer.id}`),
    textColumn((viewer) => viewer.channel),
    stateColumn(deliveryLabel, (viewer) => viewer.detail),
    textColumn((viewer) => (isBuiltIn(viewer) ? "built in" : viewer.peer), way),
    numberColumn("Rate", (viewer) => rate(viewer.rate)),
    numberColumn("Lag", (viewer) => (viewer.fetches_files ? "" : `${viewer.lag_seconds.toFixed(2)} s`)),
    numberColumn("For", (viewer) => duration(viewer.seconds)),
  ],
});

/** @type {(filter: string, signal: AbortSignal) => void} */
export const openViewers = (filter, signal) => list.open(filter, signal);
