// Marks a stretch of the recording, and links to it as an MP4 file. Times are in seconds.

import { find, write } from "./dom.js";
import { url } from "./node.js";
import { brief, timeOfDay } from "./time.js";

/** Of a stretch that has only one end marked yet. */
const USUAL_LENGTH = 30;
const SHORTEST = 0.2;
/** The node makes no longer one. */
const LONGEST_MINUTES = 30;

export class Cut {
  /** @param {import("./viewer.js").Viewer} viewer */
  constructor(viewer) {
    this.viewer = viewer;
    this.playhead = viewer.setup.playhead;
    /** As the viewer has marked it. Null while the controls are closed. @type {?import("./recording.js").Span} */
    this.marked = null;
    find("#save").onclick = () => this.toggle();
    find("#cut-start").onclick = () => this.markStart();
    find("#cut-end").onclick = () => this.markEnd();
  }

  /** What is stored of it. */
  get span() {
    const { marked } = this;
    const { oldest, latest } = this.playhead.recording;
    return marked && { start: Math.max(marked.start, oldest), end: Math.min(marked.end, latest) };
  }

  here() {
    this.viewer.look();
    return this.playhead.position;
  }

  /** It opens on what has just been seen. */
  toggle() {
    const end = this.here();
    this.marked = this.marked ? null : { start: end - USUAL_LENGTH, end };
    this.tick();
  }

  markStart() {
    const start = this.here();
    const end = this.marked?.end ?? start;
    this.marked = { start, end: end - start < SHORTEST ? start + USUAL_LENGTH : end };
    this.tick();
  }

  markEnd() {
    const end = this.here();
    const start = this.marked?.start ?? end;
    this.marked = { start: end - start < SHORTEST ? end - USUAL_LENGTH : start, end };
    this.tick();
  }

  /** Why it cannot be saved. @param {import("./recording.js").Span} span */
  fault({ start, end }) {
    if (end - start > 60 * LONGEST_MINUTES) return `A clip may last at most ${LONGEST_MINUTES} minutes.`;
    const { spans, isGrowing } = this.playhead.recording;
    const isStored = spans.some((own) => own.start < end && (start < own.end || (isGrowing && own === spans.at(-1))));
    return isStored && end - start >= SHORTEST ? null : "Nothing is recorded there.";
  }

  tick() {
    const { span } = this;
    find("#cut").hidden = !span;
    find("#save").setAttribute("aria-expanded", String(Boolean(span)));
    if (!span) return;
    const link = find("#download");
    const fault = this.fault(span);
    link.hidden = fault !== null;
    write(find("#cut-span"), fault ?? `${timeOfDay(span.start)} to ${timeOfDay(span.end)} · ${brief(Math.round(span.end - span.start))}`);
    const options = { ...this.viewer.setup.tracks?.options(), subtitles: [], start: span.start.toFixed(3), end: span.end.toFixed(3), viewer: [], max_rate: [], size: [] };
    link.setAttribute("href", url(`clip/${encodeURIComponent(this.viewer.setup.name)}.mp4`, options));
  }
}
