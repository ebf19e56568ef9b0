// Focal areas on the pictures, edited by mouse, touch or keyboard.

import { get, poster, repeat } from "./api.js";
import { byId, element, input, make, write } from "./dom.js";

/** @typedef {import("./api.js").Area} Area */

const MOST_AREAS = 64;
/** In percent. */
const SMALLEST = 2;
/** After an edit, the daemon's own account of the areas is ignored for this long, since it may be older. */
const SETTLING_MS = 600;
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [-2, 0], ArrowRight: [2, 0], ArrowUp: [0, -2], ArrowDown: [0, 2] };
/** @type {Record<string, string>} */
const HINTS = {
  normal: "This viewer has the source untouched, so areas have nothing to improve until its link narrows.",
  frugal: "Drag to add an area, move it, or resize it by a corner. Keys: arrows move, Shift and arrows resize, 0 to 8 set the level, Delete removes.",
  unfocusable: "Only video that is requantised takes focal areas.",
  gone: "",
};

/**
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
const clamp = (value, least, most) => Math.round(100 * Math.min(Math.max(value, least), most)) / 100;

/**
 * @param {Area} area
 * @param {number} across
 * @param {number} down
 * @returns {Area}
 */
function moved(area, across, down) {
  const [x, y] = [clamp(across, -area.x0, 100 - area.x1), clamp(down, -area.y0, 100 - area.y1)];
  return { ...area, x0: clamp(area.x0 + x, 0, 100), y0: clamp(area.y0 + y, 0, 100), x1: clamp(area.x1 + x, 0, 100), y1: clamp(area.y1 + y, 0, 100) };
}

/**
 * @param {Area} area
 * @param {number[]} corner
 * @param {number[]} opposite
 * @returns {Area}
 */
function spanning(area, corner, opposite) {
  const [[x0, x1], [y0, y1]] = [0, 1].map((axis) => {
    const from = clamp(Math.min(corner[axis], opposite[axis]), 0, 100 - SMALLEST);
    return [from, clamp(Math.max(corner[axis], opposite[axis]), from + SMALLEST, 100)];
  });
  return { ...area, x0, y0, x1, y1 };
}

export class Editor {
  /** @type {Area[]} */
  #areas = [];
  #selected = -1;
  /** What the pointer's place does while it is down. @type {((place: number[]) => void) | null} */
  #drag = null;
  #edited = -Infinity;
  #fault = "";
  #post;
  #stages = ["source-stage", "received-stage"].map(element);
  #tools = byId("tools", HTMLFieldSetElement);

