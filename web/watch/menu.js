// A `select` element whose choices change while the page runs.

import { find } from "./dom.js";

export class Menu {
  /** @param {string} selector @param {(value: string) => void} choose */
  constructor(selector, choose) {
    this.select = /** @type {HTMLSelectElement} */ (find(selector));
    this.choose = choose;
    /** What it was last given. It is left alone otherwise, since it may be open. */
    this.shown = { choices: "", value: "" };
    this.select.onchange = () => this.take(this.select.value);
  }

  /** @param {string} value */
  take(value) {
    this.shown.value = value;
    this.select.value = value;
    this.choose(value);
  }

  /** It is hidden with fewer than two. @param {{label: string, value: string}[]} choices @param {string} value */
  show(choices, value) {
    const { select, shown } = this;
    this.shown = { choices: JSON.stringify(choices), value };
    const isNew = shown.choices !== this.shown.choices;
    if (isNew) select.replaceChildren(...choices.map((choice) => new Option(choice.label, choice.value)));
    if (isNew || shown.value !== value) select.value = value;
    select.hidden = choices.length < 2;
  }

  /** After the last comes the first. */
  chooseNext() {
    const { hidden, options, selectedIndex } = this.select;
    if (!hidden) this.take(options[(selectedIndex + 1) % options.length].value);
  }
}
