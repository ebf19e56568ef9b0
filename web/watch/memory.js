// What a page keeps for the next one. A browser may deny its storage to a frame, and then nothing is kept.

/** @typedef {"localStorage" | "sessionStorage"} Store */

/** @param {Store} store @param {string} name */
export function recall(store, name) {
  try {
    return window[store].getItem(`avtd.${name}`);
  } catch {
    return null;
  }
}

/** @param {Store} store @param {string} name @param {string} value */
export function remember(store, name, value) {
  try {
    window[store].setItem(`avtd.${name}`, value);
  } catch {
    // The next page starts afresh.
  }
}
