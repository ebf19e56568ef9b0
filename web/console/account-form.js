// Adds, changes and deletes accounts.

import { ApiError, call, exists } from "./api.js";
import { chosenChannels, setChosenChannels } from "./channel-picker.js";
import { element } from "./dom.js";
import { FormDialog } from "./form.js";
import { forgetAccount, showNewToken } from "./links.js";
import { agrees, notify } from "./notices.js";
import { nodeStatus } from "./status.js";

/** @typedef {import("./types.js").Account} Account */

/** @type {Record<string, string>} */
const LOCKS = {
  settings: "The settings file defines this account, so it cannot be changed here. Change it there, and reload avtd.",
  fleet: "Another node of the fleet defines this account, so it cannot be changed here. Change it at that node.",
};

const dialog = new FormDialog("account");
/** Null while an account is being added. @type {?Account} */
let stored = null;

const path = () => `accounts/${encodeURIComponent(dialog.text("name"))}`;

/** As a `datetime-local` field has it. @param {?string} [time] In RFC 3339. */
function localTime(time) {
  if (!time) return "";
  const date = new Date(time);
  date.setTime(date.getTime() - 60_000 * date.getTimezoneOffset());
  return date.toISOString().slice(0, "2000-01-01T00:00".length);
}

function readExpiry() {
  const text = dialog.text("expires");
  // The field has no seconds, which a stored time may.
  if (stored && text === localTime(stored.expires)) return stored.expires;
  return text ? new Date(text).toISOString() : null;
}

/** @param {{token?: null}} more A null token asks for a new one. */
async function put(more) {
  const body = {
    expires: readExpiry(),
    channels: chosenChannels(),
    max_streams: dialog.text("max_streams") ? Number(dialog.text("max_streams")) : null,
    max_rate: dialog.text("max_rate") || null,
    ...more,
  };
  /** @type {Account} */
  const saved = await (await call(path(), { method: "PUT", body })).json();
  dialog.close();
  if (saved.token) showNewToken(saved.name, saved.token);
  else notify(`Account ${saved.name} is saved.`);
}

async function save() {
  if (!stored && (await exists(path()))) throw new ApiError(0, "there is an account of this name already", "name");
  const { wants_viewer_token, viewers } = nodeStatus();
  const question = "From the first account on, nobody can watch without a token. Those who are watching now will be disconnected.";
  if (wants_viewer_token || viewers.total === 0 || (await agrees(question, "Add the account"))) await put({});
}

async function renew() {
  const question = `Give ${dialog.text("name")} a new token? The old one, and every link with it, will stop working.`;
  if (await agrees(question, "New token")) await put({ token: null });
}

async function remove() {
  const name = dialog.text("name");
  if (!(await agrees(`Delete account ${name}? Its streams will end.`, "Delete"))) return;
  await call(path(), { method: "DELETE" });
  forgetAccount(name);
  dialog.close();
  notify(`Account ${name} is deleted.`);
}

/** @param {?Account} account */
export function editAccount(account) {
  stored = account;
  dialog.prepare(account ? `Account ${account.name}` : "Add an account");
  dialog.setLock(LOCKS[account?.defined_by ?? ""] ?? "");
  dialog.field("name").value = account?.name ?? "";
  dialog.field("name").readOnly = account !== null;
  dialog.field("expires").value = localTime(account?.expires);
  dialog.field("max_streams").value = `${account?.max_streams ?? ""}`;
  dialog.field("max_rate").value = account?.max_rate ?? "";
  setChosenChannels(account?.channels ?? null);
  for (const id of ["account-delete", "account-renew"]) element(id).hidden ||= account === null;
  dialog.show();
}

export const newAccount = () => editAccount(null);

dialog.form.onsubmit = () => dialog.attempt(save);
element("account-renew").onclick = () => dialog.attempt(renew);
element("account-delete").onclick = () => dialog.attempt(remove);
