// The page of channels.

import { find } from "./dom.js";
import { MOST_IN_GRID, listings } from "./lineup.js";
import { recall, remember } from "./memory.js";
import { Refusal, url } from "./node.js";
import { sleep } from "./time.js";

/** A provider's playlist may have thousands. Searching reaches the rest. */
const MOST_SHOWN = 600;
/** In seconds. */
const RETRY_INTERVAL = 2;
/** A long list takes long on a slow link. */
const LIST_PATIENCE_MS = 60000;
/** In pixels. It is enough for a card on a dense screen. */
const THUMBNAIL_WIDTH = "640";
/** The letters whose marks Unicode does not take apart. @type {Record<string, string>} */
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ħ: "h", ı: "i", ς: "σ" };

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

/** @param {import("./lineup.js").Listing} channel */
function card(channel) {
  const item = /** @type {DocumentFragment} */ (template.content.cloneNode(true));
  const name = encodeURIComponent(channel.name);
  find("a", item).setAttribute("href", url(`watch/${name}`));
  find(".number", item).textContent = channel.number;
  find(".title", item).textContent = channel.title;
  find(".initials", item).textContent = (channel.title.match(/(?<![\p{L}\p{N}])[\p{L}\p{N}]/gu) ?? []).slice(0, 2).join("").toUpperCase();
  const images = [];
  if (channel.has_picture) images.push({ source: url(`api/v1/lineup/${name}/picture.jpg`, { width: THUMBNAIL_WIDTH }), kind: "picture" });
  // The node gives it under its public URL, which this page may not have been opened by.
  const logo = channel.logo?.match(/\/(images\/[\w-]+)(\?|$)/)?.[1];
  if (logo) images.push({ source: url(logo), kind: "logo" });
  illustrate(find(".tile", item), images);
  return item;
}

/** In lower case, and without accents. @param {string} text */
function folded(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f]/g, "");
  return bare.replace(/\P{ASCII}/gu, (letter) => PLAIN_LETTERS[letter] ?? letter);
}

/** @param {string[]} names Of the channels that are found. */
function offerGrid(names) {
  const link = find("#to-grid");
  link.hidden = names.length < 2 || names.length > MOST_IN_GRID;
  if (link.hidden) return;
  const grid = names.some((name) => name.includes(",")) ? names : names.join(",");
  link.setAttribute("href", url("watch", { grid }));
}

/** @param {import("./lineup.js").Listing[]} channels */
function show(channels) {
  const words = folded(search.value).split(/\s+/);
  const found = channels.filter(({ number, title, group }) => {
    const text = folded(`${number} ${title} ${group ?? ""}`);
    return words.every((word) => text.includes(word));
  });
  offerGrid(found.map((channel) => channel.name));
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

/** Null if the node refuses them for good. */
async function load() {
  for (;;) {
    try {
      return await listings([], { signal: AbortSignal.timeout(LIST_PATIENCE_MS) });
    } catch (error) {
      const refusal = error instanceof Refusal ? error : null;
      const message = refusal?.message ?? "The server cannot be reached.";
      find("#message").textContent = refusal?.isFinal ? message : `${message} Trying again…`;
      if (refusal?.isFinal) return null;
      await sleep(RETRY_INTERVAL);
    }
  }
}

function rememberPlace() {
  remember("sessionStorage", "search", search.value);
  remember("sessionStorage", "scroll", String(scrollY));
}

search.value = recall("sessionStorage", "search") ?? "";
const channels = await load();
if (channels) {
  search.oninput = () => show(channels);
  show(channels);
  scrollTo(0, Number(recall("sessionStorage", "scroll")));
  addEventListener("pagehide", rememberPlace);
}
