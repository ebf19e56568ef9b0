// What the node says of its channels. When a picture stops, that tells a dead source from a dead link.

import { Refusal, ask, url } from "./node.js";
import { pageNow } from "./time.js";

/**
 * @typedef {object} Listing
 * @property {string} name
 * @property {string} title
 * @property {string} number
 * @property {?string} group
 * @property {?string} logo
 * @property {boolean} has_picture
 * @property {boolean} is_camera
 * @property {boolean} is_recorded
 * @property {"on" | "off" | "idle"} signal
 * @property {?import("./guide.js").Programme} now
 * @property {?import("./guide.js").Programme} next
 * @property {number} [demo_rate]
 */

/** @typedef {Listing["signal"] | "unreachable" | "unknown"} Report */

export const MOST_IN_GRID = 16;
/** In seconds: a node that takes longer to answer counts as out of reach, and a request that takes longer is given up. */
const OVERDUE = 1.5;
const PATIENCE = 4;

/** @param {string[]} names None for all. @param {RequestInit} options @returns {Promise<Listing[]>} */
export async function listings(names = [], options = {}) {
  return (await ask(url("api/v1/lineup", { name: names }), options)).json();
}

/** Of the channels that a page plays. They share each request. */
export class Lineup {
  /** @param {string[]} names */
  constructor(names) {
    this.names = names;
    /** @type {Map<string, Listing>} */
    this.channels = new Map();
    /** @type {?Promise<void>} */
    this.pending = null;
    this.askedAt = -Infinity;
    /** Of the last request that has ended. */
    this.last = { askedAt: -Infinity, wasAnswered: false };
  }

  /** Asks again, unless it has within so many seconds. It never throws. @param {number} interval */
  async refresh(interval = 0) {
    if (!this.pending && pageNow() - this.askedAt >= interval) this.pending = this.request();
    await this.pending;
  }

  async request() {
    this.askedAt = pageNow();
    let wasAnswered = true;
    try {
      const told = await listings(this.names, { signal: AbortSignal.timeout(1000 * PATIENCE) });
      this.channels = new Map(told.map((channel) => [channel.name, channel]));
    } catch (error) {
      wasAnswered = error instanceof Refusal;
    }
    this.last = { askedAt: this.askedAt, wasAnswered };
    this.pending = null;
  }

  /** By what was asked since that time of the page's. @param {string} name @param {number} since @returns {Report} */
  report(name, since) {
    if (this.pending && this.askedAt >= since && pageNow() - this.askedAt > OVERDUE) return "unreachable";
    if (this.last.askedAt < since) return "unknown";
    if (!this.last.wasAnswered) return "unreachable";
    return this.channels.get(name)?.signal ?? "unknown";
  }
}
