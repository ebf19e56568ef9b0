// Keeps a video near the end of what has come: it plays a little faster or slower, and jumps over gaps and backlogs.

/** Seconds in hand. They cover the moment that the node needs to hear a link narrow. */
const TARGET = 1.0;
const SLACK = 0.1;
const FASTER = 1.1;
const SLOWER = 0.92;
/** The first picture stands until so many are in hand. */
const FIRST_LEAD = 0.7;
/** With so many in hand it jumps: just after it starts, later, where it keeps its rate, and in a recording. */
const FIRST_LIMIT = 1.25;
const LIMIT = 3.0;
const STEADY_LIMIT = 2.0;
const RECORDING_LIMIT = 25;
const STARTING_MS = 1500;
/** What is in hand is judged by the most of so many looks, so that a short delay does not slow it down. */
const LOOKS = 15;

/**
 * Each change of `playbackRate` interrupts the picture in WebKit (its bug 208142), so there it only jumps.
 * That is Safari and every browser of iOS, which all give this vendor.
 */
const keepsRate = () => navigator.vendor.startsWith("Apple");

export class Edge {
  /**
   * @param {HTMLVideoElement} video @param {() => void} play It is called once a source has enough in hand.
   * @param {boolean} isLive A recording's viewer would rather see it all than be early.
   */
  constructor(video, play, isLive) {
    this.video = video;
    this.play = play;
    this.isLive = isLive;
    this.playing = "";
    /** @type {number[]} */
    this.leads = [];
    this.started = Infinity;
    /** No more will come. */
    this.isComplete = false;
  }

  get limit() {
    if (!this.isLive) return RECORDING_LIMIT;
    if (performance.now() - this.started < STARTING_MS) return FIRST_LIMIT;
    return keepsRate() ? STEADY_LIMIT : LIMIT;
  }

  /** Wants a call ten times a second. */
  steer() {
    const { video } = this;
    const { buffered, currentTime } = video;
    if (buffered.length === 0) return;
    this.started = Math.min(this.started, performance.now());
    const start = buffered.start(buffered.length - 1);
    const end = buffered.end(buffered.length - 1);
    // A recording may have less than that left.
    const hasWaited = !this.isLive && performance.now() - this.started >= 1000 * FIRST_LEAD;
    if (this.playing !== video.src && (end - start >= FIRST_LEAD || this.isComplete || hasWaited)) {
      this.playing = video.src;
      this.play();
    }
    const isStuck = currentTime < start && video.readyState < HTMLMediaElement.HAVE_FUTURE_DATA;
    if (isStuck || (end - currentTime > this.limit && !video.seeking && !video.paused)) {
      video.currentTime = isStuck && !this.isLive ? start : Math.max(start, end - TARGET);
      this.leads = [];
    } else if (!keepsRate() && !this.isComplete) {
      this.adjustRate(end - currentTime);
    }
  }

  /** @param {number} lead The seconds in hand. */
  adjustRate(lead) {
    const { video } = this;
    this.leads = [...this.leads.slice(1 - LOOKS), lead];
    const excess = Math.max(...this.leads) - TARGET;
    let rate = video.playbackRate;
    if (Math.abs(excess) > SLACK) rate = excess > 0 ? FASTER : SLOWER;
    else if ((rate - 1) * excess <= 0) rate = 1;
    if (rate !== video.playbackRate) video.playbackRate = rate;
  }
}
