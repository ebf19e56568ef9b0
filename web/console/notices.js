// Tells the operator what came of an action, and asks before one that cannot be undone.

import { byId, element, write } from "./dom.js";

const NEWS_MS = 4000;
const FAULT_MS = 10_000;

let timer = 0;

export function clearNotice() {
  clearTimeout(timer);
  write(element("notice"), "");
}

/**
 * It goes by itself, so that it is never taken for the outcome of something later.
 * @param {string} text
 * @param {{isFault?: boolean}} [options]
 */
export function notify(text, { isFault = false } = {}) {
  clearNotice();
  element("notice").className = isFault ? "bad" : "";
  write(element("notice"), text);
  timer = setTimeout(clearNotice, isFault ? FAULT_MS : NEWS_MS);
}

/**
 * @param {string} question
 * @param {string} action The word on the button that agrees.
 * @returns {Promise<boolean>}
 */
export function agrees(question, action) {
  const dialog = byId("confirm-dialog", HTMLDialogElement);
  write(element("confirm-question"), question);
  write(element("confirm"), action);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "yes");
  });
}
