// A viewer's or a channel's own focal areas, edited by mouse, touch or keyboard.

import { get, messageOf, poster } from "./api.js";
import { boxesOn, drawOwnAreas } from "./boxes.js";
import { button, byId, element, input, select, write } from "./dom.js";
import { duration } from "./format.js";
import { centred, grown, moved, placeOf, SMALLEST, spanning } from "./geometry.js";
import { notify } from "./notices.js";
import { repeat } from "./repeat.js";

/**
 * @typedef {import("./types.js").Area} Area
 * @typedef {import("./geometry.js").Point} Point
 */

const MOST_AREAS = 64;
const REFRESH_MS = 200;
/** After an edit, the daemon's own account of the areas is ignored for this long, since it may be older. */
const SETTLING_MS = 600;
/** In percent: a new area, how far each further one is set off from it, and one that is to follow the pointer. */
const NEW_AREA = { x0: 35, y0: 30, x1: 65, y1: 70, level: 0 };
const NEW_AREA_SHIFT = 3;
const POINTER_AREA = { x0: 0, y0: 0, x1: 24, y1: 34, level: 0 };
/** @type {Record<string, Point>} */
const ARROWS = { ArrowLeft: { x: -2, y: 0 }, ArrowRight: { x: 2, y: 0 }, ArrowUp: { x: 0, y: -2 }, ArrowDown: { x: 0, y: 2 } };
/** @type {Record<string, number>} */
const SELECTION_STEPS = { PageUp: -1, PageDown: 1 };

export const HOW_TO_EDIT = "Drag to add, move or resize an area. Keys: arrows move, Shift and arrows resize, 0 to 8 set the level, Page Down selects the next, Delete removes.";

export class Editor {
  /** @type {Area[]} */
  #areas = [];
  /** When they lapse, by `performance.now()`. An edit leaves that as it is. */
  #expiresAt = Infinity;
  #selected = -1;
  /** What the pointer's place does while it is down. @type {?(place: Point) => void} */
  #drag = null;
  #editedAt = -Infinity;
  /** An edit before the daemon's areas are known would wipe those out. */
  #hasLoaded = false;
  #isUsable = false;
  #post;
  #stages;
  #tools = byId("tools", HTMLFieldSetElement);
  /** Those of a detector, which come with a channel's own. @type {Area[]} */
  detected = [];

