// Clocks, waiting, and times as the viewer reads them. All are in seconds.

/** The node's clock less the page's. */
let nodeOffset = Date.now() / 1000 - pageNow();

/** Since the page was opened. */
export function pageNow() {
  return performance.now() / 1000;
}

/** In Unix seconds. It is the browser's clock until the node has told its own. */
export const nodeNow = () => pageNow() + nodeOffset;

/** @param {number} now */
export function setNodeClock(now) {
  nodeOffset = now - pageNow();
}

/** @param {number} seconds @returns {Promise<void>} */
export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** Returns at the next such event, or throws the signal's reason. @param {EventTarget} target @param {string} name @param {AbortSignal} signal */
export function event(target, name, signal) {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener("abort", abort, { once: true });
    target.addEventListener(name, () => resolve(signal.removeEventListener("abort", abort)), { once: true });
  });
}

/** Calls it at that interval, until the signal. @param {number} seconds @param {AbortSignal} signal @param {() => void} action */
export function every(seconds, signal, action) {
  signal.throwIfAborted();
  const timer = setInterval(action, 1000 * seconds);
  signal.addEventListener("abort", () => clearInterval(timer));
}

/** Like 1:05, or 2:01:05. @param {number} seconds */
export function brief(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (/** @type {number} */ number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

/** @param {number} time In Unix seconds. */
export const timeOfDay = (time) => new Date(1000 * time).toLocaleTimeString();
