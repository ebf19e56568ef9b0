// Between a channel's settings, as the API has them, and the fields of its form.

/**
 * @typedef {import("./types.js").ChannelTable} ChannelTable
 * @typedef {import("./form.js").FormDialog} FormDialog
 */

const TEXTS = [
  "title", "source", "backup", "publish_key", "timeshift", "number", "group", "rtsp_transport", "fingerprint", "frigate_camera",
  "tvg_id", "logo", "user_agent", "weight",
];

/** @param {string} url */
export const isPublished = (url) => /^\s*publish:/i.test(url);

/** @param {FormDialog} dialog */
export const takesPublisher = (dialog) => isPublished(dialog.text("source")) || isPublished(dialog.text("backup"));

/**
 * @param {FormDialog} dialog
 * @param {ChannelTable} table
 */
export function fillForm(dialog, table) {
  for (const name of ["name", "auto_focus", ...TEXTS]) dialog.field(name).value = table[name] ?? "";
  dialog.field("programme").value = table.programmes ?? table.programme ?? "";
  dialog.field("on_demand").checked = table.on_demand ?? false;
  dialog.field("headers").value = Object.entries(table.headers ?? {}).map(([name, value]) => `${name}: ${value}`).join("\n");
}

/** @param {string} lines */
function readHeaders(lines) {
  const pairs = lines.split("\n").filter((line) => line.trim()).map((line) => {
    const [name, ...value] = line.split(":");
    return [name.trim(), value.join(":").trim()];
  });
  return pairs.length > 0 ? Object.fromEntries(pairs) : null;
}

/**
 * An empty field becomes null, since the daemon keeps a secret that is only left out.
 * @param {FormDialog} dialog
 * @param {ChannelTable} earlier What the form has no field for, such as pushes, stays as it is here.
 * @returns {ChannelTable}
 */
export function readForm(dialog, earlier) {
  const programme = dialog.text("programme").toLowerCase();
  const level = dialog.text("auto_focus");
  return {
    ...earlier,
    ...Object.fromEntries(TEXTS.map((name) => [name, dialog.text(name) || null])),
    name: dialog.text("name"),
    publish_key: takesPublisher(dialog) ? dialog.text("publish_key") || null : null,
    programme: /^\d+$/.test(programme) ? Number(programme) : null,
    programmes: programme === "all" ? "all" : null,
    auto_focus: level ? Number(level) : null,
    on_demand: dialog.field("on_demand").checked,
    headers: readHeaders(dialog.text("headers")),
  };
}
