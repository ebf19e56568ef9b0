// Where in a channel the viewer wants to be, and where the picture on show is. Times are Unix seconds, by the node's clock.
//
// Each seek or change of speed asks for a new stream, so the browser has no buffer of the old one to play out first.

import { dropShift } from "./address.js";
import { nodeNow, timeOfDay } from "./time.js";

/** @typedef {import("./feed.js").Sight} Sight */
/** @typedef {{start: number, end: number, speed: number}} Clip */

/** A picture that is fewer seconds old is as good as live. */
const NEARLY_LIVE = 2;
/** A seek stays so many seconds clear of the recording's ends. */
const MARGIN = 0.02;
/** The viewer is told if a stream begins more seconds after the place that was asked for. */
const LONGEST_SILENT_JUMP = 1;
/** A stream that stops within so many seconds of an end has reached it. */
const NEAR_END = 2;
/** A picture that stands for so many seconds has stopped. */
const STOPPED = 1;

export class Playhead {
  /** @param {import("./recording.js").Recording} recording @param {?Record<string, string>} linked What the page's link asks of it. */
  constructor(recording, linked) {
    this.recording = recording;
    /** Null once the node has said where that is, or the viewer has gone elsewhere. */
    this.linked = linked;
    this.isLive = !linked;
    this.speed = 1;
    /** Where the viewer has asked to be, until that is on show. @type {?number} */
    this.target = null;
    /** Of the picture on show. @type {?number} */
    this.shown = null;
    /** Of the stream's first picture, if that is of the recording. @type {?number} */
    this.first = null;
    /** The link's, for as long as the viewer stays in it. @type {?Clip} */
    this.clip = null;
    this.hasEnded = false;
    /** Why the picture is not where the viewer left it. */
    this.notice = "";
    /** Is called when it wants another stream. */
    this.onsteer = () => {};
  }

  /** What the next move counts from. */
  get position() {
    return this.target ?? this.shown ?? this.recording.end;
  }

  /** @returns {import("./state.js").Facts["wish"]} */
  get wish() {
    if (this.hasEnded) return "ended";
    if (this.isLive) return "live";
    return this.speed === 0 ? "paused" : "past";
  }

  /** The node has no still picture of sound alone, nor of video that it cannot decode. Those pause with no stream. */
  get needsStream() {
    return !this.hasEnded && (this.speed !== 0 || this.recording.frameSeconds !== null);
  }

  /** At speed 0, whether no picture is still to come. Until the node has told of the recording, one may be. */
  get hasPaused() {
    return this.target === null || (!this.needsStream && !this.recording.isEmpty);
  }

  /** Whether playing on leads to the clip's end. */
  get isBoundForEnd() {
    return this.clip !== null && this.speed * this.clip.speed > 0;
  }

  /** The options of the next stream. One that follows a break goes on where the last was. */
  options() {
    if (this.linked) return this.linked;
    /** @type {Record<string, string>} */
    const options = {};
    if (!this.isLive) {
      options.start = Math.max(this.position, this.recording.oldest + MARGIN).toFixed(3);
      options.speed = String(this.speed);
    }
    if (this.clip && this.isBoundForEnd) options.end = this.clip.end.toFixed(3);
    return options;
  }

  /** @param {Headers} headers Of the stream that `options` asked for. */
  begin(headers) {
    const time = (/** @type {string} */ name) => (headers.has(name) ? Number(headers.get(name)) : null);
    const wanted = this.linked ? Number(this.linked.start) : this.position;
    this.first = time("Avtd-Position");
    this.isLive = this.first === null;
    if (this.linked) this.speed = parseFloat(this.linked.speed ?? "1");
    if (this.isLive) this.speed = 1;
    const end = time("Avtd-End");
    if (this.linked && end !== null) this.clip = { start: this.first ?? nodeNow(), end, speed: this.speed || 1 };
    this.linked = null;
    if (this.first !== null && wanted > 0 && this.first - wanted > LONGEST_SILENT_JUMP) {
      this.notice = `${timeOfDay(wanted)} is not in the recording, so the picture has moved on to ${timeOfDay(this.first)}.`;
    }
    this.target = this.first === null ? null : this.timeAt(this.first, 0);
  }

