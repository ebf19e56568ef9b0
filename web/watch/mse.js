// A feed of fragmented MP4. It keeps a second in hand, and is the only kind that plays the past.

import { Edge } from "./edge.js";
import { Refusal } from "./node.js";
import { Stream, takesHevc } from "./stream.js";
import { event, every, nodeNow, pageNow } from "./time.js";

/** @typedef {import("./feed.js").Feed} Feed */

/** In seconds. */
const STEERING_INTERVAL = 0.1;

/** Some browsers claim HEVC and then fail at it. */
let acceptsHevc = takesHevc();

/** @implements {Feed} */
export class MseFeed {
  /**
   * @param {import("./screen.js").Screen} screen @param {string} name
   * @param {import("./carriers.js").Carrier} carrier @param {AbortController} connection
   */
  constructor(screen, name, carrier, connection) {
    this.screen = screen;
    this.name = name;
    this.carrier = carrier;
    this.connection = connection;
    this.transport = /** @type {const} */ ("MSE");
    this.bytes = 0;
    this.heardAt = -Infinity;
    /** @type {?{stream: Stream, answer: import("./carriers.js").Answer}} */
    this.opened = null;
    /** The video's own time at the first picture. @type {?number} */
    this.origin = null;
    this.lastMove = { at: -Infinity, to: NaN };
    /** The node's clock less the page's, by the picture that came soonest. */
    this.clockOffset = -Infinity;
    /** @type {Stream["ontracks"]} */
    this.ontracks = () => {};
  }

  /** @param {Record<string, string>} options */
  async open(options) {
    const { signal } = this.connection;
    const stream = new Stream(this.screen, signal);
    stream.ontracks = this.ontracks;
    const answer = await this.carrier(this.name, { ...options, accept: acceptsHevc ? "hevc" : "h264" }, signal);
    this.opened = { stream, answer };
    return answer.headers;
  }

  async run() {
    if (!this.opened) return;
    const { stream, answer } = this.opened;
    const { video } = this.screen;
    const { signal } = this.connection;
    const edge = new Edge(video, () => this.screen.play(), !answer.headers.has("Avtd-Position"));
    every(STEERING_INTERVAL, signal, () => stream.buffer && edge.steer());
    video.addEventListener("error", () => this.failToDecode(), { signal });
    for (let read = await answer.reader.read(); !read.done; read = await answer.reader.read()) {
      this.bytes += read.value.length;
      this.heardAt = pageNow();
      await stream.push(read.value);
      this.noteBuffered(stream);
    }
    if (this.origin === null || !answer.headers.has("Avtd-End")) return;
    stream.finish();
    edge.isComplete = true;
    // Nothing more is awaited, so there is no silence to be alarmed by.
    this.heardAt = Infinity;
    await event(video, "ended", signal);
  }

  failToDecode() {
    if (this.opened?.stream.tracks?.type.includes("hev1")) acceptsHevc = false;
    this.connection.abort(new Refusal("The browser could not decode the video.", false));
  }

  /** @param {Stream} stream */
  noteBuffered(stream) {
    const buffered = stream.buffer?.buffered;
    if (!buffered?.length) return;
    this.origin ??= buffered.start(0);
    const newest = stream.marks.at(-1);
    if (newest) this.clockOffset = Math.max(this.clockOffset, newest.clock - this.heardAt);
  }

  /** Undefined until its first picture is on show. @param {boolean} isStill It repeats that picture. */
  cue(isStill) {
    if (!this.opened || this.origin === null || !this.screen.still.hidden) return undefined;
    return this.opened.stream.cues.at(isStill ? this.origin : Math.max(this.origin, this.screen.video.currentTime));
  }

  look() {
    const { video } = this.screen;
    const stream = this.opened?.stream;
    const hasBegun = this.lastMove.at > -Infinity || video.readyState >= HTMLMediaElement.HAVE_CURRENT_DATA;
    if (!stream?.tracks || this.origin === null || !hasBegun) return null;
    if (video.currentTime !== this.lastMove.to) this.lastMove = { at: pageNow(), to: video.currentTime };
    const elapsed = Math.max(0, video.currentTime - this.origin);
    const arrival = stream.clockAt(elapsed);
    return {
      elapsed,
      arrival: arrival ?? nodeNow(),
      delay: arrival === null ? 0 : pageNow() + this.clockOffset - arrival,
      movedAt: this.lastMove.at,
      hasVideo: stream.tracks.hasVideo,
      hasSound: stream.tracks.hasSound,
    };
  }
}
