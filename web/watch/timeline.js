// The controls of a recorded channel. Each seek or change of speed asks for a new stream, so the browser has no buffer of
// the old one to play out first.

import { ask, find, url } from "./node.js";

/** @typedef {{start: number, end: number}} Span */
/** @typedef {{spans: Span[], now: number, frame_seconds: ?number}} Stored */

const SKIP = 10;
/** A live picture is about so many seconds old. */
const LIVE_DELAY = 1;
/** A seek stays so many seconds clear of the oldest picture, which may be about to go. */
const MARGIN = 0.02;
const REFRESH_MS = 2000;
const SCRUB_MS = 350;

/** Where so many seconds of the recording lead from a time, either way. Gaps take none. */
function along(/** @type {Span[]} */ spans, /** @type {number} */ from, /** @type {number} */ seconds) {
  let time = from + seconds;
  const gaps = spans.slice(1).map((span, at) => ({ start: spans[at].end, end: span.start }));
  if (seconds >= 0) {
    for (const gap of gaps) if (gap.end > from && gap.start < time) time += gap.end - Math.max(gap.start, from);
  } else {
    for (const gap of gaps.reverse()) if (gap.start < from && gap.end > time) time -= Math.min(gap.end, from) - gap.start;
  }
  return time;
}

/** @param {number} seconds */
function brief(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (/** @type {number} */ number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

export class Timeline {
  /** @param {HTMLVideoElement} video @param {string} name As it is in a URL. @param {() => void} reconnect */
  constructor(video, name, reconnect) {
    this.video = video;
    this.name = name;
    this.reconnect = reconnect;
    this.slider = /** @type {HTMLInputElement} */ (find("#position"));
    this.speeds = /** @type {HTMLSelectElement} */ (find("#speed"));
    /** @type {Span[]} */
    this.spans = [];
    /** The node's clock less ours, in seconds. */
    this.clockOffset = 0;
    this.frameSeconds = 0.04;
    const asked = new URLSearchParams(location.search);
    this.speed = Number(asked.get("speed") || 1);
    /** What the next stream is asked to start at. Empty for live. */
    this.wanted = asked.get("start") ?? "";
    /** The time of the stream's first picture, if it is of the recording. @type {?number} */
    this.first = null;
    /** The video's own time at that picture, once it shows. @type {?number} */
    this.origin = null;
    /** While the slider is held. @type {?{speed: number, soughtAt: number}} */
    this.scrub = null;
    this.listen();
  }

  listen() {
    find("#pause").onclick = () => this.togglePause();
    find("#earlier").onclick = () => this.skip(-SKIP);
    find("#later").onclick = () => this.skip(SKIP);
    find("#previous").onclick = () => this.step(-1);
    find("#next").onclick = () => this.step(1);
    find("#live").onclick = () => this.isLive || this.goLive();
    this.speeds.onchange = () => this.seek(this.position, Number(this.speeds.value));
    this.slider.oninput = () => {
      const scrub = (this.scrub ??= { speed: this.speed, soughtAt: performance.now() });
      if (performance.now() - scrub.soughtAt < SCRUB_MS) return;
      scrub.soughtAt = performance.now();
      this.seek(this.slider.valueAsNumber, 0);
    };
    this.slider.onchange = () => {
      this.seek(this.slider.valueAsNumber, this.scrub?.speed ?? this.speed);
      this.scrub = null;
    };
    this.video.addEventListener("loadeddata", () => (this.origin ??= this.video.buffered.length ? this.video.buffered.start(0) : 0));
  }

  /** Shows the controls, and keeps them current. It throws if the channel is not recorded. */
  async run() {
    await this.refresh();
    find("#recording").hidden = false;
    setInterval(() => this.refresh().catch(() => {}), REFRESH_MS);
    setInterval(() => this.tick(), 100);
  }

  async refresh() {
    /** @type {Stored} */
    const stored = await (await ask(url(`api/v1/channels/${this.name}/recording`))).json();
    this.spans = stored.spans;
    this.clockOffset = stored.now - Date.now() / 1000;
    this.frameSeconds = stored.frame_seconds ?? this.frameSeconds;
  }

  /** Returns whether the place that it wants has gone from the store since it last looked. */
  async hasLostItsPlace() {
    await this.refresh().catch(() => {});
    return this.first !== null && this.spans.length > 0 && this.first < this.oldest;
  }

  get now() {
    return Date.now() / 1000 + this.clockOffset;
  }

  get oldest() {
    return this.spans[0]?.start ?? this.now;
  }

  get isLive() {
    return this.first === null && !this.wanted;
  }

  /** Of the picture on show. */
  get position() {
    if (this.first === null) return this.now - LIVE_DELAY;
    return along(this.spans, this.first, this.origin === null ? 0 : this.speed * Math.max(0, this.video.currentTime - this.origin));
  }

  /** The options of the next stream. One that follows a break goes on where the last was. */
  options() {
    if (this.first !== null) this.aim(this.position);
    return { start: this.wanted, speed: this.speed === 1 ? "" : String(this.speed) };
  }

  /** @param {Response} response */
  begin(response) {
    const position = response.headers.get("Avtd-Position");
    this.first = position ? Number(position) : null;
    this.wanted = position ?? "";
    this.origin = null;
  }

  /** @param {number} time */
  aim(time) {
    const end = this.spans.at(-1)?.end ?? this.now;
    const latest = this.now - end < 2 * REFRESH_MS / 1000 ? this.now : end;
    this.first = Math.min(Math.max(time, this.oldest + MARGIN), latest);
    this.origin = null;
    this.wanted = this.first.toFixed(3);
  }

  /** @param {number} time @param {number} speed */
  seek(time, speed) {
    if (speed >= 1 && time > this.now - 2 * LIVE_DELAY) return this.goLive();
    this.aim(time);
    this.speed = speed;
    this.reconnect();
  }

  goLive() {
    Object.assign(this, { first: null, wanted: "", speed: 1 });
    this.reconnect();
  }

  togglePause() {
    this.seek(this.position, this.speed === 0 ? 1 : 0);
  }

  /** @param {number} seconds */
  skip(seconds) {
    this.seek(along(this.spans, this.position, seconds), this.speed);
  }

  /** It aims a little into the picture, since their times are not quite even. @param {number} pictures */
  step(pictures) {
    this.seek(along(this.spans, this.position, (pictures + 0.3) * this.frameSeconds), 0);
  }

  /** @param {string} key */
  press(key) {
    /** @type {Record<string, () => void>} */
    const actions = {
      k: () => this.togglePause(),
      j: () => this.skip(-SKIP),
      l: () => this.skip(SKIP),
      ",": () => this.step(-1),
      ".": () => this.step(1),
    };
    if (!find("#recording").hidden) actions[key]?.();
  }

  tick() {
    const { position, oldest, now, slider } = this;
    if (this.origin !== null && !this.isLive) {
      if (this.speed > 1 && position > now - LIVE_DELAY) this.goLive();
      if (this.speed < 0 && position < oldest) this.seek(oldest, 1);
    }
    if (!this.scrub) Object.assign(slider, { min: oldest, max: now, value: this.isLive ? now : position });
    const shown = slider.valueAsNumber;
    const clock = new Date(1000 * shown).toLocaleTimeString();
    const label = this.isLive && !this.scrub ? clock : `${clock} · −${brief(Math.max(0, now - shown))}`;
    find("#clock").textContent = label;
    slider.setAttribute("aria-valuetext", label);
    find("#pause").textContent = this.speed === 0 ? "Play" : "Pause";
    if (document.activeElement !== this.speeds) this.speeds.value = String(this.speed || 1);
    find("#live").classList.toggle("behind", !this.isLive);
    this.paint();
  }

  /** What is stored is drawn along the slider, so gaps show. */
  paint() {
    const [least, most] = [Number(this.slider.min), Number(this.slider.max)];
    const percent = (/** @type {number} */ time) => `${(100 * (time - least)) / Math.max(most - least, 1)}%`;
    const end = (/** @type {Span} */ span) => (span === this.spans.at(-1) && most - span.end < 4 ? most : span.end);
    const stops = this.spans.map((span) => `var(--line) 0 ${percent(span.start)}, var(--accent) 0 ${percent(end(span))}`);
    this.slider.style.setProperty("--stored", `linear-gradient(to right, ${[...stops, "var(--line) 0 100%"].join(", ")})`);
  }
}
