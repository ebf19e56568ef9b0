// Under `avtd demo`, the slider that narrows the built-in viewer's link.

import { get, messageOf, poster } from "./api.js";
import { element, input, write } from "./dom.js";
import { rate } from "./format.js";
import { notify } from "./notices.js";
import { repeat } from "./repeat.js";

/** The slider runs over these shares of the stream's rate. */
const NARROWEST = 0.06;
const WIDEST = 2;
const REFRESH_MS = 250;
/** After a touch, the daemon's own account of the link is ignored for this long, since it may be older. */
const SETTLING_MS = 800;

/** @param {number} bits */
function show(bits) {
  write(element("link-rate"), rate(bits));
  input("link").ariaValueText = rate(bits);
}

/**
 * Returns a function that gives the link's rate.
 * @param {AbortSignal} signal
 */
export function runDemoLink(signal) {
  const slider = input("link");
  const automatic = input("link-automatic");
  const post = poster("demo/link", (error) => notify(messageOf(error), { isFault: true }));
  /** @type {?import("./types.js").DemoLink} */
  let link = null;
  let touchedAt = -Infinity;

  /** @param {boolean} isAutomatic */
  function choose(isAutomatic) {
    if (!link) return;
    link.rate = Math.round(link.stream_rate * NARROWEST * (WIDEST / NARROWEST) ** (slider.valueAsNumber / 100));
    touchedAt = performance.now();
    automatic.checked = isAutomatic;
    show(link.rate);
    post({ rate: isAutomatic ? null : link.rate });
  }

  element("demo").hidden = false;
  element("link-key").hidden = false;
  slider.addEventListener("input", () => choose(false), { signal });
  automatic.addEventListener("change", () => choose(automatic.checked), { signal });
  repeat(REFRESH_MS, signal, async () => {
    /** @type {import("./types.js").DemoLink} */
    const current = await get("demo/link");
    if (performance.now() - touchedAt < SETTLING_MS) return;
    link = current;
    slider.valueAsNumber = (100 * Math.log(link.rate / link.stream_rate / NARROWEST)) / Math.log(WIDEST / NARROWEST);
    automatic.checked = link.automatic;
    show(link.rate);
  });
  return () => link?.rate ?? null;
}
