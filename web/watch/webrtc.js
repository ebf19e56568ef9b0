// A live feed by WebRTC, asked for by WHEP. It shows each picture as soon as it has come. Times are in seconds.

import { Refusal, ask, url } from "./node.js";
import { event, every, nodeNow, pageNow } from "./time.js";

/** @typedef {import("./feed.js").Feed} Feed */

/** From the answer: UDP counts as blocked if no check has got through by then, and the video as unplayable with no picture. */
const ICE_PATIENCE = 1.2;
const PICTURE_PATIENCE = 6;
const STATS_INTERVAL = 0.25;
/** About how old a picture is when it is shown. */
const USUAL_DELAY = 0.1;
/** A camera may send as little as one picture in so many seconds. */
const LONGEST_PICTURE = 5;
/** An offer may wait long for its source. So few wait at once that other requests still find one of a browser's six connections. */
const MOST_OFFERS = 4;
const SOURCE_FAILED = 502;

const offers = { waiting: 0, changes: new EventTarget() };

/** WebRTC does not work here, though MSE may. */
export class NoWebRtc extends Error {}

/** @param {string} address @param {string} offer @param {AbortSignal} signal */
async function postOffer(address, offer, signal) {
  while (offers.waiting >= MOST_OFFERS) await event(offers.changes, "change", signal);
  offers.waiting += 1;
  try {
    return await ask(address, { method: "POST", headers: { "Content-Type": "application/sdp" }, body: offer, signal });
  } catch (error) {
    // If the refusal is not WebRTC's own, the request for MP4 meets it too.
    throw error instanceof Refusal && error.status !== SOURCE_FAILED ? new NoWebRtc(error.message) : error;
  } finally {
    offers.waiting -= 1;
    offers.changes.dispatchEvent(new Event("change"));
  }
}

/** @param {unknown} cause @returns {never} */
function blameWebRtc(cause) {
  throw new NoWebRtc(String(cause));
}

/** @implements {Feed} */
export class WebRtcFeed {
  /** @param {import("./screen.js").Screen} screen @param {string} name @param {AbortController} connection */
  constructor(screen, name, connection) {
    this.screen = screen;
    this.name = name;
    this.connection = connection;
    this.transport = /** @type {const} */ ("WebRTC");
    this.bytes = 0;
    this.heardAt = -Infinity;
    /** @type {?RTCPeerConnection} */
    this.peer = null;
    /** The pictures that have been decoded, and the packets of sound that have come. */
    this.counts = { video: 0, audio: 0 };
    /** When the last picture came, and how long it and the one before it were waited for. */
    this.movedAt = -Infinity;
    this.waits = [0, 0];
    this.hasVideo = true;
    this.isLoaded = false;
  }

  /** @param {Record<string, string>} options */
  async open(options) {
    const { signal } = this.connection;
    const peer = await this.makeOffer().catch(blameWebRtc);
    const address = url(`whep/${encodeURIComponent(this.name)}`, options);
    const response = await postOffer(address, peer.localDescription?.sdp ?? "", signal);
    const session = new URL(response.headers.get("Location") ?? "", address);
    const leave = () => void fetch(session, { method: "DELETE", keepalive: true }).catch(() => {});
    signal.addEventListener("abort", leave);
    addEventListener("pagehide", leave, { signal });
    const sdp = await response.text();
    await peer.setRemoteDescription({ type: "answer", sdp }).catch(blameWebRtc);
    return response.headers;
  }

  /** The node has one address and learns ours from our checks, so no candidates are waited for. */
  async makeOffer() {
    const peer = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
    this.peer = peer;
    this.connection.signal.addEventListener("abort", () => peer.close());
    for (const kind of ["video", "audio"]) {
      const { receiver } = peer.addTransceiver(kind, { direction: "recvonly" });
      receiver.jitterBufferTarget = 0;
    }
    await peer.setLocalDescription();
    return peer;
  }

  async run() {
    const { peer, screen } = this;
    const { signal } = this.connection;
    if (!peer) return;
    signal.throwIfAborted();
    const receivers = peer.getTransceivers().filter((own) => own.currentDirection === "recvonly").map((own) => own.receiver);
    this.hasVideo = receivers.some(({ track }) => track.kind === "video");
    screen.attach(new MediaStream(receivers.map(({ track }) => track)));
    screen.video.addEventListener("loadeddata", () => this.noteFirstPicture(), { signal, once: true });
    screen.play();
    const began = pageNow();
    every(STATS_INTERVAL, signal, () => {
      this.count(peer).catch(() => {});
      const fault = this.fault(peer, pageNow() - began);
      if (fault) this.connection.abort(fault);
    });
    await event(signal, "abort", signal);
  }

  noteFirstPicture() {
    this.isLoaded = true;
    this.movedAt = pageNow();
    this.heardAt = pageNow();
  }

  /** @param {RTCPeerConnection} peer @param {number} age Since the answer. */
  fault(peer, age) {
    const isChecking = ["new", "checking"].includes(peer.iceConnectionState);
    if (isChecking && age >= ICE_PATIENCE) return new NoWebRtc("UDP does not get through");
    const isClosed = peer.getReceivers().some(({ transport }) => transport?.state === "closed");
    const isBroken = isClosed || ["disconnected", "failed"].includes(peer.connectionState);
    if (this.isLoaded) return isBroken ? new Error("the connection has ended") : null;
    return isBroken || (age >= PICTURE_PATIENCE && !this.screen.isHeld) ? new NoWebRtc("no picture comes") : null;
  }

  /** @param {RTCPeerConnection} peer */
  async count(peer) {
    const counts = { video: 0, audio: 0 };
    let bytes = 0;
    (await peer.getStats()).forEach((stats) => {
      if (stats.type !== "inbound-rtp") return;
      bytes += stats.bytesReceived ?? 0;
      if (stats.kind === "video") counts.video += stats.framesDecoded ?? 0;
      else counts.audio += stats.packetsReceived ?? 0;
    });
    const kind = this.hasVideo ? "video" : "audio";
    if (counts[kind] > this.counts[kind]) {
      this.waits = [this.waits[1], Math.min(pageNow() - this.movedAt, LONGEST_PICTURE)];
      this.movedAt = pageNow();
      this.heardAt = this.dueAt;
    }
    this.counts = counts;
    this.bytes = bytes;
  }

  /** A slow camera's picture does not count as standing until the next is due. One long wait alone is a stall. */
  get dueAt() {
    return this.movedAt + Math.max(0, Math.min(...this.waits) - STATS_INTERVAL);
  }

  look() {
    if (!this.isLoaded) return null;
    const movedAt = Math.min(this.dueAt, pageNow());
    const delay = USUAL_DELAY + Math.max(0, pageNow() - movedAt - STATS_INTERVAL);
    const { hasVideo } = this;
    return { elapsed: this.screen.video.currentTime, arrival: nodeNow() - delay, delay, movedAt, hasVideo, hasSound: this.counts.audio > 0 };
  }
}
