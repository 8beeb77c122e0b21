// @ts-check
// The last minutes, as line charts.

import { count, duration, html, percent, svg } from "./draw.js";

/** @import { Format } from "./draw.js" */
/** @import { Sample, Status, TierSample } from "./page.js" */

/** @typedef {{name: string, tone: string, pick: (sample: Sample) => number | null}} Series */
/** @typedef {{low: number, middle: number, high: number, place: (value: number) => number}} Scale */

/** @type {(values: number[]) => Scale} */
function linear(values) {
  const most = Math.max(1, ...values);
  const decade = 10 ** Math.floor(Math.log10(most));
  const high = decade * ([1, 2, 4, 6, 8].find((n) => n * decade >= most) ?? 10);
  return { low: 0, middle: high / 2, high, place: (value) => value / high };
}

/** @type {() => Scale} */
const shares = () => ({ low: 0, middle: 0.5, high: 1, place: (value) => Math.min(value, 1) });

// Tiers are orders of magnitude apart.
/** @type {(values: number[]) => Scale} */
function logarithmic(values) {
  const exponents = values.filter((value) => value > 0).map(Math.log10);
  const low = exponents.length > 0 ? Math.floor(Math.min(...exponents)) : -6;
  const span = 2 * Math.ceil(Math.max(1, ...exponents.map((e) => e - low)) / 2);
  return {
    low: 10 ** low, middle: 10 ** (low + span / 2), high: 10 ** (low + span),
    place: (value) => Math.max(0, Math.log10(value) - low) / span,
  };
}

/**
 * @param {Sample[]} samples
 * @param {{title: string, about: string, format: Format, scale: (values: number[]) => Scale, series: Series[], wide?: boolean}} spec
 * @returns {HTMLElement}
 */
function chart(samples, { title, about, format, scale, series, wide }) {
  const now = samples[samples.length - 1];
  const minutes = Math.max(1, Math.round((now.time - samples[0].time) / 60000 + 0.45));
  const y = scale(series.flatMap((s) => samples.map(s.pick)).filter((value) => value !== null));

  const lines = series.map((s) => {
    let d = "";
    let drawing = false;
    for (const sample of samples) {
      const value = s.pick(sample);
      const x = 100 - (100 * (now.time - sample.time)) / (minutes * 60000);
      if (value !== null && x >= 0) {
        const point = `${x.toFixed(2)} ${(100 - 100 * y.place(value)).toFixed(2)}`;
        d += drawing ? `L${point}` : `M${point}h0`;
      }
      drawing = value !== null && x >= 0;
    }
    return svg("path", { class: s.tone, d });
  });
  const legend = series.map((s) => {
    const value = s.pick(now);
    return html("span", s.tone, s.name + " ", html("b", "", value === null ? "–" : format(value)));
  });

  return html("div", wide ? "card chart wide" : "card chart",
    html("h2", "", title),
    html("div", "quiet", about),
    html("div", "legend", ...legend),
    html("div", "plot quiet",
      html("div", "scale", ...[y.high, y.middle, y.low].map((value) => html("span", "", format(value)))),
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": title },
        svg("path", { class: "grid", d: "M0 0h100M0 50h100M0 100h100" }), ...lines.reverse()),
      html("div", "row", html("span", "", `${minutes} min ago`), html("span", "", "now"))));
}

/** @type {(status: Status) => HTMLElement[]} */
export function charts({ tiers, samples }) {
  /** @type {(pick: (tier: TierSample) => number | null) => Series[]} */
  const byTier = (pick) => tiers.map((tier, t) => ({ name: tier.name, tone: `tone${t}`, pick: (s) => pick(s.tiers[t]) }));

  return [
    {
      title: "Throughput", about: "Requests a second, and the reads that each tier served", format: count, scale: linear, wide: true,
      series: [{ name: "all requests", tone: "plain", pick: (/** @type {Sample} */ s) => s.gets + s.sets }, ...byTier((t) => t.reads)],
    },
    {
      title: "Hit ratio", about: "Reads that found their item, and requests for one key", format: percent, scale: shares,
      series: [
        { name: "hits", tone: "plain", pick: (/** @type {Sample} */ s) => s.hitRatio },
        { name: "busiest key", tone: "bad", pick: (/** @type {Sample} */ s) => s.hottest },
      ],
    },
    { title: "Latency", about: "Mean time of a read in each tier", format: duration, scale: logarithmic, series: byTier((t) => t.latency) },
    {
      title: "load_admit", about: "Falls when a tier should pass its hits on", format: percent, scale: shares,
      series: byTier((t) => t.loadAdmit).slice(0, -1),
    },
    {
      title: "data_admit", about: "Whether items found below are copied up", scale: shares,
      format: (/** @type {number} */ value) => ["no", "", "yes"][2 * value],
      series: byTier((t) => t.dataAdmit).slice(0, -1),
    },
  ].filter((spec) => spec.series.length > 0).map((spec) => chart(samples, spec));
}