  /**
   * @param {string} path
   * @param {AbortSignal} signal
   */
  constructor(path, signal) {
    this.#post = poster(path, (error) => (this.#fault = error.message));
    for (const stage of this.#stages) {
      stage.onpointerdown = (event) => this.#press(stage, event);
      stage.onpointermove = (event) => this.#point(this.#place(stage, event));
      stage.onpointerup = stage.onpointercancel = () => (this.#drag = null);
    }
    element("add").onclick = () => {
      this.#add(moved({ x0: 35, y0: 30, x1: 65, y1: 70, level: 0 }, 3 * this.#areas.length, 3 * this.#areas.length));
      this.#focus();
    };
    element("remove").onclick = () => this.#remove();
    input("level").oninput = () => this.#change((area) => ({ ...area, level: input("level").valueAsNumber }));
    input("follow").onchange = () => this.#change((area) => ({ ...area, follow: input("follow").checked }));
    input("pointer").checked = false;
    this.#show();
    repeat(200, async () => {
      const { areas } = await get(path);
      if (signal.aborted || this.#drag || performance.now() - this.#edited < SETTLING_MS) return;
      [this.#areas, this.#selected] = [areas, Math.min(Math.max(this.#selected, 0), areas.length - 1)];
      this.#show();
    }, () => {}, signal);
  }

  /** @param {string} state The viewer's mode, or why it takes no areas. */
  explain(state) {
    this.#tools.disabled = state === "unfocusable" || state === "gone";
    write(element("hint"), this.#fault || HINTS[state]);
  }

  /**
   * @param {HTMLElement} stage
   * @param {PointerEvent} event
   */
  #place(stage, event) {
    const { left, top, width, height } = stage.getBoundingClientRect();
    return [(100 * (event.clientX - left)) / width, (100 * (event.clientY - top)) / height];
  }

  /**
   * @param {HTMLElement} stage
   * @param {PointerEvent} event
   */
  #press(stage, event) {
    if (event.button !== 0 || this.#tools.disabled || !(event.target instanceof HTMLElement)) return;
    event.preventDefault();
    const [start, grip] = [this.#place(stage, event), event.target.dataset.grip];
    if (input("pointer").checked) return this.#point(start);
    stage.setPointerCapture(event.pointerId);
    const at = this.#boxes(stage).findIndex((box) => box.contains(/** @type {Node} */ (event.target)));
    const before = this.#areas[at];
    if (!before) {
      // A new area begins only once the pointer has moved, so that a stray click adds none.
      this.#drag = (place) => {
        if (Math.hypot(place[0] - start[0], place[1] - start[1]) < SMALLEST || !this.#add(spanning({ x0: 0, y0: 0, x1: 0, y1: 0, level: 0 }, start, place))) return;
        this.#drag = (corner) => this.#change((area) => spanning(area, start, corner));
        this.#focus();
      };
      return;
    }
    const fixed = [grip?.startsWith("x0") ? before.x1 : before.x0, grip?.endsWith("y0") ? before.y1 : before.y0];
    this.#drag = (place) => this.#change(() => (grip ? spanning(before, fixed, place) : moved(before, place[0] - start[0], place[1] - start[1])));
    this.#selected = at;
    this.#show();
    this.#focus();
  }

  /** @param {number[]} place */
  #point(place) {
    if (this.#drag || !input("pointer").checked || this.#tools.disabled) return this.#drag?.(place);
    if (this.#selected < 0) this.#add({ x0: 0, y0: 0, x1: 24, y1: 34, level: 0 });
    this.#change((area) => ({ ...moved(area, place[0] - (area.x0 + area.x1) / 2, place[1] - (area.y0 + area.y1) / 2), follow: false }));
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const [across, down] = ARROWS[event.key] ?? [];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (across !== undefined) {
      this.#change((area) => (event.shiftKey ? spanning(area, [area.x0, area.y0], [Math.max(area.x0, area.x1 + across), Math.max(area.y0, area.y1 + down)]) : moved(area, across, down)));
    } else if (/^[0-8]$/.test(event.key)) {
      this.#change((area) => ({ ...area, level: Number(event.key) }));
    } else if (event.key === "Delete" || event.key === "Backspace") {
      this.#remove();
    } else {
      return;
    }
    event.preventDefault();
  }

  /** Returns whether there was room. @param {Area} area */
  #add(area) {
    if (this.#areas.length >= MOST_AREAS) {
      this.#fault = `A viewer can have ${MOST_AREAS} areas at most.`;
      return false;
    }
    this.#selected = this.#areas.push({ ...area, level: input("level").valueAsNumber }) - 1;
    this.#commit();
    return true;
  }

  #remove() {
    this.#areas.splice(this.#selected, 1);
    [this.#selected, this.#drag, input("pointer").checked] = [this.#areas.length - 1, null, false];
    this.#commit();
    this.#focus();
  }

  /** @param {(area: Area) => Area} change Of the selected area, if there is one. */
  #change(change) {
    if (this.#selected < 0) return this.#show();
    this.#areas[this.#selected] = change(this.#areas[this.#selected]);
    this.#commit();
  }

  #commit() {
    [this.#edited, this.#fault] = [performance.now(), ""];
    this.#post({ areas: this.#areas });
    this.#show();
  }

  /** @param {HTMLElement} stage */
  #boxes(stage) {
    return [...stage.querySelectorAll("div")];
  }

  #focus() {
    (this.#boxes(this.#stages[1])[this.#selected] ?? element("add")).focus({ preventScroll: true });
  }

  #show() {
    for (const stage of this.#stages) {
      const boxes = this.#boxes(stage);
      boxes.splice(this.#areas.length).forEach((box) => box.remove());
      this.#areas.forEach(({ x0, y0, x1, y1, level, follow }, at) => {
        const box = boxes[at] ?? stage.appendChild(this.#box(stage === this.#stages[1], at));
        Object.assign(box.style, { left: `${x0}%`, top: `${y0}%`, width: `${x1 - x0}%`, height: `${y1 - y0}%` });
        box.className = at === this.#selected ? "area selected" : "area";
        box.ariaLabel = `Area ${at + 1}, level ${level}, from ${Math.round(x0)}, ${Math.round(y0)} to ${Math.round(x1)}, ${Math.round(y1)} percent`;
        write(box.children[0], `level ${level}${follow ? ", following" : ""}`);
      });
    }
    const area = this.#areas[this.#selected];
    if (area) input("level").valueAsNumber = area.level;
    write(element("level-value"), input("level").value);
    input("follow").checked = area?.follow ?? false;
    input("follow").disabled = byId("remove", HTMLButtonElement).disabled = !area;
  }

  /**
   * @param {boolean} takesKeys
   * @param {number} at
   */
  #box(takesKeys, at) {
    const grips = ["x0y0", "x1y0", "x0y1", "x1y1"].map((corner) => {
      const grip = make("i");
      grip.dataset.grip = corner;
      return grip;
    });
    const box = make("div", takesKeys ? { tabIndex: 0, role: "application" } : { ariaHidden: "true" }, make("b"), ...grips);
    box.onkeydown = (event) => this.#key(event);
    box.onfocus = () => {
      this.#selected = at;
      this.#show();
    };
    return box;
  }
}
