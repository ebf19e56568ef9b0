// Small pictures of channels. Each costs the node a decoding, so only those in view are asked for.

import { channelPath, picture } from "./api.js";
import { make, paint, wipe } from "./dom.js";
import { hasPicture } from "./labels.js";

const REFRESH_MS = 4000;
/** A browser has six connections to a server, and the lists need some. */
const MOST_AT_ONCE = 2;

/** @type {(() => Promise<void>)[]} */
const waiting = [];
let running = 0;

/** @param {() => Promise<void>} job */
async function enqueue(job) {
  waiting.push(job);
  if (running >= MOST_AT_ONCE) return;
  running += 1;
  while (waiting.length > 0) await waiting.shift()?.();
  running -= 1;
}

/** @param {HTMLElement} thumbnail */
function isInView(thumbnail) {
  const { top, bottom, width } = thumbnail.getBoundingClientRect();
  return width > 0 && bottom > 0 && top < innerHeight;
}

/** @type {import("./rows.js").Column<import("./types.js").Channel>} */
export function thumbnailColumn(first) {
  const thumbnail = make("canvas", { width: 16, height: 9, ariaHidden: "true" });
  let isWanted = false;
  let due = 0;

  /** @param {?ImageBitmap} image */
  function show(image) {
    if (image) paint(thumbnail, image);
    else wipe(thumbnail);
    thumbnail.classList.toggle("shown", image !== null);
  }

  async function load() {
    const path = `${channelPath(first.name)}/preview.jpg`;
    const image = isInView(thumbnail) ? await picture(path).catch(() => null) : null;
    show(isWanted ? image : null);
    image?.close();
    due = image ? performance.now() + REFRESH_MS : 0;
  }

  return {
    element: make("td", { className: "thumbnail" }, thumbnail),
    update(channel) {
      isWanted = hasPicture(channel);
      if (!isWanted) {
        show(null);
      } else if (performance.now() >= due && isInView(thumbnail)) {
        due = Infinity;
        enqueue(load);
      }
    },
  };
}
