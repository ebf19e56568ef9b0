// What the dialogs with forms have in common.

import { ApiError, messageOf } from "./api.js";
import { byId, write } from "./dom.js";

export class FormDialog {
  #dialog;
  #fault;
  /** A slow answer must not reach a form that has since been opened for something else. */
  #showing = new AbortController();
  #isBusy = false;

  /** @param {string} name The ids of its dialog and its form have `-dialog` and `-form` after it. */
  constructor(name) {
    this.#dialog = byId(`${name}-dialog`, HTMLDialogElement);
    this.form = byId(`${name}-form`, HTMLFormElement);
    this.#fault = this.#part(".fault");
    this.#part(".closes").onclick = () => this.close();
    this.form.addEventListener("input", () => this.#clearFault());
    this.form.addEventListener("submit", (event) => event.preventDefault());
  }

  /** @param {string} selector */
  #part(selector) {
    return /** @type {HTMLElement} */ (this.form.querySelector(selector));
  }

  /** @param {string} name */
  field(name) {
    return /** @type {HTMLInputElement} */ (this.form.elements.namedItem(name));
  }

  /** @param {string} name */
  text(name) {
    return this.field(name).value.trim();
  }

  /** The action that is under way no longer counts, and another may begin. */
  abandon() {
    this.#showing.abort();
    this.#showing = new AbortController();
    this.#isBusy = false;
    this.form.ariaBusy = null;
  }

  /** Empties it, for a new use. @param {string} title */
  prepare(title) {
    this.abandon();
    this.form.reset();
    this.form.querySelector("details")?.removeAttribute("open");
    this.#clearFault();
    write(this.#part("h2"), title);
  }

  /** @param {string} reason Why nothing in it can be changed. Empty if all can. */
  setLock(reason) {
    write(this.#part(".locked"), reason);
    this.#part(".locked").hidden = reason === "";
    /** @type {HTMLFieldSetElement} */ (this.#part("fieldset")).disabled = reason !== "";
    for (const button of this.form.querySelectorAll("button")) button.hidden = reason !== "" && button.matches(".edits");
    write(this.#part(".closes"), reason ? "Close" : "Cancel");
  }

  show() {
    if (!this.#dialog.open) this.#dialog.showModal();
  }

  close() {
    this.#dialog.close();
  }

  /** @param {() => void} listener */
  onClose(listener) {
    this.#dialog.addEventListener("close", () => this.#dialog.open || listener());
  }

  #clearFault() {
    write(this.#fault, "");
    for (const field of this.form.elements) field.ariaInvalid = null;
  }

  /** @param {unknown} error */
  showFault(error) {
    write(this.#fault, messageOf(error));
    const field = error instanceof ApiError && error.field ? this.form.elements.namedItem(error.field) : null;
    if (!(field instanceof HTMLElement)) return this.#fault.scrollIntoView({ block: "nearest" });
    field.closest("details")?.setAttribute("open", "");
    field.ariaInvalid = "true";
    field.focus();
  }

  /**
   * Runs one action at a time, and shows why it failed. The form keeps what was typed.
   * @param {(isCurrent: () => boolean) => Promise<void>} action It is told whether the form is still open for the same thing.
   */
  async attempt(action) {
    if (this.#isBusy) return;
    const { signal } = this.#showing;
    const isCurrent = () => this.#dialog.open && !signal.aborted;
    this.#isBusy = true;
    this.form.ariaBusy = "true";
    this.#clearFault();
    try {
      await action(isCurrent);
    } catch (error) {
      if (isCurrent()) this.showFault(error);
    }
    if (signal.aborted) return;
    this.#isBusy = false;
    this.form.ariaBusy = null;
  }
}
