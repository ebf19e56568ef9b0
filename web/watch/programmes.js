// What is on and what is next, and the way to a recorded programme's start. Times are Unix seconds.

import { find, write } from "./dom.js";
import { Guide, headline, listedTime } from "./guide.js";
import { Menu } from "./menu.js";

/** A picture that is shown for a time may be so many seconds before it. */
const SLACK = 0.5;

export class Programmes {
  /** @param {import("./viewer.js").Viewer} viewer */
  constructor(viewer) {
    this.viewer = viewer;
    this.playhead = viewer.setup.playhead;
    this.guide = new Guide(this.playhead.recording);
    this.menu = new Menu("#programmes", (start) => this.play(this.guide.programmes.find((own) => String(own.start) === start)));
    /** Of the picture on show. @type {?import("./guide.js").Programme} */
    this.current = null;
    /** The menu is made anew only when this changes, since writing dates is slow. */
    this.listed = { key: "", choices: [{ label: "", value: "" }] };
    find("#restart").onclick = () => this.play(this.current);
  }

  /** @param {import("./guide.js").Programme | null | undefined} programme */
  play(programme) {
    const start = programme ? this.guide.recordedFrom(programme) : null;
    if (start !== null) this.playhead.seek(start, 1);
  }

  /** Wants a call ten times a second. */
  tick() {
    const { playhead, guide } = this;
    const { listing } = this.viewer;
    if (listing?.is_recorded) guide.refresh(listing.now);
    const goesByListing = playhead.isLive && guide.programmes.length === 0;
    const { now = null, next = null } = (goesByListing ? listing : guide.at(playhead.position + SLACK)) ?? {};
    this.current = now;
    find("#on-air").hidden = !now && !next;
    write(find("#programme-title"), now?.title ?? "");
    write(find("#programme-times"), now ? `${listedTime(now.start)} – ${listedTime(now.stop)}` : "");
    write(find("#programme-description"), now?.description ?? "");
    write(find("#programme-next"), next ? `Next: ${headline(next)}` : "");
    find("#restart").hidden = !now || guide.recordedFrom(now) !== now.start;
    this.showMenu();
  }

  /** The newest first. */
  showMenu() {
    const { guide, listed } = this;
    const recorded = guide.programmes.filter((own) => guide.recordedFrom(own) !== null).reverse();
    const isWhole = (/** @type {import("./guide.js").Programme} */ own) => guide.recordedFrom(own) === own.start;
    const key = recorded.map((own) => `${own.start} ${own.title} ${isWhole(own)}`).join();
    if (key !== listed.key) {
      const choices = recorded.map((own) => ({ label: headline(own) + (isWhole(own) ? "" : " (start not recorded)"), value: String(own.start) }));
      this.listed = { key, choices: [{ label: "Programmes…", value: "" }, ...choices] };
    }
    // It rests on its heading, so that the programme on show can be chosen too. Arrow keys must be able to go on from a choice.
    const isInUse = this.menu.select.matches(":focus-visible");
    this.menu.show(this.listed.choices, isInUse ? this.menu.select.value : "");
  }
}
