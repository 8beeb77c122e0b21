// @ts-check
// What more or less of each tier would do, as curves.

import { bytes, html, svg } from "./draw.js";

/** @import { Sizing, Status, Tier } from "./page.js" */

/** @type {(share: number) => string} */
const precise = (share) => Number((100 * share).toFixed(share < 0.1 ? 1 : 0)) + "%";

/** @type {(sizing: Sizing, tier: Tier) => HTMLElement} */
function curve({ measure, points }, tier) {
  const most = Math.max(...points.map((p) => 1 - p.ratio));
  const high = [0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8].find((n) => n >= most) ?? 1;
  const places = points.map((p, i) => ({ ...p, x: (100 * (i + 0.5)) / points.length, y: 100 - (100 * (1 - p.ratio)) / high }));
  /** @type {(some: typeof places, step: (at: string) => string) => string} */
  const path = (some, step) => some.map((p) => step(`${p.x} ${p.y.toFixed(2)}`)).join("");
  const here = places.filter((p) => p.percent === 100);

  return html("div", "plot quiet",
    html("div", "scale", ...[high, high / 2, 0].map((value) => html("span", "", precise(value)))),
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": `${measure} by the size of ${tier.name}` },
      svg("path", { class: "grid", d: "M0 0h100M0 50h100M0 100h100" }),
      svg("path", { class: "guide", d: path(here, (at) => `M${at}V100`) }),
      svg("path", { d: "M" + path(places, (at) => `L${at}`).slice(1) }),
      svg("path", { class: "dots", d: path(places, (at) => `M${at}h0`) }),
      svg("path", { class: "dots here", d: path(here, (at) => `M${at}h0`) })),
    html("div", "sizes", ...points.map((p) => html("div", p.percent === 100 ? "here" : "",
      html("span", "", bytes((tier.limit * p.percent) / 100)),
      html("b", "", precise(1 - p.ratio)),
      html("span", "", p.percent === 100 ? "you are here" : "")))));
}

/** @type {(status: Status) => HTMLElement[]} */
export const sizings = ({ sizings, tiers }) => sizings.map((sizing) => html("div", `card chart tone${sizing.tier}`,
  html("h2", "", sizing.sentence),
  ...(sizing.points.length === 0 ? [] : [
    html("div", "quiet", "Estimated for the gets since the last reset"),
    curve(sizing, tiers[sizing.tier]),
  ])));
