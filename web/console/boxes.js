// Draws focal areas over a picture.

import { make, write } from "./dom.js";

/** @typedef {import("./types.js").Area} Area */

const CORNERS = ["x0y0", "x1y0", "x0y1", "x1y1"];

/**
 * @param {HTMLElement} stage
 * @param {string} kind
 */
export const boxesOn = (stage, kind) => [...stage.querySelectorAll("div")].filter((box) => box.classList.contains(kind));

/**
 * Leaves the stage with a box of that kind for each area, and returns them.
 * @param {HTMLElement} stage
 * @param {string} kind
 * @param {Area[]} areas
 * @param {(area: Area) => string} caption
 */
function draw(stage, kind, areas, caption) {
  const boxes = boxesOn(stage, kind);
  boxes.splice(areas.length).forEach((box) => box.remove());
  return areas.map((area, place) => {
    const box = boxes[place] ?? stage.appendChild(make("div", { className: kind, ariaHidden: "true" }, make("b")));
    const { x0, y0, x1, y1 } = area;
    Object.assign(box.style, { left: `${x0}%`, top: `${y0}%`, width: `${x1 - x0}%`, height: `${y1 - y0}%` });
    write(box.children[0], caption(area));
    return box;
  });
}

/**
 * Those that can be edited. On the stage that takes keys, Tab stops only at the selected one, so it never changes the selection.
 * @param {HTMLElement} stage
 * @param {Area[]} areas
 * @param {{selected: number, takesKeys: boolean}} options
 */
export function drawOwnAreas(stage, areas, { selected, takesKeys }) {
  const boxes = draw(stage, "area", areas, ({ level, follow }) => `level ${level}${follow ? ", following" : ""}`);
  boxes.forEach((box, place) => {
    if (!box.querySelector("i")) box.append(...CORNERS.map((className) => make("i", { className })));
    box.classList.toggle("selected", place === selected);
    if (!takesKeys) return;
    const { x0, y0, x1, y1, level } = areas[place];
    box.ariaHidden = null;
    box.role = "application";
    box.tabIndex = place === selected ? 0 : -1;
    box.ariaLabel = `Area ${place + 1} of ${areas.length}, level ${level}, from ${Math.round(x0)}, ${Math.round(y0)} to ${Math.round(x1)}, ${Math.round(y1)} percent`;
  });
}

/**
 * Those that are only shown. Of a viewer's own, the channel's, a detector's and movement, the first kind that has any is in force.
 * @param {HTMLElement} stage
 * @param {{channel: Area[], detected: Area[], found: Area[]}} areas
 * @param {boolean} hasOwn Whether there are areas that come before all these.
 */
export function drawOtherAreas(stage, { channel, detected, found }, hasOwn) {
  const kinds = [
    { kind: "channel-area", name: "channel", areas: channel },
    { kind: "detected-area", name: "detected", areas: detected },
    { kind: "found-area", name: "movement", areas: found },
  ];
  const inForce = hasOwn ? undefined : kinds.find(({ areas }) => areas.length > 0);
  for (const own of kinds) {
    const caption = (/** @type {Area} */ area) => `${own.name}, ${own === inForce ? `level ${area.level}` : "overridden"}`;
    for (const box of draw(stage, own.kind, own.areas, caption)) box.classList.toggle("overridden", own !== inForce);
  }
}
