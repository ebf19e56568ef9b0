// The node, as a viewer's page reaches it.

import { carried } from "./address.js";

/** The node that served the page, and the one that it talks to now. */
export const HOME = new URL("../", import.meta.url).href;
let root = HOME;

/** A request that is not for a stream counts as lost after so long. */
const PATIENCE_MS = 10000;

/** For the refusals whose own words are meant for an operator. @type {Record<number, string>} */
const PLAIN_WORDS = {
  401: "This link lacks a valid viewer token. Its account may have ended, or have a new token. Ask for a new link.",
  416: "That time is not in the recording.",
  429: "The server is busy.",
  502: "The channel has nothing that can be played. It may be scrambled.",
  503: "The server is busy.",
};

export const currentNode = () => root;

/** @param {string} node Its URL, with a slash at the end. */
export function moveTo(node) {
  root = node;
}

/** Why the node, or the browser, will not do something. Its message is for the viewer. */
export class Refusal extends Error {
  /** @param {string} message @param {boolean} isFinal Trying again will not help. */
  constructor(message, isFinal, status = 0) {
    super(message);
    this.status = status;
    this.isFinal = isFinal;
  }

  /** Other devices have all of the account's streams. */
  get isAccountBusy() {
    return this.message.startsWith("Your account is watching elsewhere");
  }

  /** @param {number} status @param {string} detail As the node's problem has it. */
  static of(status, detail) {
    const sentence = `${detail.charAt(0).toUpperCase()}${detail.slice(1)}.`;
    const isForViewer = detail.startsWith("your account");
    return new Refusal(isForViewer ? sentence : (PLAIN_WORDS[status] ?? sentence), status < 500 && status !== 429, status);
  }
}

/**
 * A route's URL, with the page's own token and options.
 * @param {string} path @param {Record<string, string | string[]>} more An empty list takes an option away.
 */
export function url(path, more = {}) {
  const query = carried();
  for (const [name, values] of Object.entries(more)) {
    query.delete(name);
    [values].flat().forEach((value) => query.append(name, value));
  }
  const address = new URL(path, root);
  address.search = query.toString();
  return address.href;
}

/** @param {string} address @param {RequestInit} options */
export async function ask(address, options = {}) {
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  // That is a proxy, which cannot reach the node either.
  if (!problem.detail && response.status >= 500) throw new Error(`a proxy answers ${response.status}`);
  throw Refusal.of(response.status, String(problem.detail ?? `the node answers ${response.status}`));
}

/** @param {string} path @param {unknown} body */
export function post(path, body) {
  return ask(url(path), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

export function randomKey() {
  return [...crypto.getRandomValues(new Uint32Array(4))].map((word) => word.toString(36)).join("");
}
