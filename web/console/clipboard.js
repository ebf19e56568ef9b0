// Copies text, on plain HTTP too.

import { make } from "./dom.js";

/** The clipboard's own API needs HTTPS or localhost. @param {string} text */
function copyBySelection(text) {
  const focused = document.activeElement;
  const field = make("textarea", { value: text, className: "unseen", readOnly: true });
  // Nothing outside an open dialog can be selected.
  (document.querySelector("dialog[open]") ?? document.body).append(field);
  field.select();
  const isCopied = document.execCommand("copy");
  field.remove();
  if (focused instanceof HTMLElement) focused.focus();
  return isCopied;
}

/** Returns whether the browser allowed it. @param {string} text */
export async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    return copyBySelection(text);
  }
}
