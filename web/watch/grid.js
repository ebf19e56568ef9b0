// The page that plays several live channels at once.

import { gridNames, isOff, option } from "./address.js";
import { overSocket } from "./carriers.js";
import { find, write } from "./dom.js";
import { Lineup, MOST_IN_GRID } from "./lineup.js";
import { randomKey, url } from "./node.js";
import { Playhead } from "./playhead.js";
import { Recording } from "./recording.js";
import { Screen } from "./screen.js";
import { LABELS } from "./state.js";
import { Viewer } from "./viewer.js";

const TICK_MS = 100;
/** The shape that the layout expects of a picture. */
const ASPECT = 16 / 9;

const grid = find("#grid");
const template = /** @type {HTMLTemplateElement} */ (find("#cell"));

/** Its streams share the browser's link. A link to the page may name a group that other pages are in too. */
const group = option("group") || randomKey();

class Cell {
  /** @param {string} name @param {Lineup} lineup */
  constructor(name, lineup) {
    this.name = name;
    this.element = find(".cell", /** @type {DocumentFragment} */ (template.content.cloneNode(true)));
    this.screen = new Screen(this.element);
    const playhead = new Playhead(new Recording(name), null);
    this.viewer = new Viewer({ name, key: randomKey(), screen: this.screen, playhead, lineup, carrier: overSocket, group });
    const { video } = this.screen;
    video.muted = true;
    this.part(".open").setAttribute("href", url(`watch/${encodeURIComponent(name)}`));
    this.part(".sound").onclick = () => (video.muted = !video.muted);
    this.part(".enlarge").onclick = () => this.tap();
  }

  /** @param {string} selector */
  part(selector) {
    return find(selector, this.element);
  }

  get isLarge() {
    return this.element.classList.contains("large");
  }

  tap() {
    const held = cells.filter((cell) => cell.screen.isHeld);
    held.forEach((cell) => cell.screen.play());
    if (this.viewer.refusal?.isAccountBusy) this.viewer.steer();
    if (held.length === 0) enlarge(this.isLarge ? null : this);
  }

  tick() {
    const { viewer, screen } = this;
    viewer.tick();
    const title = viewer.listing?.title ?? this.name;
    this.element.dataset.state = viewer.state;
    write(this.part(".title"), title);
    write(this.part(".state"), LABELS[viewer.state]);
    write(this.part(".message"), viewer.message);
    write(this.part(".sound"), screen.video.muted ? "Sound on" : "Mute");
    this.part(".sound").hidden = !viewer.sight?.hasSound;
    this.part(".radio").hidden = viewer.sight?.hasVideo ?? true;
    this.part(".enlarge").setAttribute("aria-label", `Enlarge ${title}`);
  }
}

/** The others play on behind it, and only it may have sound. @param {?Cell} chosen */
function enlarge(chosen) {
  for (const cell of cells) {
    cell.element.classList.toggle("large", cell === chosen);
    cell.element.inert = chosen !== null && cell !== chosen;
    cell.part(".enlarge").setAttribute("aria-pressed", String(cell === chosen));
    cell.screen.video.muted = true;
  }
}

/** With the number of columns that makes the pictures largest. */
function layOut() {
  const pictureWidth = (/** @type {number} */ columns) =>
    Math.min(grid.clientWidth / columns, (ASPECT * grid.clientHeight) / Math.ceil(cells.length / columns));
  const choices = cells.map((_, index) => index + 1);
  const best = choices.reduce((best, columns) => (pictureWidth(columns) > pictureWidth(best) ? columns : best), 1);
  grid.style.setProperty("--columns", String(best));
}

const asked = gridNames();
const names = asked.slice(0, MOST_IN_GRID);
const lineup = new Lineup(names);
const cells = names.map((name) => new Cell(name, lineup));

document.documentElement.classList.toggle("embedded", window.top !== window || isOff("controls"));
document.documentElement.classList.toggle("bare", isOff("controls"));
find("#back").setAttribute("href", url("watch"));
if (asked.length === 0) write(find("#notice"), "The link names no channel. Write it like /watch?grid=door,yard.");
if (asked.length > MOST_IN_GRID) write(find("#notice"), `A grid has at most ${MOST_IN_GRID} channels. These are the first of ${asked.length}.`);
grid.append(...cells.map((cell) => cell.element));
document.onkeydown = (event) => void (event.key === "Escape" && enlarge(null));
new ResizeObserver(layOut).observe(grid);
setInterval(() => cells.forEach((cell) => cell.tick()), TICK_MS);
cells.forEach((cell) => cell.viewer.run());
