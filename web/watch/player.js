// The page that plays a channel.

import { isOff, linkedShift, option } from "./address.js";
import { overHttp } from "./carriers.js";
import { enable, find, write } from "./dom.js";
import { Fleet } from "./fleet.js";
import { Focus } from "./focus.js";
import { Lineup } from "./lineup.js";
import { recall, remember } from "./memory.js";
import { randomKey, url } from "./node.js";
import { Overlay } from "./overlay.js";
import { Playhead } from "./playhead.js";
import { Programmes } from "./programmes.js";
import { Recording } from "./recording.js";
import { Screen } from "./screen.js";
import { Setting } from "./setting.js";
import { LABELS } from "./state.js";
import { pageNow } from "./time.js";
import { Timeline } from "./timeline.js";
import { TrackMenus } from "./track-menus.js";
import { Tracks } from "./tracks.js";
import { Viewer } from "./viewer.js";

const TICK_MS = 100;
/** The bitrate on show is that of so many seconds. */
const RATE_INTERVAL = 2;

const nameInUrl = location.pathname.split("/").filter(Boolean).at(-1) ?? "";
const name = decodeURIComponent(nameInUrl);
const key = option("viewer") || randomKey();
const ownRoute = `api/v1/viewers/${encodeURIComponent(key)}`;
const hasControls = !isOff("controls");
/** An area matters only to a stream that may be shrunk. */
const mayShrink = !isOff("adapt") || option("max_rate") !== null;

const screen = new Screen(find("#stage"));
const { video } = screen;
const playhead = new Playhead(new Recording(name), linkedShift());
const fleet = new Fleet(nameInUrl);
const tracks = new Tracks(name);
const viewer = new Viewer({ name, key, screen, playhead, lineup: new Lineup([name]), carrier: overHttp, fleet, tracks });
const programmes = new Programmes(viewer);
const timeline = new Timeline(viewer, programmes.guide);
const menus = new TrackMenus(tracks);
const overlay = new Overlay(find("#subtitles"));
const areas = new Setting(`${ownRoute}/focus`);
const focus = new Focus(find("#glass"), find("#area"), () => areas.set({ areas: focus.area ? [focus.area] : [] }));
const demoLink = new Setting(`${ownRoute}/link`);
const demoSlider = /** @type {HTMLInputElement} */ (find("#link"));
/** When the bitrate was last worked out. */
let counted = { at: 0, bytes: 0 };

/** @param {number} bits */
const bitrate = (bits) => (bits < 1e6 ? `${Math.round(bits / 1e3)} kbit/s` : `${(bits / 1e6).toFixed(1)} Mbit/s`);

/** From a tenth of the stream's rate to twice it. Null is no limit. */
function demoLinkRate() {
  const streamRate = viewer.listing?.demo_rate ?? 0;
  return demoSlider.value === demoSlider.max ? null : Math.round(0.1 * streamRate * 20 ** (demoSlider.valueAsNumber / 100));
}

/** Lays the glass and the subtitles over the picture, and not over the bars beside it. */
function fitGlass() {
  const { clientWidth, clientHeight, videoWidth, videoHeight } = video;
  const scale = Math.min(clientWidth / videoWidth, clientHeight / videoHeight);
  if (!Number.isFinite(scale)) return;
  const size = { width: `${scale * videoWidth}px`, height: `${scale * videoHeight}px` };
  for (const selector of ["#glass", "#subtitles"]) Object.assign(find(selector).style, size);
}

/** With each picture that the browser paints. */
function showSubtitles() {
  const { cue } = viewer;
  if (cue !== undefined) overlay.show(cue);
  requestAnimationFrame(showSubtitles);
}

/** Only the viewer's own choice is remembered, and not a browser's refusal to start with sound. */
function toggleSound() {
  video.muted = !video.muted;
  remember("localStorage", "muted", String(video.muted));
}

/** An iPhone gives its whole screen only to the bare video. Where there are subtitles, the player fills the window instead. */
function toggleFullScreen() {
  const theatre = find("#theatre");
  if (document.fullscreenElement) document.exitFullscreen();
  else if (document.fullscreenEnabled) theatre.requestFullscreen();
  else if (tracks.list.subtitles.length > 0 || theatre.classList.contains("filling")) theatre.classList.toggle("filling");
  else /** @type {any} */ (video).webkitEnterFullscreen?.();
}

