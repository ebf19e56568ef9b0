// What the node has stored of a channel. Times are Unix seconds, by the node's clock.

import { ask, url } from "./node.js";
import { nodeNow, pageNow, setNodeClock } from "./time.js";

/** @typedef {{start: number, end: number}} Span */
/** @typedef {{spans: Span[], now: number, frame_seconds: ?number}} Stored */

const REFRESH_INTERVAL = 2;
/** A recording whose end is more seconds old has stopped growing. */
const WRITING_DELAY = 4;

export class Recording {
  /** @param {string} name */
  constructor(name) {
    this.name = name;
    /** @type {Span[]} */
    this.spans = [];
    this.isGrowing = false;
    /** Null if it plays only at speed 1, as sound alone does. @type {?number} */
    this.frameSeconds = null;
    this.askedAt = -Infinity;
    this.isAsking = false;
  }

  /** Asks again if that is due. What it knows stays if the request is lost. */
  async refresh() {
    if (this.isAsking || pageNow() - this.askedAt < REFRESH_INTERVAL) return;
    this.askedAt = pageNow();
    this.isAsking = true;
    try {
      /** @type {Stored} */
      const stored = await (await ask(url(`api/v1/channels/${encodeURIComponent(this.name)}/recording`))).json();
      setNodeClock(stored.now);
      this.spans = stored.spans;
      this.isGrowing = stored.now - (stored.spans.at(-1)?.end ?? 0) < WRITING_DELAY;
      this.frameSeconds = stored.frame_seconds ?? this.frameSeconds;
    } catch {
      // It is asked again.
    }
    this.isAsking = false;
  }

  get isEmpty() {
    return this.spans.length === 0;
  }

  get oldest() {
    return this.spans[0]?.start ?? 0;
  }

  /** As the node last told it. */
  get end() {
    return this.spans.at(-1)?.end ?? nodeNow();
  }

  /** With what will have been added since. */
  get latest() {
    return this.isGrowing ? nodeNow() : this.end;
  }

  /** Where so many seconds of it lead from a time, either way. Gaps take none. @param {number} from @param {number} seconds */
  along(from, seconds) {
    let time = from + seconds;
    const gaps = this.spans.slice(1).map((span, at) => ({ start: this.spans[at].end, end: span.start }));
    if (seconds >= 0) {
      for (const gap of gaps) if (gap.end > from && gap.start < time) time += gap.end - Math.max(gap.start, from);
    } else {
      for (const gap of gaps.reverse()) if (gap.start < from && gap.end > time) time -= Math.min(gap.end, from) - gap.start;
    }
    return time;
  }
}
