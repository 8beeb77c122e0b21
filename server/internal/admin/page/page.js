// @ts-check
// Asks for the status once a second, and draws it. The types are those of status.go, history.go and sizing.go.

import { charts } from "./charts.js";
import { html } from "./draw.js";
import { sizings } from "./sizings.js";
import { tiers } from "./tiers.js";

/** @typedef {{mood: "calm" | "busy" | "bad", text: string}} Notice */
/** @typedef {{path: string, state: string, bytes: number, limit: number, latency: number}} Drive */
/** @typedef {{name: string, items: number, bytes: number, index: number, limit: number, failed: boolean, emulated: boolean, drives: Drive[]}} Tier */
/**
 * @typedef {{reads: number, latency: number | null, hits: number, shed: number, blocked: number, misses: number,
 *   promotions: number, loadAdmit: number, dataAdmit: number}} TierSample
 */
/** @typedef {{time: number, gets: number, sets: number, hitRatio: number | null, hottest: number, tiers: TierSample[]}} Sample */
/** @typedef {{tier: number, sentence: string, measure: string, points: {percent: number, ratio: number}[]}} Sizing */
/** @typedef {{about: string, notices: Notice[], tiers: Tier[], samples: Sample[], sizings: Sizing[]}} Status */

/** @type {(id: string, children: (Node | string)[]) => void} */
const fill = (id, children) => document.getElementById(id)?.replaceChildren(...children);

/** @type {(notices: Notice[]) => void} */
const announce = (notices) => fill("notices", notices.map((n) => html("p", `card notice ${n.mood}`, n.text)));

/** @returns {Promise<Status | null>} */
async function ask() {
  try {
    return await (await fetch("page/status.json", { signal: AbortSignal.timeout(5000) })).json();
  } catch {
    return null;
  }
}

/** @returns {Promise<void>} */
async function refresh() {
  const status = await ask();
  setTimeout(refresh, 1000);
  document.body.classList.toggle("stale", status === null);
  if (status === null) {
    announce([{ mood: "bad", text: "The server does not answer" }]);
    return;
  }
  announce(status.notices);
  fill("about", [status.about]);
  fill("tiers", status.samples.length > 0 ? tiers(status) : []);
  fill("charts", status.samples.length > 0 ? charts(status) : []);
  fill("sizings", status.samples.length > 0 ? sizings(status) : []);
}

refresh();
