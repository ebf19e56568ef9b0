// Something that the viewer sets at the node, such as a focal area. The node is told until it has heard the last value.

import { Refusal, post } from "./node.js";
import { sleep } from "./time.js";

/** In seconds. */
const RETRY_INTERVAL = 1;

export class Setting {
  /** @param {string} path Of the route that takes it. */
  constructor(path) {
    this.path = path;
    /** Null while the viewer has left it alone. Then it may be someone else's to set. @type {?object} */
    this.value = null;
    this.isOwed = false;
    this.isTelling = false;
  }

  /** @param {object} value */
  set(value) {
    this.value = value;
    this.tell();
  }

  /** A node that begins a stream may not know it. One request goes at a time, so that none overtakes a later one. */
  async tell() {
    this.isOwed = this.value !== null;
    if (this.isTelling) return;
    this.isTelling = true;
    while (this.isOwed) {
      this.isOwed = false;
      try {
        await post(this.path, this.value);
      } catch (error) {
        if (error instanceof Refusal && error.isFinal) continue;
        this.isOwed = true;
        await sleep(RETRY_INTERVAL);
      }
    }
    this.isTelling = false;
  }
}
