// The daemon's API, and the admin token.

/**
 * @typedef {{id?: number, x0: number, y0: number, x1: number, y1: number, level: number, follow?: boolean}} Area
 * @typedef {{name: string, title: string, path: string, state: string, error: ?string, codec: ?string,
 *   width: ?number, height: ?number, adaptation: string, adaptation_reason: ?string, focusable: boolean, rate: number, viewers: number,
 *   errors: Record<string, number>, seconds_since_error: ?number}} Channel
 * @typedef {{id: number, channel: string, peer: string, protocol: string, mode: string, source_rate: number,
 *   target_rate: ?number, rate: number, lag_seconds: number, timeouts: number, group: ?number, share: ?number}} Viewer
 * @typedef {{name: string, url: string, this: boolean, version: string, state: string, load: number, cpu: number,
 *   viewers: number, max_viewers: ?number}} Member
 * @typedef {{name: string, rate: number, used: number, wanted: number, floors: number, streams: number,
 *   shrunk_streams: number}} Budget
 * @typedef {{viewer: number, rate: number, stream_rate: number, automatic: boolean}} Link
 */

const PATIENCE_MS = 5000;

export class ApiError extends Error {
  /**
   * @param {number} status Zero if the daemon did not answer.
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** The token lasts as long as the tab. @param {string} token */
export function signIn(token) {
  sessionStorage.setItem("token", token.trim().replace(/[^ -~]/g, "?"));
}

export function hasToken() {
  return sessionStorage.getItem("token") !== null;
}

/**
 * @param {string} path Under /api/v1/.
 * @param {string} [method]
 * @param {unknown} [body]
 */
export async function call(path, method = "GET", body = undefined) {
  const headers = new Headers(hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {});
  const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(`api/v1/${path}`, options).catch(() => {
    throw new ApiError(0, "The daemon is unreachable");
  });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({ detail: `The daemon is unreachable (${response.status})` }));
    throw new ApiError(response.status, problem.detail[0].toUpperCase() + problem.detail.slice(1));
  }
  return response;
}

/** @param {string} path */
export async function get(path) {
  return (await call(path)).json();
}

/** @param {string} path */
export async function picture(path) {
  return createImageBitmap(await (await call(path)).blob());
}

/**
 * Makes a function that posts a body, one at a time. Of those that come meanwhile, only the last is sent.
 * @param {string} path
 * @param {(error: Error) => void} onError
 */
export function poster(path, onError) {
  /** @type {unknown} */
  let next;
  let busy = false;
  /** @param {unknown} body */
  return async (body) => {
    next = body;
    while (next !== undefined && !busy) {
      const sending = call(path, "POST", next);
      [next, busy] = [undefined, true];
      await sending.catch(onError);
      busy = false;
    }
  };
}

/**
 * Runs a step over and over while the page is in view, until the signal says to stop.
 * @param {number} milliseconds From the start of one step to the next.
 * @param {() => Promise<void>} step
 * @param {(error: ApiError) => void} onError
 * @param {AbortSignal} [signal]
 */
export async function repeat(milliseconds, step, onError, signal) {
  while (!signal?.aborted) {
    let due = performance.now() + milliseconds;
    if (!document.hidden) {
      await step().catch((error) => {
        due += 500;
        if (!signal?.aborted) onError(error);
      });
    }
    await new Promise((resolve) => setTimeout(resolve, due - performance.now()));
  }
}
