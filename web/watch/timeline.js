// The controls of a recorded channel. Times are in seconds.

import { Cut } from "./cut.js";
import { enable, find, write } from "./dom.js";
import { brief, nodeNow, pageNow, timeOfDay } from "./time.js";

const SKIP = 10;
/** Between the pictures that are shown while the thumb is dragged. */
const SCRUB_INTERVAL = 0.35;
/** A thumb that is let go so near the right end, as a share of the slider, means live. */
const LIVE_SHARE = 0.005;
/** The button that each key stands for. @type {Record<string, string>} */
const KEYS = { k: "#pause", j: "#earlier", l: "#later", ",": "#previous", ".": "#next" };

export class Timeline {
  /** @param {import("./viewer.js").Viewer} viewer @param {import("./guide.js").Guide} guide */
  constructor(viewer, guide) {
    this.viewer = viewer;
    this.guide = guide;
    this.playhead = viewer.setup.playhead;
    this.recording = this.playhead.recording;
    this.slider = /** @type {HTMLInputElement} */ (find("#position"));
    this.speeds = /** @type {HTMLSelectElement} */ (find("#speed"));
    this.cut = new Cut(viewer);
    /** What the menu was last set to. It is left alone otherwise, since it may be open. */
    this.shownSpeed = 1;
    /** While the thumb is held: the speed to go on at, and the last picture that was asked for. @type {?{speed: number, soughtAt: number, sought: number}} */
    this.scrub = null;
    this.listen();
  }

  listen() {
    const { playhead, slider, speeds } = this;
    const { screen } = this.viewer.setup;
    find("#pause").onclick = () => (screen.isHeld && playhead.speed !== 0 ? screen.play() : this.act(() => playhead.togglePause()));
    find("#earlier").onclick = () => this.act(() => playhead.skip(-SKIP));
    find("#later").onclick = () => this.act(() => playhead.skip(SKIP));
    find("#previous").onclick = () => this.act(() => playhead.step(-1));
    find("#next").onclick = () => this.act(() => playhead.step(1));
    speeds.onchange = () => {
      this.shownSpeed = Number(speeds.value);
      this.act(() => playhead.seek(playhead.position, this.shownSpeed));
    };
    slider.oninput = () => (this.scrub ??= { speed: playhead.speed, soughtAt: pageNow(), sought: NaN });
    // There is no `change` if the thumb is let go where it was taken.
    for (const name of ["change", "pointerup", "pointercancel", "blur"]) slider.addEventListener(name, () => this.endScrub());
  }

  /** Each move counts from the very picture on show. @param {() => void} move */
  act(move) {
    this.viewer.look();
    move();
  }

  /** @param {string} key */
  press(key) {
    const button = KEYS[key] && find(KEYS[key]);
    if (button && !button.closest("[hidden]")) button.click();
  }

  previewScrub() {
    const { scrub, slider } = this;
    if (!scrub || this.recording.frameSeconds === null) return;
    if (scrub.sought === slider.valueAsNumber || pageNow() - scrub.soughtAt < SCRUB_INTERVAL) return;
    scrub.sought = slider.valueAsNumber;
    scrub.soughtAt = pageNow();
    this.playhead.seek(scrub.sought, 0);
  }

  endScrub() {
    const { scrub, slider, playhead } = this;
    if (!scrub) return;
    this.scrub = null;
    if (this.share(slider.valueAsNumber) > 1 - LIVE_SHARE) playhead.goLive();
    else playhead.seek(slider.valueAsNumber, scrub.speed);
  }

  /** How far along the slider a time is. @param {number} time */
  share(time) {
    const least = Number(this.slider.min);
    return (time - least) / Math.max(Number(this.slider.max) - least, 1);
  }

  /** Wants a call ten times a second. */
  tick() {
    const isRecorded = this.viewer.listing?.is_recorded ?? false;
    if (isRecorded) this.recording.refresh();
    find("#recording").hidden = !isRecorded || this.recording.isEmpty;
    if (find("#recording").hidden) return;
    this.previewScrub();
    this.showPosition();
    this.showButtons();
    this.showSpeed();
    this.cut.tick();
    this.paint();
  }

  showPosition() {
    const { playhead, slider, scrub } = this;
    const now = nodeNow();
    const isLive = playhead.isLive && this.viewer.state !== "late";
    if (!scrub) {
      slider.min = String(this.recording.oldest);
      slider.max = String(now);
      slider.value = String(isLive ? now : playhead.position);
    }
    const time = scrub ? slider.valueAsNumber : playhead.position;
    const label = this.viewer.state === "live" && !scrub ? timeOfDay(time) : `${timeOfDay(time)} · −${brief(Math.max(0, now - time))}`;
    write(find("#clock"), label);
    slider.setAttribute("aria-valuetext", label);
  }

  showButtons() {
    const { playhead } = this;
    const playLabel = playhead.hasEnded ? "Replay" : "Play";
    const isStopped = playhead.hasEnded || playhead.speed === 0 || this.viewer.setup.screen.isHeld;
    write(find("#pause"), isStopped ? playLabel : "Pause");
    for (const selector of ["#previous", "#next", "#speed"]) find(selector).hidden = this.recording.frameSeconds === null;
    for (const selector of ["#later", "#next"]) enable(selector, !playhead.isLive);
  }

  showSpeed() {
    const { playhead, speeds } = this;
    const speed = playhead.speed || 1;
    for (const choice of speeds.options) choice.disabled = playhead.isLive && Number(choice.value) > 1;
    if (speed === this.shownSpeed) return;
    // A link may ask for any speed.
    if (![...speeds.options].some((choice) => Number(choice.value) === speed)) speeds.add(new Option(`${speed}×`, String(speed)));
    speeds.value = String(speed);
    this.shownSpeed = speed;
  }

  /** What is stored is drawn along the slider, so gaps show. The stretch to save and the starts of programmes lie over that. */
  paint() {
    const { spans, latest } = this.recording;
    const stored = spans.map((span) => (span === spans.at(-1) ? { start: span.start, end: latest } : span));
    this.slider.style.setProperty("--stored", this.gradient(stored, "var(--accent)", "var(--line)"));
    this.slider.style.setProperty("--cut", this.gradient(this.cut.span ? [this.cut.span] : [], "var(--warn)", "transparent"));
    const starts = this.guide.programmes.map(({ start }) => this.share(start)).filter((share) => share > 0 && share < 1);
    const notches = starts.map((share) => `transparent 0 calc(${100 * share}% - 1px), var(--text) 0 calc(${100 * share}% + 1px)`);
    this.slider.style.setProperty("--starts", `linear-gradient(to right, ${[...notches, "transparent 0 100%"].join(", ")})`);
  }

  /** @param {import("./recording.js").Span[]} spans @param {string} inside @param {string} outside */
  gradient(spans, inside, outside) {
    const percent = (/** @type {number} */ time) => `${100 * this.share(time)}%`;
    const stops = spans.map((span) => `${outside} 0 ${percent(span.start)}, ${inside} 0 ${percent(span.end)}`);
    return `linear-gradient(to right, ${[...stops, `${outside} 0 100%`].join(", ")})`;
  }
}