  /** A still picture's time is its middle, so that whole pictures from there lie clear of their edges. @param {number} first @param {number} elapsed */
  timeAt(first, elapsed) {
    if (this.speed === 0) return first + (this.recording.frameSeconds ?? 0) / 2;
    return this.recording.along(first, this.speed * elapsed);
  }

  /** @param {Sight} sight Of the stream that began last. */
  see(sight) {
    this.shown = this.first === null ? sight.arrival : this.timeAt(this.first, sight.elapsed);
    this.target = null;
  }

  /**
   * Play that reaches the present goes on live, and play that reaches the oldest picture turns round.
   * @param {number} idleFor The seconds since a stream was asked for, or data came, or the picture moved.
   */
  turnAtEnds(idleFor) {
    const { recording, position, speed } = this;
    if (this.isLive || this.linked || this.isBoundForEnd || recording.isEmpty) return;
    const hasRunOut = idleFor > STOPPED && !recording.isGrowing && position > recording.end - NEAR_END;
    if (speed >= 1 && hasRunOut) return this.goLive();
    if (this.target !== null || this.shown === null) return;
    if (speed >= 1 && this.isPresent(position)) this.goLive();
    else if (speed < 0 && position < recording.oldest) this.seek(recording.oldest, 1);
    else if (speed > 0) this.shown = Math.min(position, recording.latest);
  }

  /** The node has ended the stream. Returns whether that was the clip's end, and no break. */
  finish() {
    const { clip, recording } = this;
    if (!clip || !this.isBoundForEnd) return false;
    const soon = recording.along(this.position, NEAR_END * Math.sign(this.speed) * Math.max(1, Math.abs(this.speed)));
    this.hasEnded = this.speed > 0 ? soon >= Math.min(clip.end, recording.latest) : soon <= Math.max(clip.end, recording.oldest);
    if (this.hasEnded) this.isLive = false;
    return this.hasEnded;
  }

  /** @param {number} time */
  isPresent(time) {
    return time >= this.recording.latest - (this.recording.isGrowing ? NEARLY_LIVE : 0);
  }

  /** @param {number} time @param {number} speed */
  seek(time, speed) {
    const { clip } = this;
    if (clip && (this.hasEnded || (clip.end - time) * clip.speed <= 0)) this.clip = null;
    if (speed >= 1 && !this.clip && this.isPresent(time)) return this.goLive();
    this.steer(Math.min(time, this.recording.latest - MARGIN), speed);
  }

  goLive() {
    this.clip = null;
    dropShift();
    this.steer(null, 1);
  }

  /** @param {?number} target Null for live. @param {number} speed */
  steer(target, speed) {
    this.linked = null;
    this.hasEnded = false;
    this.notice = "";
    this.isLive = target === null;
    this.target = target;
    this.speed = speed;
    this.onsteer();
  }

  /** At a clip's end, it plays that again. */
  togglePause() {
    if (this.hasEnded && this.clip) this.steer(this.clip.start, this.clip.speed);
    else this.seek(this.position, this.speed === 0 ? 1 : 0);
  }

  /** @param {number} seconds @param {number} speed */
  skip(seconds, speed = this.speed) {
    const { position, recording } = this;
    // From a place that has gone from the store, the viewer is told of the jump.
    const earliest = Math.min(position, recording.oldest);
    this.seek(Math.max(recording.along(position, seconds), earliest), speed);
  }

  /** @param {number} pictures */
  step(pictures) {
    this.skip(pictures * (this.recording.frameSeconds ?? 0), 0);
  }
}
