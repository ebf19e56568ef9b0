// The page that plays a channel.

import { Edge } from "./edge.js";
import { Fleet } from "./fleet.js";
import { Focus } from "./focus.js";
import { HOME, Refusal, ask, currentNode, find, lineup, post, url } from "./node.js";
import { Stream, takesHevc } from "./stream.js";
import { Timeline } from "./timeline.js";

/** A connection is given up after so long without data. The first answer may wait for a source to open. */
const SILENCE_MS = 8000;
const OPENING_MS = 20000;
const SHORTEST_PAUSE_MS = 300;
const LONGEST_PAUSE_MS = 5000;

const video = /** @type {HTMLVideoElement} */ (find("video"));
const slider = /** @type {HTMLInputElement} */ (find("#link"));
const name = location.pathname.split("/").filter(Boolean).at(-1) ?? "";
const randomKey = () => [...crypto.getRandomValues(new Uint32Array(4))].map((word) => word.toString(36)).join("");
const key = new URLSearchParams(location.search).get("viewer") || randomKey();
const ownRoute = `api/v1/viewers/${encodeURIComponent(key)}`;
const focus = new Focus(find("#glass"), find("#area"), tellArea);
const timeline = new Timeline(video, name, reconnect);
const fleet = new Fleet(name);
/** Whether the node began the last stream that it was asked for, and did not fall silent. */
let hasAnswered = false;
let acceptsHevc = takesHevc();
/** It ends the stream that is open, or the pause before the next, so that another is asked for at once. */
let steering = new AbortController();
let demoRate = 0;
/** Bytes in each of the last seconds, the current one last. */
let received = [0];

/** @param {string} message */
function say(message) {
  find("#message").textContent = message;
  find("#live").classList.toggle("on", !message);
}

/** The last picture stays on show until the next stream has one. */
function reconnect() {
  const freeze = /** @type {HTMLCanvasElement} */ (find("#freeze"));
  if (freeze.hidden && video.videoWidth) {
    Object.assign(freeze, { width: video.videoWidth, height: video.videoHeight, hidden: false });
    freeze.getContext("2d")?.drawImage(video, 0, 0, freeze.width, freeze.height);
  }
  video.pause();
  steering.abort();
}

function tellArea() {
  find("#clear").hidden = !focus.area;
  // Without a connection the node may not know the key. It is told again on the next one.
  post(`${ownRoute}/focus`, { areas: focus.area ? [focus.area] : [] }).catch(() => {});
}

/** From a tenth of the stream's rate to twice it. Null is no limit. */
function linkRate() {
  return slider.value === slider.max ? null : Math.round(0.1 * demoRate * 20 ** (slider.valueAsNumber / 100));
}

function tellLink() {
  post(`${ownRoute}/link`, { rate: linkRate() }).catch(() => {});
}

/** @param {number} bits */
const megabits = (bits) => `${(bits / 1e6).toFixed(1)} Mbit/s`;

async function play() {
  try {
    await video.play();
  } catch (error) {
    if (!(error instanceof DOMException) || error.name !== "NotAllowedError") return;
    if (video.muted) return say("Tap the picture to play.");
    video.muted = true;
    await play();
  }
}

/** Returns, or throws, when the connection ends. */
async function watch() {
  const connection = new AbortController();
  const edge = new Edge(video, play);
  const following = setInterval(() => edge.steer(), 100);
  steering.signal.addEventListener("abort", () => connection.abort(), { signal: connection.signal });
  const giveUp = () => {
    hasAnswered = false;
    connection.abort();
  };
  hasAnswered = false;
  let watchdog = setTimeout(giveUp, OPENING_MS);
  video.onerror = () => {
    // Some browsers claim HEVC and then fail at it.
    acceptsHevc = false;
    connection.abort(new Refusal("The browser could not decode the video.", false));
  };
  try {
    const stream = new Stream(video, connection.signal);
    const options = { viewer: key, resizable: "true", accept: acceptsHevc ? "hevc" : "h264", ...timeline.options() };
    const response = await ask(url(`mp4/${name}`, options), { signal: connection.signal });
    hasAnswered = true;
    fleet.settle();
    timeline.begin(response);
    const notice = response.headers.get("Avtd-Notice");
    Object.assign(find("#notice"), { textContent: notice, hidden: !notice });
    if (focus.area) tellArea();
    if (linkRate()) tellLink();
    const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(giveUp, SILENCE_MS);
      received[received.length - 1] += read.value.length;
      await stream.push(read.value);
      find("#sound").hidden = !stream.hasSound;
    }
  } finally {
    clearInterval(following);
    clearTimeout(watchdog);
    connection.abort();
  }
}

