// The viewers who have left.

import { getPage } from "./api.js";
import { duration, inWords, moment, percent, size } from "./format.js";
import { viewerName } from "./labels.js";
import { PagedList } from "./paged.js";
import { numberColumn, textColumn } from "./rows.js";

/** @type {PagedList<import("./types.js").Session>} */
const list = new PagedList({
  id: "history",
  load: (query) => getPage("sessions", query),
  keyOf: (session) => `${session.id}`,
  emptiness: "No viewer has left yet.",
  columns: [
    textColumn((session) => viewerName(session), (session) => `${session.id}`),
    textColumn((session) => session.channel),
    textColumn((session) => moment(new Date(1000 * session.began))),
    textColumn((session) => session.peer, (session) => session.protocol),
    numberColumn("For", (session) => duration(session.ended - session.began)),
    numberColumn("Sent", (session) => size(session.bytes)),
    numberColumn("Shrunk", (session) => percent(session.shrunk_share)),
    textColumn((session) => inWords(session.reason)),
  ],
});

/** @type {(filter: string, signal: AbortSignal) => void} */
export const openHistory = (filter, signal) => list.open(filter, signal);
