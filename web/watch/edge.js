// Keeps a video near the live edge: it plays a little faster or slower, and jumps over gaps and backlogs.

/** Seconds in hand. They cover the moment that the node needs to hear a link narrow. */
const TARGET = 1.0;
const SLACK = 0.1;
/** The first picture stands until so many are in hand. */
const FIRST_LEAD = 0.7;
/** With so many in hand it jumps: just after it starts, and later. */
const FIRST_LIMIT = 1.25;
const LIMIT = 3.0;
const STARTING_MS = 1500;
/** What is in hand is judged by the most of so many looks, so that a short delay does not slow it down. */
const LOOKS = 15;

export class Edge {
  /** @param {HTMLVideoElement} video @param {() => void} play It is called once a source has enough in hand. */
  constructor(video, play) {
    this.video = video;
    this.play = play;
    this.playing = "";
    /** @type {number[]} */
    this.leads = [];
    this.started = Infinity;
  }

  /** Wants a call ten times a second. */
  steer() {
    const { video } = this;
    const { buffered, currentTime } = video;
    if (buffered.length === 0) return;
    this.started = Math.min(this.started, performance.now());
    const start = buffered.start(buffered.length - 1);
    const end = buffered.end(buffered.length - 1);
    if (this.playing !== video.src && end - start >= FIRST_LEAD) {
      this.playing = video.src;
      this.play();
    }
    const isStuck = currentTime < start && video.readyState < HTMLMediaElement.HAVE_FUTURE_DATA;
    const limit = performance.now() - this.started < STARTING_MS ? FIRST_LIMIT : LIMIT;
    if (isStuck || (end - currentTime > limit && !video.seeking && !video.paused)) {
      video.currentTime = Math.max(start, end - TARGET);
      this.leads = [];
      return;
    }
    this.leads = [...this.leads.slice(1 - LOOKS), end - currentTime];
    const excess = Math.max(...this.leads) - TARGET;
    let rate = video.playbackRate;
    if (Math.abs(excess) > SLACK) rate = excess > 0 ? 1.1 : 0.92;
    else if ((rate - 1) * excess <= 0) rate = 1;
    if (rate !== video.playbackRate) video.playbackRate = rate;
  }
}
