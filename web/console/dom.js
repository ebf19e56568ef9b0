// Small helpers for the page. Text from the daemon only ever becomes text.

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
 * @param {string} text
 * @param {"good" | "warn" | "bad" | ""} tone
 */
export function setPill(pill, text, tone) {
  write(pill, text);
  pill.className = `pill ${tone}`;
}

/**
 * @param {HTMLElement} pill
 * @param {string} mode
 */
export function setMode(pill, mode) {
  setPill(pill, mode === "normal" ? "Normal" : "Frugal", mode === "normal" ? "good" : "warn");
}

/** @param {number} bits A second. */
export function rate(bits) {
  return bits < 1e6 ? `${Math.round(bits / 1e3)} kbit/s` : `${(bits / 1e6).toFixed(1)} Mbit/s`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Draws a part of a picture, from `left` on, at its own size.
 * @param {HTMLCanvasElement} target
 * @param {ImageBitmap} image
 */
export function paint(target, image, left = 0, width = image.width) {
  [target.width, target.height] = [width, image.height];
  target.getContext("2d")?.drawImage(image, -left, 0);
}
