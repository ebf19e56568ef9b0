// The page of channels.

import { Refusal, find, lineup, url } from "./node.js";

/** A provider's playlist may have thousands. Searching reaches the rest. */
const MOST_SHOWN = 600;

const search = /** @type {HTMLInputElement} */ (find("#search"));
const template = /** @type {HTMLTemplateElement} */ (find("#card"));

/**
 * Shows the first of the images that loads. Without any, the initials stay.
 * @param {HTMLElement} tile @param {{source: string, kind: string}[]} images
 */
function illustrate(tile, [first, ...rest]) {
  if (!first) return;
  const image = Object.assign(new Image(), { loading: "lazy", alt: "", className: first.kind, src: first.source });
  image.onerror = () => {
    image.remove();
    illustrate(tile, rest);
  };
  tile.append(image);
}

/** @param {import("./node.js").Listing} channel */
function card(channel) {
  const item = /** @type {DocumentFragment} */ (template.content.cloneNode(true));
  const name = encodeURIComponent(channel.name);
  find("a", item).setAttribute("href", url(`watch/${name}`));
  find(".number", item).textContent = channel.number;
  find(".title", item).textContent = channel.title;
  find(".initials", item).textContent = (channel.title.match(/(?<![\p{L}\p{N}])[\p{L}\p{N}]/gu) ?? []).slice(0, 2).join("").toUpperCase();
  const images = [];
  if (channel.has_picture) images.push({ source: url(`api/v1/lineup/${name}/picture.jpg`), kind: "picture" });
  // The node gives it under its public URL, which this page may not have been opened by.
  const logo = channel.logo?.match(/\/(images\/[\w-]+)(\?|$)/)?.[1];
  if (logo) images.push({ source: url(logo), kind: "logo" });
  illustrate(find(".tile", item), images);
  return item;
}

/** @param {import("./node.js").Listing[]} channels */
function show(channels) {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = channels.filter(({ number, title, group }) => words.every((word) => `${number} ${title} ${group ?? ""}`.toLowerCase().includes(word)));
  /** @type {Map<string, HTMLElement>} */
  const groups = new Map([["", document.createElement("ul")]]);
  for (const channel of found.slice(0, MOST_SHOWN)) {
    const list = groups.get(channel.group ?? "") ?? document.createElement("ul");
    list.append(card(channel));
    groups.set(channel.group ?? "", list);
  }
  const heading = (/** @type {string} */ name) => Object.assign(document.createElement("h2"), { textContent: name });
  find("#groups").replaceChildren(...[...groups].flatMap(([name, list]) => (name ? [heading(name), list] : [list])));
  let message = "";
  if (found.length === 0) message = channels.length === 0 ? "This node has no channels." : "No channel matches.";
  if (found.length > MOST_SHOWN) message = `These are the first ${MOST_SHOWN} of ${found.length} channels. Search to find the others.`;
  find("#message").textContent = message;
}

try {
  const channels = await lineup();
  search.oninput = () => show(channels);
  show(channels);
} catch (error) {
  find("#message").textContent = error instanceof Refusal ? error.message : "The node cannot be reached.";
}
