// What the menus call tracks.

import { isCaptions } from "./tracks.js";

const LANGUAGES = new Intl.DisplayNames(["en"], { type: "language", fallback: "none" });
/** Broadcasters' codes that are no one language's. @type {Record<string, string>} */
const OTHER_CODES = { qaa: "Original language", oth: "Other language" };

/** @param {?string} code */
const languageName = (code) => code && (OTHER_CODES[code] ?? LANGUAGES.of(code) ?? code.toUpperCase());

/** Numbers those that are alike. @param {string[]} names */
function toldApart(names) {
  const count = (/** @type {string[]} */ among, /** @type {string} */ name) => among.filter((own) => own === name).length;
  return names.map((name, at) => (count(names, name) > 1 ? `${name} ${count(names.slice(0, at + 1), name)}` : name));
}

/** @param {import("./tracks.js").SoundTrack[]} tracks */
export function soundNames(tracks) {
  const name = (/** @type {import("./tracks.js").SoundTrack} */ track) => {
    const language = languageName(track.language);
    if (!track.is_description) return language ?? "Sound";
    return language ? `${language}, audio description` : "Audio description";
  };
  return toldApart(tracks.map(name));
}

/** @param {import("./tracks.js").SubtitleTrack} track */
function subtitleName(track) {
  const page = track.id.match(/^teletext-\d+-(\w+)/)?.[1];
  let kind = page ? `teletext ${page.toUpperCase()}` : "subtitles";
  if (isCaptions(track)) kind = `captions, ${track.id.replace("cc", "CC").replace("service", "service ")}`;
  const name = `${languageName(track.language) ?? ""} ${kind}${track.is_for_hard_of_hearing ? ", hard of hearing" : ""}`.trim();
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/** @param {import("./tracks.js").SubtitleTrack[]} tracks */
export const subtitleNames = (tracks) => toldApart(tracks.map(subtitleName));
