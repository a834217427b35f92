// Pair correlation by distance, and the lengths over which it is lost.

import { h, table } from "../common/dom.js";
import { NONE, duration, figure, known, metres } from "../common/format.js";
import { curve, nth, rowsOf, slowFor } from "./card.js";

export const NO_PAIRS = "At this scale there is no pair of placed sensors with enough changing values.";
export const binsAt = (report, scale_s) => report.correlation.find((bins) => bins.scale_s === scale_s);

/** A distance axis, in km on a wide site. */
export const distanceAxis = (most_m, name = "distance") =>
  most_m >= 5000 ? { label: `${name} (km)`, format: (value) => figure(value / 1000, 4) } : { label: `${name} (m)` };

const DIRECTIONS = { all: "all", along_wind: "along wind", cross_wind: "cross wind" };
const sector = (from_deg, width_deg) => `${figure(from_deg, 4)}–${figure(Math.min(from_deg + width_deg, 180), 4)}°`;

export const byDistance = {
  title: "Correlation against distance",
  needsPositions: true,
  tooFast: slowFor.chosenScale,
  reading:
    "How alike two sensors are, by their distance and by the direction between them, clockwise from north. " +
    "Where r has fallen to 0, their ramps average out.",
  lacking: NO_PAIRS,
  draw(report, site, { scale_s }) {
    const bins = binsAt(report, scale_s);
    if (!bins) return null;
    const series = [...new Set(bins.azimuth_deg)].map((azimuth, n) => {
      const own = (values) => values.filter((_, k) => bins.azimuth_deg[k] === azimuth);
      const x = own(bins.distance_m).map((edge) => edge + bins.ring_m / 2);
      return { label: sector(azimuth, bins.sector_deg), x, y: own(bins.r), ...nth(n), marked: true, size: 5 };
    });
    const pairs = bins.pairs.reduce((total, each) => total + each);
    return {
      finding: `${pairs.toLocaleString("en")} pairs; ${site.estimators.correlate} of ${duration(scale_s)} means`,
      parts: [{ x: { ...distanceAxis(Math.max(...bins.distance_m)), min: 0 }, y: { label: "Pearson's r", include: [0, 1] }, series }],
    };
  },
};

export const decorrelation = {
  title: "Decorrelation length by scale",
  needsPositions: true,
  tooFast: slowFor.scales,
  reading:
    "The distance over which r falls by the factor e. Slow changes usually reach further. " +
    "Unresolved fits are left out here, and marked in the table.",
  lacking: "No fit is resolved at any scale.",
  draw(report, _, { scale_s }) {
    const resolved = (tags) => rowsOf(report, "decorrelation", { method: "r", ...tags }).filter((row) => row.resolved);
    const series = Object.entries(DIRECTIONS).map(([azimuth_deg, label], k) => (
      { label, ...curve(resolved({ azimuth_deg }), "scale_s", "length_m"), ...nth(k), marked: true }));
    const found = resolved({ scale_s }).filter((row) => row.azimuth_deg in DIRECTIONS);
    const words = found.map((row) => `${metres(row.length_m)} ${row.azimuth_deg === "all" ? "overall" : DIRECTIONS[row.azimuth_deg]}`);
    const y = { ...distanceAxis(Math.max(...series.flatMap((each) => each.y)), "length"), log: true };
    return {
      finding: words.length ? `At ${duration(scale_s)}: ${words.join(", ")}` : "",
      parts: [{ x: { label: "scale (s)", log: true }, y, series }],
    };
  },
};

const footnote = (k) => h("sup", {}, "abcdefghij"[k]);

function lengthCell(row, doubts) {
  if (!row) return NONE;
  if (row.resolved) return h("b", {}, metres(row.length_m));
  return h("span", { class: "unresolved" }, `(${metres(row.length_m)})`, footnote(doubts.indexOf(row.doubt)));
}

export const lengthsTable = {
  title: "Decorrelation length by direction",
  needsPositions: true,
  tooFast: slowFor.chosenScale,
  reading:
    "By three methods: from r, from the spread σ of two sensors' difference, and by Hoff and Perez's model. " +
    "A length in brackets is unresolved, an artefact of the fit.",
  lacking: NO_PAIRS,
  draw(report, site, { scale_s }) {
    const rows = rowsOf(report, "decorrelation", { scale_s });
    const doubts = [...new Set(rows.filter((row) => !row.resolved).map((row) => row.doubt))];
    const fit = (direction, method) => rows.find((row) => row.azimuth_deg === direction && row.method === method);
    const cells = (direction) => [
      DIRECTIONS[direction] ?? sector(+direction, site.estimators.azimuth_bin_deg),
      ...["r", "sigma", "hoff_perez"].map((method) => lengthCell(fit(direction, method), doubts)),
    ];
    const directions = [...new Set(rows.map((row) => row.azimuth_deg))].sort((a, b) => (b in DIRECTIONS) - (a in DIRECTIONS));
    return rows.length && {
      finding: `At ${duration(scale_s)}, ${rows.filter((row) => row.resolved).length} of ${rows.length} fits are resolved`,
      parts: [
        table(["Direction", "r", "σ", "Hoff and Perez"], directions.map(cells)),
        h("ul", { class: "note unresolved" }, doubts.map((doubt, k) => h("li", {}, footnote(k), ` unresolved: ${doubt}`))),
      ],
    };
  },
};
