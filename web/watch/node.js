// The node, as a viewer's page reaches it.

/** @typedef {{name: string, title: string, number: string, group: ?string, logo: ?string, has_picture: boolean, demo_rate?: number}} Listing */

/** The node that served the page, and the one that it talks to now. */
export const HOME = new URL("../", import.meta.url).href;
let root = HOME;

export const currentNode = () => root;

/** @param {string} node Its URL, with a slash at the end. */
export function moveTo(node) {
  root = node;
}

/** The node's own word on why it will not do something. */
export class Refusal extends Error {
  /** @param {string} message @param {boolean} isFinal Trying again will not help. */
  constructor(message, isFinal, status = 0) {
    super(message);
    this.status = status;
    this.isFinal = isFinal;
  }
}

/**
 * A route's URL, with the page's own token and options.
 * @param {string} path @param {Record<string, string>} more
 */
export function url(path, more = {}) {
  const address = new URL(path, root);
  address.search = location.search;
  Object.entries(more).forEach(([name, value]) => address.searchParams.set(name, value));
  return address.href;
}

/** @param {string} address @param {RequestInit} options */
export async function ask(address, options = {}) {
  const response = await fetch(address, options);
  if (response.ok) return response;
  if (response.status === 401) throw new Refusal("This link lacks a valid viewer token. Ask for a new link.", true);
  const problem = await response.json().catch(() => ({}));
  const detail = String(problem.detail ?? `the node answers ${response.status}`);
  throw new Refusal(`${detail[0].toUpperCase()}${detail.slice(1)}.`, response.status < 500, response.status);
}

/** @param {string} path @param {unknown} body */
export function post(path, body) {
  return ask(url(path), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

/** @param {Record<string, string>} only @returns {Promise<Listing[]>} */
export async function lineup(only = {}) {
  return (await ask(url("api/v1/lineup", only))).json();
}

/** @param {string} selector @param {ParentNode} within */
export function find(selector, within = document) {
  return /** @type {HTMLElement} */ (within.querySelector(selector));
}
