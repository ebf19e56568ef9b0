// Lists whose rows are updated in place, so that nothing flickers or loses the keyboard's focus.

import { make, setPill, write } from "./dom.js";

/**
 * @template T
 * @typedef {{element: HTMLElement, update: (item: T) => void}} Row
 */

/**
 * @template T
 * @param {HTMLElement} parent
 * @param {(item: T) => string} keyOf
 * @param {(item: T) => Row<T>} create
 * @returns {(items: T[]) => void} Shows these in place of the last.
 */
export function keyedRows(parent, keyOf, create) {
  /** @type {Map<string, Row<T>>} */
  const rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const wanted = new Map(items.map((item) => [keyOf(item), item]));
    for (const [key, row] of rows) {
      if (wanted.has(key)) continue;
      row.element.remove();
      rows.delete(key);
    }
    [...wanted].forEach(([key, item], place) => {
      const row = rows.get(key) ?? create(item);
      rows.set(key, row);
      if (parent.children[place] !== row.element) parent.insertBefore(row.element, parent.children[place]);
      row.update(item);
    });
    // A row that is moved loses the focus.
    if (focused instanceof HTMLElement && parent.contains(focused)) focused.focus({ preventScroll: true });
  };
}

/**
 * A column of a table. It makes a cell, for the first item that its row shows.
 * @template T
 * @typedef {(first: T) => Row<T>} Column
 */

/**
 * @template T
 * @param {Column<T>[]} columns
 * @returns {(first: T) => Row<T>}
 */
export function tableRow(columns) {
  return (first) => {
    const cells = columns.map((column) => column(first));
    return {
      element: make("tr", {}, ...cells.map((cell) => cell.element)),
      update: (item) => cells.forEach((cell) => cell.update(item)),
    };
  };
}

/**
 * @template T
 * @param {(item: T) => string} text
 * @param {(item: T) => string} [note] Under it.
 * @param {(item: T) => ?string} [link] Where it leads.
 * @returns {Column<T>}
 */
export function textColumn(text, note, link) {
  return (first) => {
    const href = link?.(first);
    const main = href ? make("a", { href }) : make("span");
    const under = make("small");
    return {
      element: make("td", {}, main, under),
      update(item) {
        write(main, text(item));
        write(under, note?.(item) ?? "");
      },
    };
  };
}

/**
 * @template T
 * @param {string} name Shown before it on a phone, where a table has no heads.
 * @param {(item: T) => string} text
 * @returns {Column<T>}
 */
export function numberColumn(name, text) {
  return () => {
    const cell = make("td", { className: "number" });
    cell.dataset.name = name;
    return { element: cell, update: (item) => write(cell, text(item)) };
  };
}

/**
 * @template T
 * @param {(item: T) => import("./dom.js").Label} label
 * @param {(item: T) => ?string} [cause]
 * @returns {Column<T>}
 */
export function stateColumn(label, cause) {
  return () => {
    const pill = make("span");
    const under = make("small");
    return {
      element: make("td", { className: "state" }, pill, under),
      update(item) {
        setPill(pill, label(item));
        write(under, cause?.(item) ?? "");
      },
    };
  };
}

/**
 * @template T
 * @param {(item: T) => string} subject For a screen reader, which may meet a button without its row.
 * @param {Record<string, (item: T) => void>} actions By the words on their buttons.
 * @returns {Column<T>}
 */
export function actionColumn(subject, actions) {
  return (first) => {
    let current = first;
    const buttons = Object.entries(actions).map(([words, act]) => make("button", { onclick: () => act(current) }, words));
    return {
      element: make("td", { className: "actions" }, ...buttons),
      update(item) {
        current = item;
        for (const button of buttons) button.ariaLabel = `${button.textContent}: ${subject(item)}`;
      },
    };
  };
}

/**
 * @param {HTMLElement} list
 * @returns {(facts: Record<string, string>) => void} Shows those that are not empty.
 */
export function factList(list) {
  /** @type {(facts: {term: string, text: string}[]) => void} */
  const show = keyedRows(list, ({ term }) => term, ({ term }) => {
    const value = make("dd");
    return { element: make("div", {}, make("dt", {}, term), value), update: ({ text }) => write(value, text) };
  });
  return (facts) => show(Object.entries(facts).map(([term, text]) => ({ term, text })).filter(({ text }) => text));
}
