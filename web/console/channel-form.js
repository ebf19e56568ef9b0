// Adds, changes and deletes channels. A source that is new is probed before it is saved.

import { ApiError, call, channelPath, exists, get, messageOf } from "./api.js";
import { fillForm, isPublished, readForm, takesPublisher } from "./channel-table.js";
import { element, write } from "./dom.js";
import { FormDialog } from "./form.js";
import { channelAddress } from "./labels.js";
import { agrees, notify } from "./notices.js";
import { clearProbe, probeSource, showProbe, sourceSettings } from "./probe.js";

/** @typedef {import("./types.js").ChannelTable} ChannelTable */

const KEY_BYTES = 16;
/** @type {Record<string, string>} */
const LOCKS = {
  settings: "The settings file or a flag defines this channel, so it cannot be changed here. Change it there, and reload avtd.",
  playlist: "The playlist file defines this channel, so it cannot be changed here. Change it there, and reload avtd.",
  broadcast: "This channel is one programme of a broadcast, and follows that. Change the channel whose programme is \"all\".",
};

const dialog = new FormDialog("channel");
/** Null while a channel is being added. @type {?ChannelTable} */
let stored = null;
/** The source's settings, in JSON, as they were stored or last probed. Those need no probe. */
let triedSource = "";
/** The same, as they were at the last key. */
let typedSource = "";

const currentTable = () => readForm(dialog, stored ?? {});
const currentSource = () => JSON.stringify(sourceSettings(currentTable()));
const needsProbe = () => currentSource() !== triedSource && !isPublished(dialog.text("source"));

function freshKey() {
  return [...crypto.getRandomValues(new Uint8Array(KEY_BYTES))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

function followFields() {
  element("publish-key").hidden = !takesPublisher(dialog);
  if (takesPublisher(dialog)) dialog.field("publish_key").value ||= freshKey();
  element("probe").hidden = isPublished(dialog.text("source")) || Boolean(LOCKS[stored?.defined_by]);
  if (currentSource() === typedSource) return;
  typedSource = currentSource();
  dialog.abandon();
  clearProbe();
  write(element("channel-save"), needsProbe() ? "Probe and save" : "Save");
}

/** @param {?ChannelTable} table */
function open(table) {
  stored = table;
  dialog.prepare(table ? `Channel ${table.name}` : "Add a channel");
  dialog.setLock(LOCKS[table?.defined_by] ?? "");
  fillForm(dialog, table ?? {});
  dialog.field("name").readOnly = table !== null;
  element("channel-delete").hidden ||= table === null;
  triedSource = table ? currentSource() : "";
  typedSource = "";
  followFields();
  dialog.show();
}

/**
 * Returns whether the channel can be saved with no more said.
 * @param {() => boolean} isCurrent
 */
async function probe(isCurrent) {
  const source = currentSource();
  clearProbe("Listening to the source…");
  try {
    const found = await probeSource(currentTable());
    if (!isCurrent()) return false;
    triedSource = source;
    write(element("channel-save"), "Save");
    showProbe(found, dialog.field("programme"));
    const wanted = currentTable();
    if (wanted.programme === null) return wanted.programmes !== null || found.programmes.length < 2;
    if (found.programmes.some(({ number }) => number === wanted.programme)) return true;
    throw new ApiError(0, `the source has no programme ${wanted.programme}`, "programme");
  } catch (error) {
    if (!isCurrent()) return false;
    if (triedSource !== source) clearProbe();
    // A source that is off just now may be meant all the same. One that the node cannot take may not.
    if (error instanceof ApiError && (error.status === 0 || error.status >= 429)) {
      triedSource = source;
      write(element("channel-save"), "Save anyway");
    }
    throw error;
  }
}

/**
 * @param {() => boolean} isCurrent
 * @returns {Promise<void>}
 */
async function save(isCurrent) {
  const name = dialog.text("name");
  if (!stored && (await exists(channelPath(name)))) throw new ApiError(0, "there is a channel of this name already", "name");
  if (needsProbe() && !(await probe(isCurrent))) return;
  if (!isCurrent()) return;
  if (name !== dialog.text("name")) return save(isCurrent);
  await call(channelPath(name), { method: "PUT", body: currentTable() });
  if (isCurrent()) dialog.close();
  notify(`Channel ${name} is saved.`);
}

async function remove() {
  const name = dialog.text("name");
  if (!(await agrees(`Delete channel ${name}? Its viewers will be disconnected.`, "Delete"))) return;
  await call(channelPath(name), { method: "DELETE" });
  dialog.close();
  if (location.hash === channelAddress(name)) location.hash = "channels";
  else notify(`Channel ${name} is deleted.`);
}

dialog.form.addEventListener("input", followFields);
dialog.form.onsubmit = () => dialog.attempt(save);
// A password that was typed must not stay in the page.
dialog.onClose(() => dialog.form.reset());
element("channel-delete").onclick = () => dialog.attempt(remove);
element("probe").onclick = () => {
  if (dialog.field("source").reportValidity()) dialog.attempt(async (isCurrent) => void (await probe(isCurrent)));
};

export const newChannel = () => open(null);

/** @param {string} name */
export async function editChannel(name) {
  try {
    open(await get(channelPath(name)));
  } catch (error) {
    notify(`Its settings cannot be shown. ${messageOf(error)}`, { isFault: true });
  }
}
