// Keeps something on the page up to date.

/** A step that has failed is given a rest. */
const PAUSE_AFTER_FAILURE_MS = 500;

/**
 * Runs a step over and over while the page is in view, until the signal says to stop.
 * @param {number} milliseconds From the start of one step to the next.
 * @param {AbortSignal} signal
 * @param {() => Promise<void>} step
 * @param {(error: unknown) => void} [onError] Without one, the next try must do; the header says if the daemon is away.
 */
export async function repeat(milliseconds, signal, step, onError) {
  for (let isFirst = true; !signal.aborted; isFirst = false) {
    let due = performance.now() + milliseconds;
    try {
      if (isFirst || !document.hidden) await step();
    } catch (error) {
      due += PAUSE_AFTER_FAILURE_MS;
      if (!signal.aborted) onError?.(error);
    }
    await new Promise((resolve) => setTimeout(resolve, due - performance.now()));
  }
}
