// Chooses an account's channels from among any number.

import { getPage, messageOf } from "./api.js";
import { element, input, make, write } from "./dom.js";
import { count, grouped, joined } from "./format.js";
import { keyedRows } from "./rows.js";

/** @typedef {{name: string, note: string}} Choice */

const MOST_OFFERED = 50;

/** @type {Set<string>} */
let chosen = new Set();
/** Of those that match the filter, how many are not offered. */
let leftOut = 0;

function showCount() {
  write(element("picker-note"), joined(`${count(chosen.size, "channel")} chosen`, leftOut > 0 && `${grouped(leftOut)} more to find`));
}

/** @type {(choices: Choice[]) => void} */
const showChoices = keyedRows(element("picker-choices"), (choice) => choice.name, ({ name }) => {
  const box = make("input", { type: "checkbox", value: name });
  const note = make("small");
  box.onchange = () => {
    if (box.checked) chosen.add(name);
    else chosen.delete(name);
    showCount();
  };
  return {
    element: make("label", { className: "check" }, box, make("span", {}, name, note)),
    update(choice) {
      box.checked = chosen.has(name);
      write(note, choice.note);
    },
  };
});

/** With no filter, the chosen ones come first, whether or not there are such channels. */
async function offer() {
  const q = input("picker-filter").value;
  try {
    /** @type {import("./types.js").Page<import("./types.js").Channel>} */
    const { items, total } = await getPage("channels", { q, sort: "number", limit: `${MOST_OFFERED}` });
    if (q !== input("picker-filter").value) return;
    const kept = q.trim() ? [] : [...chosen].map((name) => ({ name, note: "" }));
    const found = items.map(({ name, title, group }) => ({ name, note: joined(title !== name && title, group) }));
    leftOut = total - items.length;
    showChoices([...kept, ...found]);
    showCount();
  } catch (error) {
    write(element("picker-note"), messageOf(error));
  }
}

function followSwitch() {
  element("picker").hidden = input("all-channels").checked;
  if (!element("picker").hidden) offer();
}

input("all-channels").onchange = followSwitch;
input("picker-filter").oninput = offer;
// Enter would else save the account.
input("picker-filter").onkeydown = (event) => event.key !== "Enter";

/** @param {?string[]} names Null for all. */
export function setChosenChannels(names) {
  chosen = new Set(names);
  input("all-channels").checked = names === null;
  showChoices([]);
  followSwitch();
}

export const chosenChannels = () => (input("all-channels").checked ? null : [...chosen]);
