// What the page's own URL asks for.

/** The options that say where in a recording to play. They are for the page that was opened with them, and no other. */
const SHIFT = ["start", "utc", "end", "utcend", "playseek", "speed"];
/** The page reads these itself. */
const LAYOUT = ["grid", "controls", "audio_pid"];
const OFF = ["0", "false", "no", "off"];

const asked = new URLSearchParams(location.search);

/** @param {string[]} names */
function without(names) {
  return new URLSearchParams([...asked].filter(([name]) => !names.includes(name.toLowerCase())));
}

/** The token and the options that go with every request, and with links to other pages. */
export const carried = () => without([...SHIFT, ...LAYOUT]);

/** @param {string} name */
export const option = (name) => asked.get(name);

/** @param {string} name */
export const isOff = (name) => OFF.includes(asked.get(name)?.trim().toLowerCase() ?? "");

/** Null if the link is to the live channel. @returns {?Record<string, string>} */
export function linkedShift() {
  const shift = [...asked].filter(([name, value]) => SHIFT.includes(name.toLowerCase()) && value.trim());
  return shift.length > 0 ? Object.fromEntries(shift) : null;
}

/** So that a reload, or a copy of the address, is live too. */
export function dropShift() {
  const address = new URL(location.href);
  address.search = without(SHIFT).toString();
  history.replaceState(null, "", address);
}

/** The viewer has chosen otherwise, and a reload or another channel should not undo that. @param {string[]} names */
export function dropOptions(names) {
  const address = new URL(location.href);
  for (const query of [asked, address.searchParams]) names.forEach((name) => query.delete(name));
  history.replaceState(null, "", address);
}

/** One `grid` has names with commas between them. Of several, each is one name, which may have a comma in it. */
export function gridNames() {
  const values = asked.getAll("grid");
  const names = values.length === 1 ? values[0].split(",") : values;
  return [...new Set(names.map((name) => name.trim()).filter(Boolean))];
}
