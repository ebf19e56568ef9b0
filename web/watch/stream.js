// Feeds one endless fragmented MP4 to a video element.

import { Refusal } from "./node.js";

/** Seconds that are kept behind the picture. Removing from within a GOP would take the rest of it too. */
const PAST = 30;
const HEADER = 8;

/** An iPhone has only the managed kind. @type {typeof MediaSource | undefined} */
const Source = window.MediaSource ?? /** @type {any} */ (window).ManagedMediaSource;

/** @param {Uint8Array} bytes @param {number} at */
const kindAt = (bytes, at) => String.fromCharCode(...bytes.subarray(at, at + 4));

/** @param {number} byte */
const hex = (byte) => byte.toString(16).padStart(2, "0");

/** Whether this browser decodes HEVC in 10 bits, up to 2160p. */
export const takesHevc = () => Source?.isTypeSupported('video/mp4; codecs="hev1.2.4.L153.B0"') ?? false;

/** The name of a codec by its `hvcC` box, from that box's version on (ISO/IEC 14496-15 annex E). @param {Uint8Array} box */
function hevcName(box) {
  // The flags are written with their bits reversed. Only those of the first eight profiles matter.
  const compatible = parseInt([...box[2].toString(2).padStart(8, "0")].reverse().join(""), 2);
  return `hev1.${box[1] & 0x1f}.${compatible.toString(16)}.${box[1] & 0x20 ? "H" : "L"}${box[12]}.${hex(box[6])}`;
}

/** The media type of a `moov` box. @param {Uint8Array} moov */
function mediaType(moov) {
  const place = (/** @type {string} */ kind) => moov.findIndex((_, at) => kindAt(moov, at) === kind);
  const inside = (/** @type {string} */ kind) => moov.subarray(place(kind) + 4);
  const video = place("hvcC") < 0 ? `avc1.${[...inside("avcC").subarray(1, 4)].map(hex).join("")}` : hevcName(inside("hvcC"));
  return `video/mp4; codecs="${video}${place("mp4a") < 0 ? "" : ",mp4a.40.2"}"`;
}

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

/** @param {EventTarget} target @param {string} name @param {AbortSignal} signal */
function event(target, name, signal) {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener("abort", abort, { once: true });
    target.addEventListener(name, () => resolve(signal.removeEventListener("abort", abort)), { once: true });
  });
}

export class Stream {
  /** @param {HTMLVideoElement} video @param {AbortSignal} signal */
  constructor(video, signal) {
    if (!Source) throw new Refusal("This browser cannot play live video here. Open the channel's HLS link instead.", true);
    this.Source = Source;
    this.video = video;
    this.signal = signal;
    /** @type {?SourceBuffer} */
    this.buffer = null;
    this.type = "";
    /** What has come of a box that is not whole yet. */
    this.rest = new Uint8Array();
  }

  get hasSound() {
    return this.type.includes("mp4a");
  }

  /** @param {Uint8Array} bytes */
  async push(bytes) {
    const all = joined([this.rest, bytes]);
    const view = new DataView(all.buffer);
    let appended = 0;
    let at = 0;
    while (at + HEADER <= all.length && at + view.getUint32(at) <= all.length) {
      const end = at + Math.max(HEADER, view.getUint32(at));
      if (kindAt(all, at + 4) === "ftyp") {
        // It goes in with the `moov` box after it, and that says which buffer they need.
        const moovEnd = end + HEADER <= all.length ? end + view.getUint32(end) : Infinity;
        if (moovEnd > all.length) break;
        await this.append(all.subarray(appended, at));
        await this.prepare(mediaType(all.subarray(end, moovEnd)));
        appended = at;
      }
      at = end;
    }
    await this.append(all.subarray(appended, at));
    this.rest = all.slice(at);
  }

  /** A buffer's tracks are fixed, so sound that comes or goes needs a new one. @param {string} type */
  async prepare(type) {
    if (!this.Source.isTypeSupported(type)) throw new Refusal("This browser cannot play H.264 video with AAC sound.", true);
    if (!this.buffer || this.hasSound !== type.includes("mp4a")) {
      const source = new this.Source();
      this.video.disableRemotePlayback = true;
      this.video.src = URL.createObjectURL(source);
      await event(source, "sourceopen", this.signal);
      URL.revokeObjectURL(this.video.src);
      source.duration = Infinity;
      this.buffer = source.addSourceBuffer(type);
    } else if (type !== this.type) {
      this.buffer.changeType?.(type);
    }
    this.type = type;
  }

  /** @param {Uint8Array<ArrayBuffer>} boxes */
  async append(boxes) {
    const { buffer, video } = this;
    if (!buffer || boxes.length === 0) return;
    buffer.appendBuffer(boxes);
    await event(buffer, "updateend", this.signal);
    const { buffered } = buffer;
    const now = buffered.length > 0 ? Math.max(video.currentTime, buffered.end(buffered.length - 1) - PAST) : 0;
    if (buffered.length > 0 && buffered.start(0) < now - 1.5 * PAST) {
      buffer.remove(0, now - PAST);
      await event(buffer, "updateend", this.signal);
    }
  }
}
