// Keeps one channel on one screen: it chooses WebRTC or MSE, reconnects, and knows the state. Times are in seconds.

import { option } from "./address.js";
import { MseFeed } from "./mse.js";
import { Refusal, randomKey } from "./node.js";
import { isInDoubt, judge, message } from "./state.js";
import { event, pageNow, sleep } from "./time.js";
import { OFF } from "./tracks.js";
import { NoWebRtc, WebRtcFeed } from "./webrtc.js";

/** @typedef {import("./feed.js").Feed} Feed */

/**
 * @typedef {object} Setup
 * @property {string} name The channel's.
 * @property {string} key For the viewer's own routes.
 * @property {import("./screen.js").Screen} screen
 * @property {import("./playhead.js").Playhead} playhead
 * @property {import("./lineup.js").Lineup} lineup
 * @property {import("./carriers.js").Carrier} carrier
 * @property {import("./tracks.js").Tracks} [tracks] Without them, it has the usual sound and no subtitles.
 * @property {string} [group] The key of the streams that it shares a link with.
 * @property {import("./fleet.js").Fleet} [fleet] Without it, it stays with its node.
 */

/** A connection is given up after so long without data. The first may wait for a source to open. */
const SILENCE = 8;
const OPENING = 20;
/** Between two tries. */
const SHORTEST_REST = 0.3;
const LONGEST_REST = 5;
/** While the picture is in doubt, the node is asked often at first, and then at leisure. */
const URGENT_INTERVAL = 0.15;
const URGENT_FOR = 3;
const LEISURELY_INTERVAL = 1;
/** Otherwise it is asked only in case the channel's settings have changed. */
const ROUTINE_INTERVAL = 15;
/** Where WebRTC has failed, the streams that begin within this time do not try it. */
const WEBRTC_REST = 60;

export class Viewer {
  /** @param {Setup} setup */
  constructor(setup) {
    this.setup = setup;
    /** By this, the node ends the old stream before it counts the new one. */
    this.playerId = randomKey();
    /** @type {import("./state.js").State} */
    this.state = "loading";
    this.message = "";
    /** The node's word on a stream that lacks something. */
    this.notice = "";
    /** The last that was seen, of any stream. @type {?import("./feed.js").Sight} */
    this.sight = null;
    /** From the node's answer to the stream's end. @type {?Feed} */
    this.feed = null;
    /** Aborting it ends the stream, or the rest before the next. */
    this.connection = new AbortController();
    this.isSteered = false;
    /** The viewer has asked for the next stream, so it may end another of the account's. A mere reconnection may not. */
    this.mayDisplace = true;
    this.isResting = false;
    /** Whether the node began the last stream that it was asked for, and did not fall silent. */
    this.hasAnswered = false;
    /** @type {?Refusal} */
    this.refusal = null;
    this.askedAt = 0;
    this.heardAt = pageNow();
    this.movedAt = pageNow();
    this.offlineAt = -Infinity;
    this.webRtcFailedAt = -Infinity;
    /** Is called when the node has taken a request for a stream. */
    this.onbegin = () => {};
    setup.playhead.onsteer = () => this.steer();
    if (setup.tracks) setup.tracks.onsteer = () => this.changeTracks();
  }

  get listing() {
    return this.setup.lineup.channels.get(this.setup.name);
  }

  /** Only MSE has them. */
  get wantsSubtitles() {
    return (this.setup.tracks?.subtitles ?? OFF) !== OFF;
  }

  /** What belongs over the picture. Undefined between two streams, when the last picture and its subtitles stay. */
  get cue() {
    const { speed } = this.setup.playhead;
    if (!this.wantsSubtitles || (speed !== 0 && speed !== 1)) return null;
    return this.feed instanceof MseFeed ? this.feed.cue(speed === 0) : undefined;
  }

  get wantsWebRtc() {
    const { playhead } = this.setup;
    if (this.wantsSubtitles) return false;
    const delay = option("delay") ?? (this.listing?.is_camera ? "low" : "smooth");
    return delay === "low" && playhead.isLive && !playhead.clip && pageNow() - this.webRtcFailedAt > WEBRTC_REST;
  }

  /** Once the node is back and has a signal. It may have been restarted, which a WebRTC session is slow to notice. */
  get shouldStartAfresh() {
    if (this.isResting) return this.state === "no-signal" || this.state === "offline";
    return this.feed?.transport === "WebRTC" && this.offlineAt > Math.max(this.askedAt, this.heardAt);
  }

  /** The viewer wants another stream, or wants to try again. */
  steer() {
    this.mayDisplace = true;
    this.startAfresh();
  }

  /** Drops the stream, and asks for another at once. */
  startAfresh() {
    this.isSteered = true;
    this.refusal = null;
    this.disconnect();
  }

  /** A recording goes on from the very picture on show. */
  changeTracks() {
    this.look();
    this.steer();
  }

  disconnect() {
    this.feed = null;
    this.setup.screen.freeze();
    this.connection.abort();
  }

  /** Reads the position from the picture on show. Returns null if that is not of the current stream. */
  look() {
    const sight = this.feed?.look() ?? null;
    this.heardAt = Math.max(this.heardAt, Math.min(this.feed?.heardAt ?? -Infinity, pageNow()));
    if (!sight) return null;
    this.sight = sight;
    this.movedAt = sight.movedAt;
    this.setup.playhead.see(sight);
    return sight;
  }

