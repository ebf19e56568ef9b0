// A channel's sound and subtitle tracks, and which of them the viewer wants.

import { dropOptions, option } from "./address.js";
import { recall, remember } from "./memory.js";
import { ask, url } from "./node.js";
import { pageNow } from "./time.js";

/** @typedef {{pid: number, language: ?string, is_description: boolean}} SoundTrack */
/** @typedef {{id: string, language: ?string, is_for_hard_of_hearing: boolean}} SubtitleTrack */
/** @typedef {{sound: SoundTrack[], subtitles: SubtitleTrack[], chosen_sound: ?number, chosen_subtitles: ?string}} TrackList */

export const OFF = "off";
/** In seconds. */
const REFRESH_INTERVAL = 5;

/** @param {SubtitleTrack} track */
export const isCaptions = ({ id }) => /^(cc|service)\d/.test(id);

/** The track that was chosen on this channel, and else the language that was chosen last on any. @param {string} name */
function recallSubtitles(name) {
  const anywhere = recall("localStorage", "subtitles") ?? OFF;
  return anywhere === OFF ? OFF : [recall("localStorage", `subtitles.${name}`), anywhere].filter(Boolean).join(",");
}

export class Tracks {
  /** What the page's URL asks for goes before what is remembered. @param {string} name The channel's. */
  constructor(name) {
    this.name = name;
    /** @type {TrackList} */
    this.list = { sound: [], subtitles: [], chosen_sound: null, chosen_subtitles: null };
    this.wishes = option("subtitles") ?? recallSubtitles(name);
    const isSoundLinked = option("audio") !== null || option("audio_pid") !== null;
    this.soundLanguage = isSoundLinked ? option("audio") : recall("localStorage", "audio");
    this.soundPid = isSoundLinked ? option("audio_pid") : recall("localStorage", `audio.${name}`);
    this.askedAt = -Infinity;
    /** Is called when it wants another stream. */
    this.onsteer = () => {};
  }

  /** Those of a request for a stream. @returns {Record<string, string>} */
  options() {
    const { wishes, soundLanguage, soundPid } = this;
    return { subtitles: wishes, ...(soundLanguage && { audio: soundLanguage }), ...(soundPid && { audio_pid: soundPid }) };
  }

  /** The id of the subtitles that are on, or will be when they next say something. */
  get subtitles() {
    const first = this.wishes.split(",")[0];
    return this.list.chosen_subtitles ?? this.list.subtitles.find(({ id }) => id === first)?.id ?? OFF;
  }

  /** Captions are only found while they speak, so those that have been found stay. @param {TrackList} list */
  learn(list) {
    const isSilent = (/** @type {SubtitleTrack} */ track) => isCaptions(track) && !list.subtitles.some(({ id }) => id === track.id);
    const all = [...list.subtitles, ...this.list.subtitles.filter(isSilent)];
    const captions = all.filter(isCaptions).sort((one, other) => one.id.localeCompare(other.id, "en", { numeric: true }));
    this.list = { ...list, subtitles: [...all.filter((track) => !isCaptions(track)), ...captions] };
  }

  /** For a stream that does not tell of its tracks. It asks the node if that is due. */
  async refresh() {
    if (pageNow() - this.askedAt < REFRESH_INTERVAL) return;
    const askedAt = pageNow();
    this.askedAt = askedAt;
    try {
      const list = await (await ask(url(`api/v1/lineup/${encodeURIComponent(this.name)}/tracks`, this.options()))).json();
      // An answer may be older than the viewer's last choice.
      if (this.askedAt === askedAt) this.learn(list);
    } catch {
      // It is asked again.
    }
  }

  /** @param {string} id Or `OFF`. */
  chooseSubtitles(id) {
    const track = this.list.subtitles.find((own) => own.id === id);
    const anywhere = track?.language ?? id;
    this.wishes = track ? `${id},${anywhere}` : OFF;
    this.list.chosen_subtitles = track?.id ?? null;
    remember("localStorage", "subtitles", anywhere);
    if (track) remember("localStorage", `subtitles.${this.name}`, id);
    this.steer(["subtitles"]);
  }

  /** @param {number} pid */
  chooseSound(pid) {
    this.soundPid = String(pid);
    this.soundLanguage = this.list.sound.find((own) => own.pid === pid)?.language ?? this.soundLanguage;
    this.list.chosen_sound = pid;
    remember("localStorage", `audio.${this.name}`, this.soundPid);
    remember("localStorage", "audio", this.soundLanguage ?? "");
    this.steer(["audio", "audio_pid"]);
  }

  /** @param {string[]} overruled Options of the page's URL. */
  steer(overruled) {
    dropOptions(overruled);
    this.askedAt = -Infinity;
    this.onsteer();
  }
}
