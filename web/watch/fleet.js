// Moves the page to another node of the fleet when its own fails.

import { HOME, ask, currentNode, moveTo, url } from "./node.js";

const REFRESH_MS = 5000;
/** A token that is in the page's path goes along. */
const TOKEN_PATH = HOME.match(/\/(t\/[^/]+\/)$/)?.[1] ?? "";

export class Fleet {
  /** @param {string} name The channel's, as it is in a URL. */
  constructor(name) {
    this.name = name;
    /** The nodes that have the channel, best first. Empty without a fleet. @type {string[]} */
    this.nodes = [];
    /** Those that have failed since the last picture came. @type {Set<string>} */
    this.failed = new Set();
    this.timer = 0;
  }

  /** Learns the nodes, and goes on doing so while there is a fleet. */
  async refresh() {
    clearTimeout(this.timer);
    try {
      const answer = await ask(url(`api/v1/lineup/${this.name}/nodes`), { signal: AbortSignal.timeout(REFRESH_MS) });
      const told = /** @type {string[]} */ (await answer.json()).map((node) => `${node}/${TOKEN_PATH}`);
      // A node that has lost its broker knows only itself.
      this.nodes = told.length === 1 ? [...new Set([...told, ...this.nodes])] : told;
    } catch {
      // The last list is the best that there is.
    }
    clearTimeout(this.timer);
    if (this.nodes.length > 0) this.timer = setTimeout(() => this.refresh(), REFRESH_MS);
  }

  /** The current node has begun to send. */
  settle() {
    this.failed.clear();
    this.refresh();
  }

  get knowsOthers() {
    return this.nodes.some((node) => node !== currentNode());
  }

  /**
   * Whether another node may give a stream that the current one has not. Only the page's own node has the last word, and not
   * on a channel that others still have.
   * @param {?import("./node.js").Refusal} refusal Null if it gave no answer.
   */
  mayDoBetter(refusal) {
    if (!refusal?.isFinal || currentNode() !== HOME) return true;
    return refusal.status === 404 && this.knowsOthers;
  }

  /** Gives the current node up. Returns whether there is another that has not failed too. */
  move() {
    this.failed.add(currentNode());
    const next = [...this.nodes, HOME].find((node) => !this.failed.has(node));
    if (!next) this.failed.clear();
    moveTo(next ?? HOME);
    return Boolean(next);
  }
}