  /** Wants a call ten times a second. */
  tick() {
    const sight = this.look();
    const facts = this.facts(sight);
    if (facts.report === "on" && this.shouldStartAfresh) return this.startAfresh();
    if (this.feed?.transport === "WebRTC") {
      if (this.wantsSubtitles) return this.startAfresh();
      this.setup.tracks?.refresh();
    }
    this.state = judge(facts);
    if (this.state === "offline") this.offlineAt = pageNow();
    this.message = message(this.state, facts);
    if (!this.refusal?.isFinal) this.setup.lineup.refresh(this.askingInterval(facts));
    const isOverdue = this.heardAt > this.askedAt ? facts.silentFor > SILENCE : pageNow() - this.askedAt > OPENING;
    if (isOverdue && !this.isResting) {
      this.hasAnswered = false;
      this.connection.abort();
    }
    if (!this.refusal?.isFinal) this.setup.playhead.turnAtEnds(pageNow() - Math.max(this.askedAt, this.heardAt, this.movedAt));
  }

  /** How often the node is asked about the channel. @param {import("./state.js").Facts} facts */
  askingInterval(facts) {
    const shouldMove = this.state !== "paused" && this.state !== "ended";
    if (shouldMove && isInDoubt(facts)) return facts.stillFor < URGENT_FOR ? URGENT_INTERVAL : LEISURELY_INTERVAL;
    return this.listing ? ROUTINE_INTERVAL : LEISURELY_INTERVAL;
  }

  /** @param {?import("./feed.js").Sight} sight @returns {import("./state.js").Facts} */
  facts(sight) {
    const { name, playhead, lineup, screen } = this.setup;
    const { wish } = playhead;
    return {
      wish,
      isShown: wish === "paused" ? playhead.hasPaused : sight !== null,
      isHeld: screen.isHeld && wish !== "paused",
      silentFor: pageNow() - this.heardAt,
      stillFor: pageNow() - this.movedAt,
      delay: sight?.delay ?? 0,
      report: lineup.report(name, Math.min(this.heardAt, this.movedAt)),
      refusal: this.refusal,
    };
  }

  /** Never returns. */
  async run() {
    const { playhead, fleet } = this.setup;
    let rest = SHORTEST_REST;
    for (;;) {
      this.isSteered = false;
      if (!playhead.needsStream) {
        await this.rest(Infinity);
        continue;
      }
      const error = await this.watch().catch((/** @type {unknown} */ thrown) => thrown);
      this.look();
      this.disconnect();
      if (this.isSteered || (!error && playhead.finish())) continue;
      if (error instanceof NoWebRtc) {
        this.webRtcFailedAt = pageNow();
        continue;
      }
      const refusal = error instanceof Refusal ? error : null;
      const isNodeAtFault = !this.hasAnswered && (fleet?.mayDoBetter(refusal) ?? false);
      if (isNodeAtFault && fleet?.move()) continue;
      this.refusal = refusal && isNodeAtFault ? new Refusal(refusal.message, false, refusal.status) : refusal;
      const hasLasted = this.heardAt - this.askedAt > SILENCE;
      rest = hasLasted ? SHORTEST_REST : Math.min(2 * rest, LONGEST_REST);
      await this.rest(this.refusal?.isFinal ? Infinity : rest);
    }
  }

  /** Returns, or throws, when the stream ends. */
  async watch() {
    const { name, key, screen, playhead, lineup, carrier, fleet, group, tracks } = this.setup;
    const connection = new AbortController();
    this.connection = connection;
    this.askedAt = pageNow();
    this.hasAnswered = false;
    // The listing says whether it is a camera.
    if (this.listing) lineup.refresh(LEISURELY_INTERVAL);
    else await lineup.refresh();
    connection.signal.throwIfAborted();
    const { wantsWebRtc } = this;
    // The offer would only wait, and hold up those of other channels.
    if (wantsWebRtc && this.listing?.signal === "off" && !fleet?.knowsOthers) return;
    const feed = wantsWebRtc ? new WebRtcFeed(screen, name, connection) : new MseFeed(screen, name, carrier, connection);
    if (feed instanceof MseFeed) feed.ontracks = (list) => tracks?.learn(list);
    const identity = { viewer: key, player_id: this.playerId, displace: String(this.mayDisplace), ...(group && { group }) };
    const headers = await feed.open({ ...identity, resizable: "true", ...tracks?.options(), ...playhead.options() });
    connection.signal.throwIfAborted();
    this.hasAnswered = true;
    this.mayDisplace = false;
    this.refusal = null;
    this.notice = headers.get("Avtd-Notice") ?? "";
    this.feed = feed;
    playhead.begin(headers);
    fleet?.settle();
    this.onbegin();
    await feed.run();
  }

  /** Returns after so long, or once it is steered. @param {number} seconds */
  async rest(seconds) {
    const connection = new AbortController();
    this.connection = connection;
    this.isResting = true;
    if (Number.isFinite(seconds)) sleep(seconds).then(() => connection.abort());
    await event(connection.signal, "abort", connection.signal).catch(() => {});
    this.isResting = false;
  }
}
