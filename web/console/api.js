// Calls the daemon's API. The admin token only ever goes in a header.

const PATIENCE_MS = 10_000;
const TOKEN_KEY = "token";

export class ApiError extends Error {
  /**
   * @param {number} status Zero if nothing answered.
   * @param {string} detail
   * @param {string} [field] The one in the request that is at fault.
   */
  constructor(status, detail, field) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    this.status = status;
    this.field = field;
  }
}

/** @param {unknown} error */
export const messageOf = (error) => `${error instanceof Error ? error.message : error}.`;

/** @param {unknown} error */
export const isMissing = (error) => error instanceof ApiError && error.status === 404;

/** What a header cannot carry cannot be in a token. @param {string} text */
export const asToken = (text) => text.trim().replace(/[^ -~]/g, "?");

export const adminToken = () => sessionStorage.getItem(TOKEN_KEY);

/** It lasts as long as the tab. @param {string} token */
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, asToken(token));

export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

/**
 * @param {string} path Under /api/v1/. It is relative to the page, which may be under a proxy's prefix.
 * @param {{method?: string, body?: unknown, token?: string, patienceMs?: number}} [options]
 */
export async function call(path, { method = "GET", body, token = adminToken() ?? "", patienceMs = PATIENCE_MS } = {}) {
  const headers = { Authorization: `Bearer ${token}` };
  const request = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(patienceMs) };
  const response = await fetch(`api/v1/${path}`, request).catch(() => {
    throw new ApiError(0, "The daemon is unreachable");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  if (typeof problem?.detail !== "string") throw new ApiError(0, `The daemon is unreachable (${response.status})`);
  throw new ApiError(response.status, problem.detail, problem.field);
}

/** @param {string} path */
export async function get(path) {
  return (await call(path)).json();
}

/**
 * @param {string} path
 * @param {Record<string, string>} query
 * @returns {Promise<import("./types.js").Page<any>>}
 */
export async function getPage(path, query) {
  const response = await call(`${path}?${new URLSearchParams(query)}`);
  return { items: await response.json(), total: Number(response.headers.get("X-Total-Count")) };
}

/**
 * @param {string} name
 * @returns {Promise<import("./types.js").Channel | undefined>}
 */
export async function getChannel(name) {
  return (await getPage("channels", { name })).items[0];
}

/** @param {string} name */
export const channelPath = (name) => `channels/${encodeURIComponent(name)}`;

/** @param {string} path */
export async function exists(path) {
  try {
    await call(path);
    return true;
  } catch (error) {
    if (isMissing(error)) return false;
    throw error;
  }
}

/** @param {string} path */
export async function picture(path) {
  return createImageBitmap(await (await call(path)).blob());
}

/**
 * Makes a function that posts a body, one at a time. Of those that come meanwhile, only the last is sent.
 * @param {string} path
 * @param {(error: unknown) => void} onError
 */
export function poster(path, onError) {
  /** @type {unknown} */
  let next;
  let isBusy = false;
  /** @param {unknown} body */
  return async (body) => {
    next = body;
    while (next !== undefined && !isBusy) {
      const sending = call(path, { method: "POST", body: next });
      next = undefined;
      isBusy = true;
      await sending.catch(onError);
      isBusy = false;
    }
  };
}
