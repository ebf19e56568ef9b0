// The page of channels.

import { find, write } from "./dom.js";
import { headline } from "./guide.js";
import { MOST_IN_GRID, listings } from "./lineup.js";
import { recall, remember } from "./memory.js";
import { Refusal, url } from "./node.js";
import { nodeNow, sleep } from "./time.js";

/** A provider's playlist may have thousands. Searching reaches the rest. */
const MOST_SHOWN = 600;
/** In seconds. */
const RETRY_INTERVAL = 2;
/** A long list takes long on a slow link. */
const LIST_PATIENCE_MS = 60000;
/** What is on is brought up to date at this interval, for so many channels at a time. */
const GUIDE_INTERVAL_MS = 10000;
const MOST_RENEWED = 32;
/** In seconds. */
const UNLISTED_INTERVAL = 300;
/** In pixels. It is enough for a card on a dense screen. */
const THUMBNAIL_WIDTH = "640";
/** The letters whose marks Unicode does not take apart. @type {Record<string, string>} */
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ħ: "h", ı: "i", ς: "σ" };

const search = /** @type {HTMLInputElement} */ (find("#search"));
const template = /** @type {HTMLTemplateElement} */ (find("#card"));
/** The links that are on the page. @type {Map<import("./lineup.js").Listing, HTMLElement>} */
const cards = new Map();
/** By the channel's name. @type {Map<string, number>} */
const renewedAt = new Map();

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

/** @param {HTMLElement} link @param {import("./lineup.js").Listing} channel */
function showProgrammes(link, { now, next }) {
  const progress = /** @type {HTMLProgressElement} */ (find("progress", link));
  find(".listed", link).hidden = !now && !next;
  write(find(".now", link), now?.title ?? "");
  write(find(".next", link), next ? headline(next) : "");
  progress.hidden = !now;
  if (now) progress.value = (nodeNow() - now.start) / Math.max(1, now.stop - now.start);
}

/** Asks again about the channels whose programme has changed, and now and then about those whose guide may have come since. */
async function renewProgrammes() {
  if (document.hidden) return;
  const dueAt = (/** @type {import("./lineup.js").Listing} */ { name, now, next }) =>
    now?.stop ?? next?.start ?? (renewedAt.get(name) ?? 0) + UNLISTED_INTERVAL;
  const outdated = [...cards.keys()].filter((channel) => dueAt(channel) <= nodeNow()).slice(0, MOST_RENEWED);
  outdated.forEach(({ name }) => renewedAt.set(name, nodeNow()));
  const told = outdated.length > 0 ? await listings(outdated.map(({ name }) => name)).catch(() => null) : null;
  for (const channel of told ? outdated : []) {
    const { now = null, next = null } = told?.find(({ name }) => name === channel.name) ?? {};
    Object.assign(channel, { now, next });
  }
  cards.forEach(showProgrammes);
}

/** @param {import("./lineup.js").Listing} channel */
function card(channel) {
  const item = /** @type {DocumentFragment} */ (template.content.cloneNode(true));
  const name = encodeURIComponent(channel.name);
  find("a", item).setAttribute("href", url(`watch/${name}`));
  find(".number", item).textContent = channel.number;
  find(".title", item).textContent = channel.title;
  find(".initials", item).textContent = (channel.title.match(/(?<![\p{L}\p{N}])[\p{L}\p{N}]/gu) ?? []).slice(0, 2).join("").toUpperCase();
  cards.set(channel, find("a", item));
  showProgrammes(find("a", item), channel);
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
  cards.clear();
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
  setInterval(renewProgrammes, GUIDE_INTERVAL_MS);
  addEventListener("pagehide", rememberPlace);
}