  /**
   * @param {string} path
   * @param {{stages: HTMLElement[], toolPlace: HTMLElement}} places The last stage takes the keys.
   * @param {AbortSignal} signal It then takes no more edits.
   */
  constructor(path, { stages, toolPlace }, signal) {
    this.#stages = stages;
    this.#post = poster(path, (error) => notify(`The areas were not changed. ${messageOf(error)}`, { isFault: true }));
    toolPlace.append(element("area-tools"));
    this.#listen(signal);
    signal.addEventListener("abort", () => this.#close());
    input("pointer").checked = false;
    this.explain("", { isUsable: false });
    this.#show();
    repeat(REFRESH_MS, signal, async () => {
      const askedAt = performance.now();
      const set = await get(path);
      if (!signal.aborted) this.#take(set, askedAt);
    });
  }

  get hasAreas() {
    return this.#areas.length > 0;
  }

  /**
   * @param {string} hint
   * @param {{isUsable: boolean}} options
   */
  explain(hint, { isUsable }) {
    this.#isUsable = isUsable;
    this.#tools.disabled = !(isUsable && this.#hasLoaded);
    write(element("hint"), hint);
  }

  /** @param {AbortSignal} signal */
  #listen(signal) {
    const options = { signal };
    for (const stage of this.#stages) {
      stage.addEventListener("pointerdown", (event) => this.#press(stage, event), options);
      stage.addEventListener("pointermove", (event) => this.#point(placeOf(stage, event)), options);
      stage.addEventListener("pointerup", () => this.#release(), options);
      stage.addEventListener("pointercancel", () => this.#release(), options);
      stage.addEventListener("keydown", (event) => this.#key(event), options);
    }
    element("add").addEventListener("click", () => {
      const shift = NEW_AREA_SHIFT * this.#areas.length;
      this.#add(moved(NEW_AREA, { x: shift, y: shift }));
      this.#focus();
    }, options);
    element("remove").addEventListener("click", () => this.#remove(), options);
    select("selected").addEventListener("change", () => this.#select(select("selected").selectedIndex), options);
    input("level").addEventListener("input", () => this.#change((area) => ({ ...area, level: input("level").valueAsNumber })), options);
    input("follow").addEventListener("change", () => this.#change((area) => ({ ...area, follow: input("follow").checked })), options);
  }

  #close() {
    this.#areas = [];
    this.#selected = -1;
    this.#expiresAt = Infinity;
    this.explain("", { isUsable: false });
    this.#show();
  }

  /**
   * @param {import("./types.js").AreaSet} set
   * @param {number} askedAt
   */
  #take({ areas, ttl_ms, detected }, askedAt) {
    this.detected = detected ?? [];
    if (this.#drag || askedAt - this.#editedAt < SETTLING_MS) return;
    this.#hasLoaded = true;
    this.#tools.disabled = !this.#isUsable;
    this.#areas = areas;
    this.#expiresAt = performance.now() + (ttl_ms ?? Infinity);
    this.#select(Math.min(Math.max(this.#selected, 0), areas.length - 1));
  }

  /**
   * @param {HTMLElement} stage
   * @param {PointerEvent} event
   */
  #press(stage, event) {
    const { target } = event;
    if (event.button !== 0 || this.#tools.disabled || !(target instanceof HTMLElement)) return;
    event.preventDefault();
    const start = placeOf(stage, event);
    if (input("pointer").checked) return this.#point(start);
    stage.setPointerCapture(event.pointerId);
    const pressed = boxesOn(stage, "area").findIndex((box) => box.contains(target));
    if (pressed < 0) return this.#beginArea(start);
    const before = this.#areas[pressed];
    const grip = target.matches("i") ? target.className : "";
    const fixed = { x: grip.startsWith("x0") ? before.x1 : before.x0, y: grip.endsWith("y0") ? before.y1 : before.y0 };
    this.#drag = (place) => {
      this.#change(() => (grip ? spanning(before, fixed, place) : moved(before, { x: place.x - start.x, y: place.y - start.y })));
    };
    this.#select(pressed);
    this.#focus();
  }

  /** It begins only once the pointer has moved, so that a stray click adds none. @param {Point} start */
  #beginArea(start) {
    this.#drag = (place) => {
      if (Math.hypot(place.x - start.x, place.y - start.y) < SMALLEST) return;
      const isAdded = this.#add(spanning(NEW_AREA, start, place));
      this.#drag = isAdded ? (corner) => this.#change((area) => spanning(area, start, corner)) : null;
      this.#focus();
    };
  }

  #release() {
    this.#drag = null;
  }

  /** @param {Point} place */
  #point(place) {
    if (this.#drag) return this.#drag(place);
    if (!input("pointer").checked || this.#tools.disabled) return;
    if (this.#selected < 0) this.#add(POINTER_AREA);
    this.#change((area) => ({ ...centred(area, place), follow: false }));
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || this.#tools.disabled) return;
    if (key in ARROWS) {
      this.#change((area) => (event.shiftKey ? grown : moved)(area, ARROWS[key]));
    } else if (key in SELECTION_STEPS) {
      this.#select((this.#selected + SELECTION_STEPS[key] + this.#areas.length) % this.#areas.length);
      this.#focus();
    } else if (/^[0-8]$/.test(key)) {
      this.#change((area) => ({ ...area, level: Number(key) }));
    } else if (key === "Delete" || key === "Backspace") {
      this.#remove();
    } else {
      return;
    }
    event.preventDefault();
  }

  /** Returns whether there was room. @param {Area} area */
  #add(area) {
    if (this.#areas.length >= MOST_AREAS) {
      notify(`There can be ${MOST_AREAS} areas at most.`, { isFault: true });
      return false;
    }
    if (!this.hasAreas) this.#expiresAt = Infinity;
    this.#areas.push({ ...area, level: input("level").valueAsNumber });
    this.#selected = this.#areas.length - 1;
    this.#commit();
    return true;
  }

  #remove() {
    if (this.#selected < 0) return;
    this.#areas.splice(this.#selected, 1);
    this.#selected = Math.min(this.#selected, this.#areas.length - 1);
    this.#drag = null;
    input("pointer").checked = false;
    this.#commit();
    this.#focus();
  }

  /** @param {(area: Area) => Area} change Of the selected area, if there is one. */
  #change(change) {
    if (this.#selected < 0) return this.#show();
    this.#areas[this.#selected] = change(this.#areas[this.#selected]);
    this.#commit();
  }

  /** @param {number} place */
  #select(place) {
    this.#selected = place;
    this.#show();
  }

  #leftMs() {
    return this.hasAreas && this.#expiresAt < Infinity ? Math.max(1, Math.floor(this.#expiresAt - performance.now())) : undefined;
  }

  #commit() {
    this.#editedAt = performance.now();
    this.#post({ areas: this.#areas, ttl_ms: this.#leftMs() });
    this.#show();
  }

  #focus() {
    const boxes = boxesOn(this.#stages[this.#stages.length - 1], "area");
    (boxes[this.#selected] ?? element("add")).focus({ preventScroll: true });
  }

  #show() {
    for (const stage of this.#stages) {
      drawOwnAreas(stage, this.#areas, { selected: this.#selected, takesKeys: stage === this.#stages.at(-1) });
    }
    const choice = select("selected");
    if (choice.length !== this.#areas.length) choice.replaceChildren(...this.#areas.map((_, place) => new Option(`Area ${place + 1}`)));
    if (choice.selectedIndex !== this.#selected) choice.selectedIndex = this.#selected;
    choice.hidden = this.#areas.length < 2;
    const area = this.#areas[this.#selected];
    if (area) input("level").valueAsNumber = area.level;
    write(element("level-value"), input("level").value);
    input("follow").checked = area?.follow ?? false;
    input("follow").disabled = !area;
    button("remove").disabled = !area;
    const leftMs = this.#leftMs();
    write(element("expiry"), leftMs ? `Lapses in ${duration(leftMs / 1000)}` : "");
  }
}
