// @ts-check
// The tiers, and the reads that flow between them.

import { bytes, count, duration, html, percent, rate, svg } from "./draw.js";

/** @import { Drive, Sample, Status, Tier, TierSample } from "./page.js" */

/**
 * An arrow is as wide as its share of all requests.
 * @param {Sample} now
 * @param {number} perSecond
 * @param {string} label
 * @param {string} tone
 * @param {"up" | "down"} direction
 * @returns {HTMLElement}
 */
function flow(now, perSecond, label, tone, direction) {
  const half = 0.5 + 7.5 * Math.min(1, perSecond / Math.max(1, now.gets + now.sets));
  const arrow = svg("path", {
    d: `M${-half} -34H${half}V22H${half + 4}L0 35L${-half - 4} 22H${-half}Z`,
    transform: direction === "up" ? "scale(1 -1)" : "scale(1)",
  });
  return html("div", perSecond > 0 ? `flow ${tone}` : "flow faint none",
    svg("svg", { viewBox: "-13 -38 26 76", "aria-hidden": "true" }, arrow),
    html("div", "", html("b", "", rate(perSecond)), html("span", "quiet", label)));
}

/** @type {(d: Drive) => HTMLElement} */
function drive(d) {
  const facts = `${bytes(d.bytes)} of ${bytes(d.limit)}${d.latency > 0 ? `, reads in ${duration(d.latency)}` : ""}`;
  return html("div", "row quiet", html("span", "", d.path), d.state === "ok" ? html("span", "", facts) : html("span", "bad tag", d.state));
}

/** @type {(tier: Tier, t: number, now: TierSample) => HTMLElement} */
function card(tier, t, now) {
  const filled = html("div", "");
  const used = tier.bytes + tier.index;
  filled.style.width = percent(used / tier.limit);
  const index = tier.index >= tier.limit / 20 ? `, ${bytes(tier.index)} of it index` : "";
  const tags = [tier.failed && "failed", tier.emulated && "emulated speed"].filter(Boolean).join(", ");
  const latency = now.latency === null ? "" : ` in ${duration(now.latency)}`;
  return html("div", `card tier ${tier.failed ? "bad" : `tone${t}`}`,
    html("div", "row", html("h2", "", tier.name), html("span", tier.failed ? "tag" : "quiet", tags),
      html("span", "", "serves ", html("b", "", rate(now.reads)), latency)),
    html("div", "bar", filled),
    html("div", "row quiet", html("span", "", `${percent(used / tier.limit)} full: ${bytes(used)} of ${bytes(tier.limit)}${index}`),
      html("span", "", `${count(tier.items)} items`)),
    ...tier.drives.map(drive));
}

/** @type {(status: Status) => HTMLElement[]} */
export function tiers(status) {
  const now = status.samples[status.samples.length - 1];
  const parts = [
    html("div", "card", html("h2", "", "Clients")),
    html("div", "flows", flow(now, now.gets, "reads", "tone0", "down"), flow(now, now.sets, "writes", "faint", "down"),
      flow(now, now.gets * (1 - (now.hitRatio ?? 1)), "not found", "faint", "up")),
  ];
  status.tiers.forEach((tier, t) => {
    const pair = now.tiers[t];
    parts.push(card(tier, t, pair));
    if (t < status.tiers.length - 1) {
      parts.push(html("div", "flows", flow(now, pair.shed, "hits passed on", `tone${t + 1}`, "down"),
        flow(now, pair.misses, "only found below", "faint", "down"), flow(now, pair.promotions, "copied up", `tone${t}`, "up")));
    }
  });
  return parts;
}