function showFacts() {
  const { feed } = viewer;
  if (!feed) return write(find("#facts"), "");
  const seconds = pageNow() - counted.at;
  if (seconds < RATE_INTERVAL) return;
  const rate = (8 * (feed.bytes - counted.bytes)) / seconds;
  counted = { at: pageNow(), bytes: feed.bytes };
  const lines = video.videoHeight ? [`${video.videoHeight} lines`] : [];
  write(find("#facts"), rate > 0 ? [...lines, bitrate(rate), feed.transport].join(" · ") : "");
}

function showState() {
  const { state, sight } = viewer;
  document.body.dataset.state = state;
  write(find("#state"), state === "late" && sight ? `${LABELS.late} by ${Math.ceil(sight.delay)} s` : LABELS[state]);
  write(find("#message"), viewer.message);
  write(find("#notice"), `${playhead.notice} ${viewer.notice}`.trim());
}

/** Only those that the channel and the browser can obey. */
function showControls() {
  const { sight } = viewer;
  const hasVideo = sight?.hasVideo ?? false;
  find("#radio").hidden = !sight || hasVideo;
  find("#live").hidden = playhead.isLive && !playhead.clip && viewer.state !== "late";
  find("#retry").hidden = !viewer.refusal?.isFinal;
  write(find("#retry"), viewer.refusal?.isAccountBusy ? "Watch here" : "Try again");
  find("#glass").hidden = !hasControls || !hasVideo || !mayShrink;
  find("#focus-help").hidden = find("#glass").hidden;
  find("#clear").hidden = !focus.area;
  find("#full").hidden = !hasVideo || !(document.fullscreenEnabled || (document.fullscreenEnabled === undefined && "webkitEnterFullscreen" in video));
  const sound = find("#sound");
  // A stream at another speed has no sound, whatever the channel has.
  if (playhead.speed === 1) sound.hidden = !sight?.hasSound;
  enable("#sound", playhead.speed === 1 || playhead.speed === 0);
  write(sound, video.muted ? "Sound on" : "Mute");
  sound.classList.toggle("wanted", video.muted);
}

function showListing() {
  const title = viewer.listing?.title ?? name;
  for (const selector of ["title", "#title", "#radio"]) write(find(selector), title);
  find("#demo").hidden = !viewer.listing?.demo_rate;
}

function tick() {
  viewer.tick();
  programmes.tick();
  timeline.tick();
  menus.tick();
  showState();
  showControls();
  showFacts();
  showListing();
}

/** @param {KeyboardEvent} event */
function press(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const letter = event.key.toLowerCase();
  if (letter === "m" && !find("#sound").hidden) toggleSound();
  if (letter === "f" && !find("#full").hidden) toggleFullScreen();
  if (hasControls) [timeline, menus].forEach((controls) => controls.press(letter));
  // A menu that has the focus would take the letter for the start of a choice.
  if (event.target instanceof HTMLSelectElement && /^[acfjklm]$/.test(letter)) event.preventDefault();
  if (event.key.startsWith("Arrow") && event.target === document.body && !find("#glass").hidden) {
    find("#glass").focus();
    focus.press(event);
  }
}

document.documentElement.classList.toggle("embedded", window.top !== window || !hasControls);
document.documentElement.classList.toggle("bare", !hasControls);
video.muted = !hasControls || recall("localStorage", "muted") === "true";
find("#back").setAttribute("href", url("watch"));
find("#live").onclick = () => playhead.goLive();
find("#retry").onclick = () => viewer.steer();
find("#clear").onclick = () => focus.set(null);
find("#sound").onclick = toggleSound;
find("#full").onclick = toggleFullScreen;
find("#stage").onclick = () => screen.isHeld && screen.play();
document.onkeydown = press;
// What a control has done shows at once.
for (const kind of ["click", "change"]) document.addEventListener(kind, tick);
demoSlider.oninput = () => {
  const rate = demoLinkRate();
  write(find("#link-rate"), rate ? bitrate(rate) : "unlimited");
};
demoSlider.onchange = () => demoLink.set({ rate: demoLinkRate() });
viewer.onbegin = () => {
  counted = { at: pageNow(), bytes: 0 };
  write(find("#facts"), "");
  find("#back").setAttribute("href", url("watch"));
  areas.tell();
  demoLink.tell();
};
video.onresize = fitGlass;
new ResizeObserver(fitGlass).observe(video);
setInterval(tick, TICK_MS);
showSubtitles();
fleet.refresh();
viewer.run();
