// Small helpers for the page. Text from the daemon only ever becomes text.

/** @typedef {{text: string, tone: "good" | "info" | "warn" | "bad" | ""}} Label */

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${id}`);
  return found;
}

/** @param {string} id */
export const element = (id) => byId(id, HTMLElement);
/** @param {string} id */
export const input = (id) => byId(id, HTMLInputElement);
/** @param {string} id */
export const button = (id) => byId(id, HTMLButtonElement);
/** @param {string} id */
export const select = (id) => byId(id, HTMLSelectElement);
/** @param {string} id */
export const canvas = (id) => byId(id, HTMLCanvasElement);

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} [properties]
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * Leaves unchanged text alone, which keeps a selection, and keeps a screen reader from repeating it.
 * @param {Node} node
 * @param {string} text
 */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * @param {HTMLElement} pill
 * @param {Label} label
 */
export function setPill(pill, { text, tone }) {
  write(pill, text);
  pill.className = `pill ${tone}`;
}

/**
 * Draws a part of a picture, from `left` on, at its own size.
 * @param {HTMLCanvasElement} target
 * @param {ImageBitmap} image
 */
export function paint(target, image, left = 0, width = image.width) {
  target.width = width;
  target.height = image.height;
  target.getContext("2d")?.drawImage(image, -left, 0);
}

/** @param {HTMLCanvasElement} target */
export function wipe(target) {
  target.getContext("2d")?.clearRect(0, 0, target.width, target.height);
}

/**
 * Puts a message over a picture. An empty one takes it away.
 * @param {HTMLElement} curtain
 * @param {string} text
 */
export function setCurtain(curtain, text) {
  write(curtain, text);
  curtain.hidden = text === "";
}
