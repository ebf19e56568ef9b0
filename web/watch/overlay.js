// Draws subtitles over the picture. A broadcast's text only ever becomes text nodes.

import { element } from "./dom.js";

/** @param {number} share */
const percent = (share) => `${100 * share}%`;

/** @param {number} colour As 0xRRGGBB. */
const css = (colour) => `#${colour.toString(16).padStart(6, "0")}`;

/** @param {import("./cues.js").Span} span */
function drawSpan({ text, colour, background, italic, underline }) {
  const span = element("span", text.normalize());
  span.style.color = css(colour);
  span.style.setProperty("--behind", background === null ? "transparent" : css(background));
  span.classList.toggle("italic", italic);
  span.classList.toggle("underline", underline);
  return span;
}

/** @param {import("./cues.js").Block} block */
function drawBlock({ x, y, columns, lines }) {
  const block = element("div");
  Object.assign(block.style, { left: percent(x), top: percent(y), translate: `${percent(-x)} ${percent(-y)}`, width: `${columns}ch` });
  for (const { indent, spans } of lines) {
    const line = element("p");
    line.style.paddingLeft = `${indent}ch`;
    line.append(...spans.map(drawSpan));
    block.append(line);
  }
  return block;
}

/** @param {import("./cues.js").CueImage} image */
function drawImage({ left, top, width, height, bitmap }) {
  const canvas = Object.assign(document.createElement("canvas"), { width: bitmap.width, height: bitmap.height });
  canvas.getContext("2d")?.drawImage(bitmap, 0, 0);
  Object.assign(canvas.style, { left: percent(left), top: percent(top), width: percent(width), height: percent(height) });
  return canvas;
}

export class Overlay {
  /** @param {HTMLElement} area It covers the picture exactly. */
  constructor(area) {
    this.area = area;
    /** @type {?import("./cues.js").Cue} */
    this.shown = null;
  }

  /** @param {?import("./cues.js").Cue} cue */
  show(cue) {
    if (cue === this.shown) return;
    this.shown = cue;
    const safeArea = element("div");
    safeArea.append(...(cue?.blocks ?? []).map(drawBlock));
    this.area.replaceChildren(...(cue?.images ?? []).map(drawImage), safeArea);
  }
}
