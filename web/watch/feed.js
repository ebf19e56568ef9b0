// One stream on a screen, from its request to its end. Times are in seconds.

/**
 * @typedef {object} Feed
 * @property {(options: Record<string, string>) => Promise<Headers>} open Asks for the stream.
 * @property {() => Promise<void>} run Returns when the node has ended the stream and it has played out. It throws if that breaks.
 * @property {() => ?Sight} look Null until it has a picture, or sound alone.
 * @property {"WebRTC" | "MSE"} transport
 * @property {number} bytes That have come.
 * @property {number} heardAt When data last came, by the page's clock.
 */

/**
 * What is on show.
 * @typedef {object} Sight
 * @property {number} elapsed Of the stream, since its first picture.
 * @property {number} arrival Of a live picture at the node, by the node's clock.
 * @property {number} delay The age of a live picture.
 * @property {number} movedAt When the picture last changed, by the page's clock.
 * @property {boolean} hasVideo
 * @property {boolean} hasSound
 */

export {};
