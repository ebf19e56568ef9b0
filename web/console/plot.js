// A viewer's rates and delay over time.

import { canvas } from "./dom.js";

/** @typedef {{time: number, viewer: import("./types.js").Viewer, link: ?number}} Moment */

export const SECONDS = 40;
const MARGIN = { left: 34, right: 14, top: 8, bottom: 20 };

/** @param {Moment[]} history */
export function plot(history) {
  /** @param {?number} bits */
  const mega = (bits) => (bits === null ? null : bits / 1e6);
  chart(canvas("rate-plot"), history, 1, {
    link: ({ link }) => mega(link),
    source: ({ viewer }) => mega(viewer.source_rate),
    target: ({ viewer }) => mega(viewer.target_rate),
    delivered: ({ viewer }) => mega(viewer.rate),
  });
  chart(canvas("delay-plot"), history, 0.5, { delivered: ({ viewer }) => viewer.lag_seconds });
}

/**
 * @param {HTMLCanvasElement} target
 * @param {Moment[]} history
 * @param {number} leastTop
 * @param {Record<string, (moment: Moment) => ?number>} lines By the name of their colour.
 */
function chart(target, history, leastTop, lines) {
  const pen = target.getContext("2d");
  const { clientWidth: width, clientHeight: height } = target;
  if (!pen) return;
  target.width = width * devicePixelRatio;
  target.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(target);
  /** @param {string} name */
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const most = Math.max(leastTop, ...Object.values(lines).flatMap((line) => history.map((moment) => line(moment) ?? 0)));
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(most / 4))).find((size) => size >= most / 4) ?? most;
  const steps = Math.ceil(most / step);
  const now = history[history.length - 1].time;
  /** @param {number} time */
  const x = (time) => width - MARGIN.right - ((now - time) / SECONDS) * (width - MARGIN.left - MARGIN.right);
  /** @param {number} value */
  const y = (value) => height - MARGIN.bottom - (value / (steps * step)) * (height - MARGIN.top - MARGIN.bottom);

  Object.assign(pen, { font: "11px system-ui", textAlign: "right", textBaseline: "middle", lineJoin: "round", lineWidth: 1.8 });
  for (let tick = 0; tick <= steps; tick++) {
    pen.fillStyle = colour("line");
    pen.fillRect(MARGIN.left, Math.round(y(tick * step)), x(now) - MARGIN.left, 1);
    pen.fillStyle = colour("quiet");
    pen.fillText(`${Number((tick * step).toPrecision(3))}`, MARGIN.left - 6, y(tick * step));
  }
  pen.textAlign = "center";
  for (let ago = 0; ago <= SECONDS; ago += 10) pen.fillText(ago ? `−${ago} s` : "now", x(now - ago), height - 7);

  pen.fillStyle = colour("timeout");
  history.slice(1).filter((moment, at) => moment.viewer.timeouts > history[at].viewer.timeouts)
    .forEach((moment) => pen.fillRect(x(moment.time) - 1, MARGIN.top, 2, y(0) - MARGIN.top));
  for (const [name, line] of Object.entries(lines)) {
    pen.beginPath();
    history.forEach((moment, at) => {
      const value = line(moment);
      if (value !== null) pen[at > 0 && line(history[at - 1]) !== null ? "lineTo" : "moveTo"](x(moment.time), y(value));
    });
    pen.strokeStyle = colour(name);
    pen.stroke();
  }
}
