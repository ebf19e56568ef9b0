// The menus of sound tracks and subtitles. They are the browser's own, which work with any keyboard, finger or screen reader.

import { Menu } from "./menu.js";
import { soundNames, subtitleNames } from "./track-names.js";
import { OFF } from "./tracks.js";

export class TrackMenus {
  /** @param {import("./tracks.js").Tracks} tracks */
  constructor(tracks) {
    this.tracks = tracks;
    this.sound = new Menu("#sound-tracks", (pid) => tracks.chooseSound(Number(pid)));
    this.subtitles = new Menu("#subtitle-tracks", (id) => tracks.chooseSubtitles(id));
  }

  /** A menu with nothing to choose is hidden. */
  tick() {
    const { sound, subtitles, chosen_sound } = this.tracks.list;
    const sounds = soundNames(sound).map((label, at) => ({ label, value: String(sound[at].pid) }));
    this.sound.show(sounds, String(chosen_sound ?? sound[0]?.pid));
    const texts = subtitleNames(subtitles).map((label, at) => ({ label, value: subtitles[at].id }));
    this.subtitles.show([{ label: "Subtitles off", value: OFF }, ...texts], this.tracks.subtitles);
  }

  /** @param {string} key */
  press(key) {
    if (key === "a") this.sound.chooseNext();
    if (key === "c") this.subtitles.chooseNext();
  }
}
