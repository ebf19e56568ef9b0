// One viewer: what it gets, its picture beside the source's, its areas and its plots.

import { call, channelPath, get, getChannel, getPage, isMissing, messageOf, picture } from "./api.js";
import { drawOtherAreas } from "./boxes.js";
import { runDemoLink } from "./demo.js";
import { button, canvas, element, paint, select, setCurtain, setPill, wipe, write } from "./dom.js";
import { Editor, HOW_TO_EDIT } from "./editor.js";
import { duration, inWords, joined, rate, size } from "./format.js";
import { deliveryLabel, isBuiltIn, viewerName } from "./labels.js";
import { agrees, notify } from "./notices.js";
import { drawOverlay } from "./overlay.js";
import { plot, SECONDS } from "./plot.js";
import { repeat } from "./repeat.js";
import { factList } from "./rows.js";
import { nodeStatus } from "./status.js";

/** @typedef {import("./types.js").Viewer} Viewer */

const STATE_MS = 250;
const FRAME_MS = 80;
const CHANNEL_MS = 500;
const STAGES = [element("source-stage"), element("received-stage")];
const NO_AREAS = { channel: [], detected: [], found: [] };
/** A viewer who gets one of these has no new pictures. */
const STANDSTILLS = ["stalled", "no_signal", "paused", "starting"];

const showFacts = factList(element("viewer-facts"));

class ViewerPanel {
  #id;
  #path;
  #closed;
  #gone = new AbortController();
  /** It comes when the panel is closed, or its viewer has gone. */
  #watching = this.#gone.signal;
  #editor;
  /** The run of the daemon that the viewer is of. */
  #run = nodeStatus().run;
  /** @type {?Viewer} */
  #viewer = null;
  /** Null if it is in no list, as a multiplex is not. Undefined until that is known. @type {?import("./types.js").Channel | undefined} */
  #channel;
  /** @type {import("./plot.js").Moment[]} */
  #history = [];
  /** @type {?import("./overlay.js").Macroblocks} */
  #macroblocks = null;
  /** @type {() => ?number} */
  #linkRate = () => null;

