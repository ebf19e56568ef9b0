// The viewer's own focal area, set by a tap, a drag or the arrow keys. Its corners are percent of the picture.

/** @typedef {{x0: number, y0: number, x1: number, y1: number}} Area */
/** @typedef {{x: number, y: number}} Point */

/** The side of a tap's area, the least side of a dragged one, and the step of a key. */
const TAP = 30;
const LEAST = 4;
const STEP = 5;
/** @type {Record<string, Point>} */
const ARROWS = { ArrowLeft: { x: -1, y: 0 }, ArrowRight: { x: 1, y: 0 }, ArrowUp: { x: 0, y: -1 }, ArrowDown: { x: 0, y: 1 } };

/** @param {number} value @param {number} most */
const within = (value, most) => Math.min(Math.max(value, 0), most);

/** @param {Point} centre @param {number} width @param {number} height @returns {Area} */
function around(centre, width, height) {
  const x0 = within(centre.x - width / 2, 100 - width);
  const y0 = within(centre.y - height / 2, 100 - height);
  return { x0, y0, x1: Math.min(x0 + width, 100), y1: Math.min(y0 + height, 100) };
}

/** @param {Point} a @param {Point} b @returns {Area} */
function between(a, b) {
  const area = { x0: Math.min(a.x, b.x), y0: Math.min(a.y, b.y), x1: Math.max(a.x, b.x), y1: Math.max(a.y, b.y) };
  return Math.min(area.x1 - area.x0, area.y1 - area.y0) < LEAST ? around(b, TAP, TAP) : area;
}

export class Focus {
  /** @param {HTMLElement} glass It lies over the picture. @param {HTMLElement} box @param {() => void} changed */
  constructor(glass, box, changed) {
    this.glass = glass;
    this.box = box;
    this.changed = changed;
    /** @type {?Area} */
    this.area = null;
    /** Where a drag began. @type {?Point} */
    let anchor = null;
    glass.onpointerdown = (event) => {
      if (event.button !== 0) return;
      glass.setPointerCapture(event.pointerId);
      anchor = this.place(event);
    };
    glass.onpointermove = (event) => anchor && this.draw(between(anchor, this.place(event)));
    glass.onpointerup = (event) => {
      if (anchor) this.set(between(anchor, this.place(event)));
      anchor = null;
    };
    glass.onpointercancel = () => {
      anchor = null;
      this.draw(this.area);
    };
    glass.onkeydown = (event) => this.press(event);
  }

  /** @param {PointerEvent} event @returns {Point} */
  place(event) {
    const { left, top, width, height } = this.glass.getBoundingClientRect();
    return { x: within((100 * (event.clientX - left)) / width, 100), y: within((100 * (event.clientY - top)) / height, 100) };
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const way = ARROWS[event.key];
    if (way) {
      const { x0, y0, x1, y1 } = this.area ?? around({ x: 50, y: 50 }, TAP, TAP);
      this.set(around({ x: (x0 + x1) / 2 + STEP * way.x, y: (y0 + y1) / 2 + STEP * way.y }, x1 - x0, y1 - y0));
    } else if (event.key === "Delete" || event.key === "Backspace") {
      this.set(null);
    } else {
      return;
    }
    event.preventDefault();
  }

  /** @param {?Area} area */
  set(area) {
    this.area = area;
    this.draw(area);
    this.changed();
  }

  /** @param {?Area} area */
  draw(area) {
    this.box.hidden = !area;
    if (area) this.box.style.inset = `${area.y0}% ${100 - area.x1}% ${100 - area.y1}% ${area.x0}%`;
  }
}
