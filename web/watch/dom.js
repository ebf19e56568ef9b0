// Finds, makes and changes elements.

/** @param {string} selector @param {ParentNode} within */
export function find(selector, within = document) {
  return /** @type {HTMLElement} */ (within.querySelector(selector));
}

/** It leaves the same text alone, or a screen reader would say it again. @param {HTMLElement} element @param {string} text */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {string} selector @param {boolean} isEnabled */
export function enable(selector, isEnabled) {
  find(selector).toggleAttribute("disabled", !isEnabled);
}

/** @param {string} tag @param {string} text */
export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}
