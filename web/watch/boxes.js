// Reads the few MP4 boxes that the page must understand (ISO/IEC 14496-12).

/** @typedef {{type: string, hasVideo: boolean, hasSound: boolean}} Tracks */
/** The node's clock when a picture arrived, and that picture's time in the stream. @typedef {{clock: number, media: number}} Mark */
/** What the node says beside the pictures, for a stretch of the stream. @typedef {{kind: string, start: number, end: number, body: any}} Message */

/** Of a box: its size and its kind. */
export const HEADER = 8;
/** Seconds from 1900, where NTP begins, to 1970. */
const NTP_TO_UNIX = 2208988800;

/** @param {Uint8Array} bytes @param {number} at */
export const kindAt = (bytes, at) => String.fromCharCode(...bytes.subarray(at, at + 4));

/** @param {number} byte */
const hex = (byte) => byte.toString(16).padStart(2, "0");

/** @param {Uint8Array} bytes */
const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** From the content of the first box of that kind on. Null if there is none. @param {Uint8Array} moov @param {string} kind */
function inside(moov, kind) {
  const at = moov.findIndex((_, at) => kindAt(moov, at) === kind);
  return at < 0 ? null : moov.subarray(at + 4);
}

/** The name of a codec by its `hvcC` box, from that box's version on (ISO/IEC 14496-15 annex E). @param {Uint8Array} box */
function hevcName(box) {
  // The flags are written with their bits reversed. Only those of the first eight profiles matter.
  const compatible = parseInt([...box[2].toString(2).padStart(8, "0")].reverse().join(""), 2);
  return `hev1.${box[1] & 0x1f}.${compatible.toString(16)}.${box[1] & 0x20 ? "H" : "L"}${box[12]}.${hex(box[6])}`;
}

/** @param {Uint8Array} moov @returns {Tracks} */
export function tracksOf(moov) {
  const hevc = inside(moov, "hvcC");
  const h264 = inside(moov, "avcC");
  const hasVideo = Boolean(hevc ?? h264);
  const hasSound = Boolean(inside(moov, "mp4a"));
  const codecs = [];
  if (hevc) codecs.push(hevcName(hevc));
  else if (h264) codecs.push(`avc1.${[...h264.subarray(1, 4)].map(hex).join("")}`);
  if (hasSound) codecs.push("mp4a.40.2");
  return { type: `${hasVideo ? "video" : "audio"}/mp4; codecs="${codecs.join(",")}"`, hasVideo, hasSound };
}

/** The ticks in a second of the first track, which marks refer to. @param {Uint8Array} moov */
export function timescaleOf(moov) {
  const header = inside(moov, "mdhd");
  if (!header) return 1;
  const hasLongTimes = header[0] === 1;
  return viewOf(header).getUint32(hasLongTimes ? 20 : 12);
}

/** @param {Uint8Array} prft A whole box (8.16.5). @param {number} timescale @returns {Mark} */
export function markOf(prft, timescale) {
  const view = viewOf(prft);
  // NTP's seconds wrap round in 2036.
  const seconds = (view.getUint32(16) - NTP_TO_UNIX) >>> 0;
  const hasLongTime = prft[HEADER] === 1;
  const ticks = hasLongTime ? Number(view.getBigUint64(24)) : view.getUint32(24);
  return { clock: seconds + view.getUint32(20) / 2 ** 32, media: ticks / timescale };
}

/** @param {Uint8Array} emsg A whole box of version 1 (ISO/IEC 23009-1 5.10.3.3), whose data is JSON. @returns {Message} */
export function messageOf(emsg) {
  const view = viewOf(emsg);
  const timescale = view.getUint32(12);
  const start = Number(view.getBigUint64(16)) / timescale;
  const [, kind, json] = new TextDecoder().decode(emsg.subarray(32)).split("\0");
  return { kind, start, end: start + view.getUint32(24) / timescale, body: JSON.parse(json) };
}
