// A recorded channel's programmes, and how a programme's times are written. Times are Unix seconds.

import { ask, url } from "./node.js";
import { nodeNow, pageNow } from "./time.js";

/** @typedef {{title: string, description: ?string, start: number, stop: number}} Programme */

const REFRESH_INTERVAL = 60;
/** The programme after the one on the air has begun within so many seconds. */
const FORESIGHT = 12 * 3600;

/** Like 20:15, with the day if that is not today. @param {number} time */
export function listedTime(time) {
  const date = new Date(1000 * time);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { hour: "numeric", minute: "2-digit", ...(!isToday && { weekday: "short" }) });
}

/** @param {Programme} programme */
export const headline = ({ start, title }) => `${listedTime(start)} ${title}`;

export class Guide {
  /** @param {import("./recording.js").Recording} recording */
  constructor(recording) {
    this.recording = recording;
    /** In order, from the start of the recording on. @type {Programme[]} */
    this.programmes = [];
    this.askedAt = -Infinity;
    /** When the programme began that was on the air then. @type {number | undefined} */
    this.askedDuring = undefined;
  }

  /** Asks again if that is due. What it knows stays if the request is lost. @param {?Programme} onAir */
  async refresh(onAir) {
    const { recording } = this;
    if (recording.isEmpty || (pageNow() - this.askedAt < REFRESH_INTERVAL && this.askedDuring === onAir?.start)) return;
    this.askedAt = pageNow();
    this.askedDuring = onAir?.start;
    const span = { start: String(Math.floor(recording.oldest)), end: String(Math.ceil(nodeNow() + FORESIGHT)) };
    try {
      this.programmes = await (await ask(url(`api/v1/lineup/${encodeURIComponent(recording.name)}/programmes`, span))).json();
    } catch {
      // It is asked again.
    }
  }

  /** @param {number} time */
  at(time) {
    const now = this.programmes.find(({ start, stop }) => start <= time && time < stop) ?? null;
    return { now, next: this.programmes.find(({ start }) => start > time) ?? null };
  }

  /** Where the recording of it begins. Null if none of it is recorded. @param {Programme} programme */
  recordedFrom({ start, stop }) {
    const span = this.recording.spans.find((own) => own.end > start && own.start < stop);
    return span ? Math.max(start, span.start) : null;
  }
}