  /**
   * @param {string} id
   * @param {AbortSignal} closed
   */
  constructor(id, closed) {
    this.#id = id;
    this.#path = `connections/${encodeURIComponent(id)}`;
    this.#closed = closed;
    closed.addEventListener("abort", () => this.#gone.abort());
    this.#editor = new Editor(`${this.#path}/focus`, { stages: STAGES, toolPlace: element("viewer-tools") }, this.#watching);
    write(element("viewer-title"), `Viewer ${id}`);
    setPill(element("viewer-gets"), { text: "", tone: "" });
    write(element("viewer-detail"), "");
    this.#clear();
    element("overlay-choice").hidden = false;
    button("disconnect").onclick = () => this.#disconnect();
    repeat(STATE_MS, this.#watching, () => this.#refresh(), (error) => isMissing(error) && this.#showGone());
  }

  #clear() {
    for (const id of ["viewer-body", "demo", "link-key", "disconnect"]) element(id).hidden = true;
    for (const id of ["source", "received"]) wipe(canvas(id));
    for (const stage of STAGES) drawOtherAreas(stage, NO_AREAS, false);
  }

  /** @param {Viewer} viewer */
  #begin(viewer) {
    element("viewer-body").hidden = false;
    for (const id of ["pictures", "viewer-tools"]) element(id).hidden = viewer.fetches_files;
    element("disconnect").hidden = isBuiltIn(viewer);
    if (isBuiltIn(viewer)) this.#linkRate = runDemoLink(this.#watching);
    repeat(CHANNEL_MS, this.#watching, () => this.#refreshChannel(viewer.channel));
    repeat(FRAME_MS, this.#watching, () => this.#refreshPictures(), (error) => setCurtain(element("no-picture"), messageOf(error)));
  }

  async #refresh() {
    /** @type {Viewer} */
    const viewer = await get(this.#path);
    if (this.#watching.aborted) return;
    const isFirst = this.#viewer === null;
    this.#viewer = viewer;
    if (isFirst) this.#begin(viewer);
    this.#show(viewer);
    const time = performance.now() / 1000;
    this.#history = [...this.#history.filter((moment) => moment.time > time - SECONDS), { time, viewer, link: this.#linkRate() }];
    plot(this.#history);
    this.#macroblocks = select("overlay").value ? await get(`${this.#path}/macroblocks`).catch(() => null) : null;
  }

  /** @param {Viewer} viewer */
  #show(viewer) {
    write(element("viewer-title"), `${viewerName(viewer)} on ${this.#channel?.title ?? viewer.channel}`);
    setPill(element("viewer-gets"), deliveryLabel(viewer));
    write(element("viewer-detail"), joined(viewer.detail, viewer.fetches_files ? rate(viewer.rate) : `${viewer.lag_seconds.toFixed(2)} s behind`));
    write(element("source-caption"), viewer.plays_recording ? "Recording" : viewer.gets === "converted" ? "Source, converted" : "Source");
    write(element("source-rate"), viewer.source_rate > 0 ? rate(viewer.source_rate) : "");
    write(element("received-rate"), rate(viewer.rate));
    if (STANDSTILLS.includes(viewer.gets)) setCurtain(element("no-picture"), `${inWords(viewer.gets)}.`);
    showFacts({
      Id: `${viewer.id}`,
      Account: viewer.account ?? "",
      From: isBuiltIn(viewer) ? "built in" : joined(viewer.peer, viewer.protocol),
      "So far": joined(duration(viewer.seconds), size(viewer.bytes)),
      Cap: viewer.max_rate === null ? "" : rate(viewer.max_rate),
      Budgets: joined(viewer.budgets.join(", "), viewer.share !== null && `its share is ${rate(viewer.share)}`),
      Group: `${viewer.group ?? ""}`,
      Timeouts: `${viewer.timeouts}`,
      Skips: `${viewer.skips}`,
    });
    const isUsable = this.#channel === undefined || this.#channel?.focusable === true;
    const idle = "Nothing is taken from this viewer's pictures, so areas have nothing to improve until its link narrows.";
    const hint = viewer.target_rate === null ? idle : HOW_TO_EDIT;
    this.#editor.explain(isUsable ? hint : "Only video that is requantised takes focal areas.", { isUsable });
  }

  /** @param {string} name */
  async #refreshChannel(name) {
    this.#channel = (await getChannel(name)) ?? null;
    /** @type {import("./types.js").AreaSet} */
    const { areas, detected } = this.#channel ? await get(`${channelPath(name)}/focus`) : { areas: [] };
    if (this.#watching.aborted) return;
    // What a detector sees now says nothing of a recording.
    const others = { channel: areas, detected: this.#viewer?.plays_recording ? [] : detected ?? [], found: this.#channel?.found_areas ?? [] };
    for (const stage of STAGES) drawOtherAreas(stage, others, this.#editor.hasAreas);
  }

  async #refreshPictures() {
    if (!this.#viewer || this.#viewer.fetches_files || STANDSTILLS.includes(this.#viewer.gets)) return;
    const both = await picture(`${this.#path}/preview.jpg?view=both`);
    if (this.#watching.aborted) return;
    paint(canvas("source"), both, 0, both.width / 2);
    paint(canvas("received"), both, both.width / 2, both.width / 2);
    both.close();
    drawOverlay(canvas("received"), select("overlay").value, this.#macroblocks);
    setCurtain(element("no-picture"), "");
  }

  async #disconnect() {
    if (!(await agrees(`Disconnect ${element("viewer-title").textContent}? Its player may come back.`, "Disconnect"))) return;
    try {
      await call(this.#path, { method: "DELETE" });
    } catch (error) {
      notify(`The viewer was not disconnected. ${messageOf(error)}`, { isFault: true });
    }
  }

  /** From here on, the panel asks nothing of that id, and sends nothing to it. */
  async #showGone() {
    this.#gone.abort();
    this.#clear();
    setPill(element("viewer-gets"), { text: "Gone", tone: "bad" });
    write(element("viewer-detail"), "This viewer is no longer connected.");
    const why = await this.#whyGone().catch(() => "");
    if (why && !this.#closed.aborted) write(element("viewer-detail"), `This viewer is no longer connected. ${why}`);
  }

  async #whyGone() {
    if ((await get("status")).run !== this.#run) return "The node has restarted.";
    const { items } = await getPage("sessions", { q: this.#id });
    const session = items.find(({ id }) => `${id}` === this.#id);
    return session ? `Why it ended: ${inWords(session.reason).toLowerCase()}.` : "";
  }
}

/** @type {(id: string, signal: AbortSignal) => void} */
export const openViewer = (id, signal) => void new ViewerPanel(id, signal);
