// The subtitles that a stream has brought, on its own time line. Times are in seconds.

/** @typedef {{text: string, colour: number, background: ?number, italic: boolean, underline: boolean}} Span */
/** `x` and `y` are the shares of the free room that lie left of it and above it. @typedef {{x: number, y: number, columns: number, lines: {indent: number, spans: Span[]}[]}} Block */
/** In shares of the picture. @typedef {{left: number, top: number, width: number, height: number}} Placement */
/** @typedef {Placement & {bitmap: ImageBitmap}} CueImage */
/** It takes the place of the one before. @typedef {{start: number, end: number, blocks: Block[], images: CueImage[]}} Cue */

/** A picture's time may be rounded down by so much. */
const ROUNDING = 0.002;
/** They are more than a buffer's worth. */
const MOST_CUES = 1000;

/** @param {string} base64 */
function decodePng(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return createImageBitmap(new Blob([bytes], { type: "image/png" }));
}

export class Cues {
  constructor() {
    /** In the order in which they came. @type {Cue[]} */
    this.all = [];
  }

  /** @param {import("./boxes.js").Message} message @param {number} now What has been replaced by then is dropped. */
  async add({ start, end, body }, now) {
    const before = this.all.at(-1)?.images ?? [];
    /** @type {CueImage[]} */
    const images = [];
    for (const { png, kept, ...placement } of body.images) {
      images.push({ ...placement, bitmap: png ? await decodePng(png) : before[kept].bitmap });
    }
    const needed = this.all.slice(Math.max(0, this.indexAt(now), this.all.length - MOST_CUES));
    this.all = [...needed, { start, end, blocks: body.blocks, images }];
  }

  /** @param {number} time */
  indexAt(time) {
    return this.all.map((cue) => cue.start <= time + ROUNDING).lastIndexOf(true);
  }

  /** @param {number} time @returns {?Cue} */
  at(time) {
    const cue = this.all[this.indexAt(time)];
    return cue && time < cue.end ? cue : null;
  }
}
