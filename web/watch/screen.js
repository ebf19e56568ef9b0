// A video element, and a canvas over it that keeps the last picture on show between two streams.

import { find } from "./dom.js";

export class Screen {
  /** @param {ParentNode} stage It has the two. */
  constructor(stage) {
    this.video = /** @type {HTMLVideoElement} */ (find("video", stage));
    this.still = /** @type {HTMLCanvasElement} */ (find("canvas", stage));
    this.shouldPlay = false;
    this.video.addEventListener("loadeddata", () => (this.still.hidden = true));
  }

  /** Whether the browser has paused it, or will not start it without a tap. */
  get isHeld() {
    return this.shouldPlay && this.video.paused && !this.video.ended;
  }

  /** With no sound, if the browser allows nothing else. */
  async play() {
    const { video } = this;
    this.shouldPlay = true;
    try {
      await video.play();
    } catch (error) {
      if (!(error instanceof DOMException) || error.name !== "NotAllowedError" || video.muted) return;
      // Sound alone is of no use muted, so it waits for a tap.
      if (video.readyState >= HTMLMediaElement.HAVE_METADATA && !video.videoWidth) return;
      video.muted = true;
      await this.play();
    }
  }

  /** @param {string | MediaStream} source */
  attach(source) {
    this.freeze();
    this.video.srcObject = typeof source === "string" ? null : source;
    if (typeof source === "string") this.video.src = source;
  }

  freeze() {
    const { video, still } = this;
    if (still.hidden && video.videoWidth && video.readyState >= HTMLMediaElement.HAVE_CURRENT_DATA) {
      still.width = video.videoWidth;
      still.height = video.videoHeight;
      still.getContext("2d")?.drawImage(video, 0, 0, still.width, still.height);
      still.hidden = false;
    }
    this.shouldPlay = false;
    video.pause();
  }
}
