// The list of accounts.

import { editAccount, newAccount } from "./account-form.js";
import { get } from "./api.js";
import { element } from "./dom.js";
import { grouped, moment } from "./format.js";
import { PagedList } from "./paged.js";
import { actionColumn, numberColumn, stateColumn, textColumn } from "./rows.js";

/** @typedef {import("./types.js").Account} Account */

const MOST_CHANNELS_NAMED = 4;
/** @type {Record<string, string>} */
const DEFINERS = { settings: "from the settings file", fleet: "from another node" };

/**
 * @param {Account} account
 * @returns {import("./dom.js").Label}
 */
function stateLabel({ expired, streams }) {
  if (expired) return { text: "Expired", tone: "bad" };
  return streams > 0 ? { text: "Watching", tone: "good" } : { text: "Valid", tone: "" };
}

/** @param {Account} account */
function expiry({ expires, expired }) {
  return expires && `${expired ? "since" : "until"} ${moment(new Date(expires))}`;
}

/** @param {Account} account */
function channelNames({ channels }) {
  if (channels === null) return "All";
  const named = channels.slice(0, MOST_CHANNELS_NAMED).join(", ") || "None";
  const more = channels.length - MOST_CHANNELS_NAMED;
  return more > 0 ? `${named} and ${grouped(more)} more` : named;
}

/** @param {string} text */
const folded = (text) => text.normalize("NFKD").replace(/\p{Mn}/gu, "").toLowerCase();

/** The daemon gives them all at once. @param {Record<string, string>} query */
async function load({ q, offset, limit }) {
  /** @type {Account[]} */
  const all = await get("accounts");
  const words = folded(q).split(/\s+/);
  const matching = all.filter((account) => {
    const text = folded([account.name, stateLabel(account).text, ...(account.channels ?? [])].join(" "));
    return words.every((word) => text.includes(word));
  });
  return { items: matching.slice(Number(offset), Number(offset) + Number(limit)), total: matching.length };
}

/** @type {PagedList<Account>} */
const list = new PagedList({
  id: "accounts",
  load,
  keyOf: (account) => account.name,
  emptiness: "There are no accounts. Once there has been one, nobody can watch without a token.",
  columns: [
    textColumn((account) => account.name, (account) => DEFINERS[account.defined_by] ?? ""),
    stateColumn(stateLabel, expiry),
    textColumn(channelNames),
    numberColumn("Streams", ({ streams, max_streams }) => (max_streams === null ? `${streams}` : `${streams} of ${max_streams}`)),
    numberColumn("Cap", (account) => account.max_rate ?? ""),
    actionColumn((account) => account.name, {
      History(account) {
        location.hash = `history/${encodeURIComponent(account.name)}`;
      },
      Settings: (account) => editAccount(account),
    }),
  ],
});

element("add-account").onclick = newAccount;

/** @type {(filter: string, signal: AbortSignal) => void} */
export const openAccounts = (filter, signal) => list.open(filter, signal);
