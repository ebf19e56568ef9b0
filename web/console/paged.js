// A long list, of which the daemon gives one page at a time, filtered and sorted.

import { messageOf } from "./api.js";
import { element, input, make, write } from "./dom.js";
import { grouped } from "./format.js";
import { repeat } from "./repeat.js";
import { keyedRows, tableRow } from "./rows.js";

const PAGE_LENGTH = 25;
const REFRESH_MS = 1000;
/** A search waits so long for the next key. */
const TYPING_MS = 150;

/**
 * @template T
 * @typedef {object} ListPlan
 * @property {string} id Of the table's body. Its filter and its choice of order have `-filter` and `-sort` after that.
 * @property {(query: Record<string, string>) => Promise<import("./types.js").Page<T>>} load
 * @property {(item: T) => string} keyOf
 * @property {import("./rows.js").Column<T>[]} columns
 * @property {string} emptiness What to say if it has nothing, with no filter.
 */

/** @template T */
export class PagedList {
  #plan;
  #filter;
  #sort;
  #table;
  #showRows;
  #note = make("p", { className: "quiet" });
  #buttons;
  #offset = 0;
  #total = 0;
  /** Answers may come out of order, and only that to the newest request counts. */
  #requests = 0;
  #typing = 0;

  /** @param {ListPlan<T>} plan */
  constructor(plan) {
    this.#plan = plan;
    this.#filter = input(`${plan.id}-filter`);
    this.#sort = /** @type {?HTMLSelectElement} */ (document.getElementById(`${plan.id}-sort`));
    this.#table = /** @type {HTMLElement} */ (element(plan.id).parentElement);
    this.#showRows = keyedRows(element(plan.id), plan.keyOf, tableRow(plan.columns));
    this.#buttons = {
      first: this.#pageButton("First", () => 0),
      previous: this.#pageButton("Previous", () => this.#offset - PAGE_LENGTH),
      next: this.#pageButton("Next", () => this.#offset + PAGE_LENGTH),
      last: this.#pageButton("Last", () => this.#lastOffset()),
    };
    this.#note.id = `${plan.id}-note`;
    this.#table.hidden = true;
    this.#table.after(make("div", { className: "row pager" }, this.#note, ...Object.values(this.#buttons)));
    this.#filter.oninput = () => {
      history.replaceState(null, "", `#${plan.id}/${encodeURIComponent(this.#filter.value)}`);
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => this.#turnTo(0), TYPING_MS);
    };
    this.#sort?.addEventListener("change", () => this.#turnTo(0));
  }

  /**
   * Keeps it up to date until the signal comes.
   * @param {string} filter From the page's address. If it is empty, the list is as it was left.
   * @param {AbortSignal} signal
   */
  open(filter, signal) {
    if (filter) {
      this.#filter.value = filter;
      this.#offset = 0;
    }
    repeat(REFRESH_MS, signal, () => this.#refresh());
  }

  /**
   * @param {string} words
   * @param {() => number} offset
   */
  #pageButton(words, offset) {
    const id = `${this.#plan.id}-${words.toLowerCase()}`;
    return make("button", { id, hidden: true, onclick: () => this.#turnTo(offset()) }, words);
  }

  #lastOffset() {
    return Math.max(0, Math.ceil(this.#total / PAGE_LENGTH) - 1) * PAGE_LENGTH;
  }

  /** @param {number} offset */
  #turnTo(offset) {
    this.#offset = Math.max(0, offset);
    this.#refresh();
  }

  async #refresh() {
    this.#requests += 1;
    const request = this.#requests;
    const query = { q: this.#filter.value, offset: `${this.#offset}`, limit: `${PAGE_LENGTH}` };
    try {
      const page = await this.#plan.load(this.#sort ? { ...query, sort: this.#sort.value } : query);
      if (request === this.#requests) this.#show(page);
    } catch (error) {
      if (request === this.#requests) write(this.#note, messageOf(error));
    }
  }

  /** @param {import("./types.js").Page<T>} page */
  #show({ items, total }) {
    this.#total = total;
    if (this.#offset > this.#lastOffset()) return this.#turnTo(this.#lastOffset());
    this.#table.hidden = total === 0;
    this.#showRows(items);
    const { first, previous, next, last } = this.#buttons;
    for (const back of [first, previous]) back.disabled = this.#offset === 0;
    for (const onward of [next, last]) onward.disabled = this.#offset === this.#lastOffset();
    for (const button of [first, previous, next, last]) button.hidden = total <= PAGE_LENGTH;
    const emptiness = this.#filter.value.trim() ? "Nothing matches the filter." : this.#plan.emptiness;
    const range = `${grouped(this.#offset + 1)} to ${grouped(this.#offset + items.length)} of ${grouped(total)}`;
    write(this.#note, total === 0 ? emptiness : range);
  }
}
