// One viewer: its picture beside the source's, its plots, and under the demo its link.

import { call, get, picture, poster, repeat } from "./api.js";
import { byId, canvas, count, element, input, paint, rate, setMode, setPill, write } from "./dom.js";
import { Editor } from "./editor.js";
import { drawOverlay } from "./overlay.js";
import { plot, SECONDS } from "./plot.js";

const FRAME_MS = 80;
/** The demo's slider runs over these shares of the stream's rate. */
const [NARROWEST, WIDEST] = [0.06, 2];

/**
 * Shows a viewer until the signal comes.
 * @param {number} id
 * @param {boolean} isDemo
 * @param {(name: string) => import("./api.js").Channel | undefined} findChannel
 * @param {AbortSignal} signal
 */
export function openViewer(id, isDemo, findChannel, signal) {
  const path = `connections/${id}`;
  const editor = new Editor(`${path}/focus`, signal);
  const link = isDemo ? demoLink(signal) : () => null;
  const overlay = byId("overlay", HTMLSelectElement);
  /** @type {import("./plot.js").Moment[]} */
  let history = [];
  /** @type {import("./overlay.js").Macroblocks | null} */
  let macroblocks = null;

  write(element("viewer-title"), `Viewer ${id}`);
  [element("demo").hidden, element("link-key").hidden, element("disconnect").hidden] = [!isDemo, !isDemo, isDemo];
  ["source", "received"].forEach((side) => canvas(side).getContext("2d")?.reset());
  element("disconnect").onclick = () => confirm(`End viewer ${id}'s connection?`) && call(path, "DELETE").catch(() => {});

  repeat(250, async () => {
    /** @type {import("./api.js").Viewer} */
    const viewer = await get(path);
    if (signal.aborted) return;
    const [channel, time] = [findChannel(viewer.channel), performance.now() / 1000];
    write(element("viewer-title"), `Viewer ${id} on ${channel?.title ?? viewer.channel}`);
    setMode(element("viewer-mode"), viewer.mode);
    const treatment = viewer.target_rate === null ? "the source's own bytes" : `held to ${rate(viewer.target_rate)}`;
    write(element("viewer-facts"), `${treatment} · ${viewer.lag_seconds.toFixed(2)} s behind · ${count(viewer.timeouts, "timeout")}`);
    write(element("source-rate"), rate(viewer.source_rate));
    write(element("received-rate"), rate(viewer.rate));
    editor.explain(channel?.focusable === false ? "unfocusable" : viewer.mode);
    history = [...history.filter((moment) => moment.time > time - SECONDS), { time, viewer, link: link() }];
    plot(history);
    macroblocks = overlay.value ? await get(`${path}/macroblocks`).catch(() => null) : null;
  }, (error) => {
    if (error.status !== 404) return;
    setPill(element("viewer-mode"), "Gone", "bad");
    write(element("viewer-facts"), "This viewer is no longer connected.");
    editor.explain("gone");
  }, signal);

  repeat(FRAME_MS, async () => {
    const both = await picture(`${path}/preview.jpg?view=both`);
    if (signal.aborted) return;
    paint(canvas("source"), both, 0, both.width / 2);
    paint(canvas("received"), both, both.width / 2, both.width / 2);
    both.close();
    drawOverlay(canvas("received"), overlay.value, macroblocks);
    element("no-picture").hidden = true;
  }, (error) => {
    write(element("no-picture"), `${error.message}.`);
    element("no-picture").hidden = false;
  }, signal);
}

/**
 * Runs the slider. Returns a function that gives the link's rate.
 * @param {AbortSignal} signal
 */
function demoLink(signal) {
  const [slider, automatic] = [input("link"), input("link-automatic")];
  const post = poster("demo/link", () => {});
  /** @type {import("./api.js").Link | null} */
  let link = null;
  let touched = -Infinity;

  /** @param {boolean} isAutomatic */
  function choose(isAutomatic) {
    if (!link) return;
    link.rate = Math.round(link.stream_rate * NARROWEST * (WIDEST / NARROWEST) ** (slider.valueAsNumber / 100));
    [touched, automatic.checked] = [performance.now(), isAutomatic];
    show(link.rate);
    post({ rate: isAutomatic ? null : link.rate });
  }
  /** @param {number} bits */
  function show(bits) {
    write(element("link-rate"), rate(bits));
    slider.ariaValueText = rate(bits);
  }
  slider.oninput = () => choose(false);
  automatic.onchange = () => choose(automatic.checked);

  repeat(250, async () => {
    /** @type {import("./api.js").Link} */
    const current = await get("demo/link");
    if (performance.now() - touched < 800) return;
    link = current;
    slider.valueAsNumber = (100 * Math.log(link.rate / link.stream_rate / NARROWEST)) / Math.log(WIDEST / NARROWEST);
    automatic.checked = link.automatic;
    show(link.rate);
  }, () => {}, signal);
  return () => link?.rate ?? null;
}
