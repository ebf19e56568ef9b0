// A heat map of each macroblock's quantiser or bits, over the picture.

import { element, make } from "./dom.js";

/** @typedef {{columns: number, rows: number, displayed: number[], quantiser: number[], bits: number[]}} Macroblocks */

/** From little detail to much. The legend in style.css has the same colours. */
const RAMP = [[42, 26, 110], [181, 54, 122], [251, 139, 60], [252, 246, 164]];
/** For each kind, its values at the two ends of the ramp, and what to call them. */
const SCALES = { quantiser: { ends: [80, 3], words: ["coarse, 80", "3, fine"] }, bits: { ends: [1, 400], words: ["1 bit", "400 bits"] } };

/**
 * @param {HTMLCanvasElement} target
 * @param {string} kind
 * @param {Macroblocks | null} macroblocks
 */
export function drawOverlay(target, kind, macroblocks) {
  const pen = target.getContext("2d");
  const legend = element("legend");
  legend.hidden = kind === "";
  if (!pen || !macroblocks || (kind !== "quantiser" && kind !== "bits")) return;
  const { ends, words } = SCALES[kind];
  legend.replaceChildren(words[0], make("i"), words[1]);
  const cells = new ImageData(macroblocks.columns, macroblocks.rows);
  macroblocks[kind].forEach((value, at) => {
    const place = 2.999 * Math.min(Math.max(Math.log(value / ends[0]) / Math.log(ends[1] / ends[0]), 0), 1);
    const [below, above] = RAMP.slice(Math.floor(place));
    cells.data.set([...below.map((part, index) => part + (above[index] - part) * (place % 1)), 165], 4 * at);
  });
  const small = make("canvas", { width: cells.width, height: cells.height });
  small.getContext("2d")?.putImageData(cells, 0, 0);
  const [left, top, width, height] = macroblocks.displayed;
  pen.imageSmoothingEnabled = false;
  pen.drawImage(small, left, top, width, height, 0, 0, target.width, target.height);
}