/** Returns after so long, or once the viewer steers. @param {number} milliseconds */
function rest(milliseconds) {
  return new Promise((resolve) => {
    steering.signal.addEventListener("abort", resolve);
    if (Number.isFinite(milliseconds)) setTimeout(resolve, milliseconds);
  });
}

async function keepWatching() {
  let pause = SHORTEST_PAUSE_MS;
  for (;;) {
    steering = new AbortController();
    const began = performance.now();
    const error = await watch().catch((/** @type {unknown} */ thrown) => thrown);
    if (steering.signal.aborted) continue;
    const isFinal = error instanceof Refusal && error.isFinal;
    // Only the page's own node has the last word, and not on a channel that others still have.
    const isElsewhere = isFinal && error.status === 404 && fleet.knowsOthers;
    const isNodeAtFault = !hasAnswered && (!isFinal || isElsewhere || currentNode() !== HOME);
    if (isNodeAtFault && fleet.move()) {
      say("Reconnecting…");
      find("#back").setAttribute("href", url("watch"));
    } else if (isFinal && !isNodeAtFault) {
      if ((await timeline.hasLostItsPlace()) || steering.signal.aborted) continue;
      say(error.message);
      await rest(Infinity);
    } else if (!error && new URLSearchParams(location.search).has("end")) {
      await rest(Infinity);
    } else {
      say(error instanceof Refusal ? `${error.message} Trying again…` : "Reconnecting…");
      pause = performance.now() - began > 2 * SILENCE_MS ? SHORTEST_PAUSE_MS : Math.min(2 * pause, LONGEST_PAUSE_MS);
      await rest(pause);
    }
  }
}

/** Lays the glass over the picture, and not over the bars beside it. */
function fitGlass() {
  const { clientWidth, clientHeight, videoWidth, videoHeight } = video;
  const scale = Math.min(clientWidth / videoWidth, clientHeight / videoHeight);
  if (Number.isFinite(scale)) Object.assign(find("#glass").style, { width: `${scale * videoWidth}px`, height: `${scale * videoHeight}px` });
}

function toggleSound() {
  video.muted = !video.muted;
}

function toggleFullScreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else if (document.fullscreenEnabled) find("#theatre").requestFullscreen();
  else /** @type {any} */ (video).webkitEnterFullscreen?.();
}

function showFacts() {
  const rate = (8 * received.reduce((sum, bytes) => sum + bytes)) / received.length;
  find("#facts").textContent = video.videoHeight && rate ? `${video.videoHeight} lines · ${megabits(rate)}` : "";
  received = [...received.slice(-1), 0];
}

async function describe() {
  const [channel] = await lineup({ name: decodeURIComponent(name) });
  if (!channel) return;
  document.title = channel.title;
  find("#title").textContent = channel.title;
  demoRate = channel.demo_rate ?? 0;
  find("#demo").hidden = !demoRate;
}

document.documentElement.classList.toggle("embedded", window.top !== window);
find("#back").setAttribute("href", url("watch"));
find("#clear").onclick = () => focus.set(null);
find("#sound").onclick = toggleSound;
find("#full").onclick = toggleFullScreen;
find("#stage").onclick = () => video.paused && play();
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key.toLowerCase() === "m") toggleSound();
  if (event.key.toLowerCase() === "f") toggleFullScreen();
  if (event.target !== find("#speed")) timeline.press(event.key.toLowerCase());
  if (event.key.startsWith("Arrow") && event.target === document.body) {
    find("#glass").focus();
    focus.press(event);
  }
};
slider.oninput = () => {
  const rate = linkRate();
  find("#link-rate").textContent = rate ? megabits(rate) : "unlimited";
};
slider.onchange = tellLink;

video.onplaying = () => say("");
video.onloadeddata = () => (find("#freeze").hidden = true);
video.onvolumechange = () => {
  find("#sound").textContent = video.muted ? "Turn sound on" : "Mute";
  find("#sound").classList.toggle("wanted", video.muted);
};
video.onresize = fitGlass;
new ResizeObserver(fitGlass).observe(video);
setInterval(showFacts, 1000);
// The stream's own answer says what is wrong, if anything is.
describe().catch(() => {});
timeline.run().catch(() => {});
fleet.refresh();
keepWatching();
