// Feeds one endless fragmented MP4 to a video element, by Media Source Extensions.

import { HEADER, kindAt, markOf, messageOf, timescaleOf, tracksOf } from "./boxes.js";
import { Cues } from "./cues.js";
import { Refusal } from "./node.js";
import { event } from "./time.js";

/** Seconds that are kept behind the picture. Removing from within a GOP would take the rest of it too. */
const PAST = 30;
/** Marks that are kept. They cover more than the buffer does. */
const MOST_MARKS = 256;

/** An iPhone has only the managed kind. @type {typeof MediaSource | undefined} */
const Source = window.MediaSource ?? /** @type {any} */ (window).ManagedMediaSource;

/** Whether this browser decodes HEVC in 10 bits, up to 2160p. */
export const takesHevc = () => Source?.isTypeSupported('video/mp4; codecs="hev1.2.4.L153.B0"') ?? false;

/** @param {Uint8Array[]} parts */
function joined(parts) {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export class Stream {
  /** @param {import("./screen.js").Screen} screen @param {AbortSignal} signal */
  constructor(screen, signal) {
    if (!Source) throw new Refusal("This browser cannot play live video here. Open the channel's HLS link instead.", true);
    this.Source = Source;
    this.screen = screen;
    this.signal = signal;
    /** @type {?MediaSource} */
    this.source = null;
    /** @type {?SourceBuffer} */
    this.buffer = null;
    /** @type {?import("./boxes.js").Tracks} */
    this.tracks = null;
    this.timescale = 1;
    /** Oldest first. @type {import("./boxes.js").Mark[]} */
    this.marks = [];
    this.cues = new Cues();
    /** Is called with each list of the channel's tracks. @type {(list: import("./tracks.js").TrackList) => void} */
    this.ontracks = () => {};
    /** What has come of a box that is not whole yet. */
    this.rest = new Uint8Array();
  }

  /** The node's clock when the picture at that time of the stream arrived, if it has told. @param {number} media */
  clockAt(media) {
    const mark = this.marks.filter((mark) => mark.media <= media).at(-1) ?? this.marks.at(0);
    return mark ? mark.clock + media - mark.media : null;
  }

  /** @param {Uint8Array} bytes */
  async push(bytes) {
    const all = joined([this.rest, bytes]);
    const view = new DataView(all.buffer);
    let appended = 0;
    let at = 0;
    while (at + HEADER <= all.length && at + view.getUint32(at) <= all.length) {
      const end = at + Math.max(HEADER, view.getUint32(at));
      const kind = kindAt(all, at + 4);
      if (kind === "ftyp") {
        // It goes in with the `moov` box after it, and that says which buffer they need.
        const moovEnd = end + HEADER <= all.length ? end + view.getUint32(end) : Infinity;
        if (moovEnd > all.length) break;
        await this.append(all.subarray(appended, at));
        await this.prepare(all.subarray(end, moovEnd));
        appended = at;
      } else if (kind === "prft") {
        this.marks = [...this.marks.slice(1 - MOST_MARKS), markOf(all.subarray(at, end), this.timescale)];
        await this.append(all.subarray(appended, at));
        appended = end;
      } else if (kind === "emsg") {
        await this.take(messageOf(all.subarray(at, end)));
        await this.append(all.subarray(appended, at));
        appended = end;
      }
      at = end;
    }
    await this.append(all.subarray(appended, at));
    this.rest = all.slice(at);
  }

  /** @param {import("./boxes.js").Message} message */
  async take(message) {
    this.signal.throwIfAborted();
    if (message.kind === "tracks") this.ontracks(message.body);
    if (message.kind === "cue") await this.cues.add(message, this.screen.video.currentTime);
  }

  /** Lets the video play to its very end. */
  finish() {
    if (this.source?.readyState === "open") this.source.endOfStream();
  }

  /** A buffer's tracks are fixed, so one that comes or goes needs a new buffer. @param {Uint8Array} moov */
  async prepare(moov) {
    this.signal.throwIfAborted();
    const { video } = this.screen;
    const tracks = tracksOf(moov);
    if (!this.Source.isTypeSupported(tracks.type)) throw new Refusal("This browser cannot play H.264 video with AAC sound.", true);
    if (!this.buffer || this.tracks?.hasSound !== tracks.hasSound || this.tracks.hasVideo !== tracks.hasVideo) {
      this.source = new this.Source();
      video.disableRemotePlayback = true;
      const address = URL.createObjectURL(this.source);
      this.screen.attach(address);
      await event(this.source, "sourceopen", this.signal).finally(() => URL.revokeObjectURL(address));
      this.source.duration = Infinity;
      this.buffer = this.source.addSourceBuffer(tracks.type);
    } else if (tracks.type !== this.tracks.type) {
      this.buffer.changeType?.(tracks.type);
    }
    this.tracks = tracks;
    this.timescale = timescaleOf(moov);
  }

  /** @param {Uint8Array<ArrayBuffer>} boxes */
  async append(boxes) {
    const { buffer } = this;
    if (!buffer || boxes.length === 0) return;
    buffer.appendBuffer(boxes);
    await event(buffer, "updateend", this.signal);
    const { buffered } = buffer;
    if (buffered.length === 0) return;
    const now = Math.max(this.screen.video.currentTime, buffered.end(buffered.length - 1) - PAST);
    if (buffered.start(0) < now - 1.5 * PAST) {
      buffer.remove(0, now - PAST);
      await event(buffer, "updateend", this.signal);
    }
  }
}
