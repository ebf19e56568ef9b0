// Moves and resizes focal areas, in percent of the picture, and keeps them on it.

/**
 * @typedef {import("./types.js").Area} Area
 * @typedef {{x: number, y: number}} Point
 */

/** An area's least width and height. */
export const SMALLEST = 2;

/**
 * To a hundredth of a percent.
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
const clamp = (value, least, most) => Math.round(100 * Math.min(Math.max(value, least), most)) / 100;

/**
 * @param {Area} area
 * @param {Point} step
 * @returns {Area}
 */
export function moved(area, step) {
  const x = clamp(step.x, -area.x0, 100 - area.x1);
  const y = clamp(step.y, -area.y0, 100 - area.y1);
  return { ...area, x0: clamp(area.x0 + x, 0, 100), y0: clamp(area.y0 + y, 0, 100), x1: clamp(area.x1 + x, 0, 100), y1: clamp(area.y1 + y, 0, 100) };
}

/**
 * @param {Area} area
 * @param {Point} corner
 * @param {Point} opposite
 * @returns {Area}
 */
export function spanning(area, corner, opposite) {
  const x0 = clamp(Math.min(corner.x, opposite.x), 0, 100 - SMALLEST);
  const y0 = clamp(Math.min(corner.y, opposite.y), 0, 100 - SMALLEST);
  const x1 = clamp(Math.max(corner.x, opposite.x), x0 + SMALLEST, 100);
  const y1 = clamp(Math.max(corner.y, opposite.y), y0 + SMALLEST, 100);
  return { ...area, x0, y0, x1, y1 };
}

/**
 * Its top left corner stays.
 * @param {Area} area
 * @param {Point} step
 */
export function grown(area, step) {
  return spanning(area, { x: area.x0, y: area.y0 }, { x: Math.max(area.x0, area.x1 + step.x), y: Math.max(area.y0, area.y1 + step.y) });
}

/**
 * @param {Area} area
 * @param {Point} centre
 */
export function centred(area, centre) {
  return moved(area, { x: centre.x - (area.x0 + area.x1) / 2, y: centre.y - (area.y0 + area.y1) / 2 });
}

/**
 * @param {HTMLElement} stage
 * @param {PointerEvent} event
 * @returns {Point}
 */
export function placeOf(stage, event) {
  const { left, top, width, height } = stage.getBoundingClientRect();
  return { x: (100 * (event.clientX - left)) / width, y: (100 * (event.clientY - top)) / height };
}
