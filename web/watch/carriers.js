// The two ways by which a channel's MP4 comes. A browser opens only six HTTP/1.1 connections to a host, but many WebSockets.

import { Refusal, ask, url } from "./node.js";

/** @typedef {{headers: Headers, reader: ReadableStreamDefaultReader<Uint8Array>}} Answer */
/** @typedef {(name: string, options: Record<string, string>, signal: AbortSignal) => Promise<Answer>} Carrier */

/** A WebSocket cannot be held back, so one whose player leaves so many bytes unread is given up. */
const MOST_UNREAD = 32 << 20;

/** @type {Carrier} */
export async function overHttp(name, options, signal) {
  const response = await ask(url(`mp4/${encodeURIComponent(name)}`, options), { signal });
  return { headers: response.headers, reader: /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader() };
}

/** @type {Carrier} */
export function overSocket(name, options, signal) {
  signal.throwIfAborted();
  const socket = new WebSocket(url(`mp4/${encodeURIComponent(name)}/ws`, options).replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  return new Promise((resolve, reject) => {
    /** @type {ReadableStreamDefaultController<Uint8Array>} */
    let queue;
    /** @type {QueuingStrategy<Uint8Array>} */
    const strategy = new ByteLengthQueuingStrategy({ highWaterMark: MOST_UNREAD });
    /** @type {ReadableStream<Uint8Array>} */
    const body = new ReadableStream({ start: (controller) => void (queue = controller) }, strategy);
    const fail = (/** @type {unknown} */ reason) => {
      socket.onmessage = null;
      socket.onclose = null;
      socket.close();
      queue.error(reason);
      reject(reason);
    };
    signal.addEventListener("abort", () => fail(signal.reason));
    socket.onclose = () => fail(new Error("the WebSocket has closed"));
    socket.onmessage = ({ data }) => {
      if (typeof data !== "string") {
        queue.enqueue(new Uint8Array(data));
        if ((queue.desiredSize ?? 0) < 0) fail(new Error("the player does not keep up"));
        return;
      }
      const answer = JSON.parse(data);
      if (answer.status === 200) resolve({ headers: new Headers(answer.headers), reader: body.getReader() });
      else fail(Refusal.of(answer.status, answer.detail));
    };
  });
}
