// The studies of the day so far: wavelets, the spectrum, and the kind of day.

import { duration, figure, fixed, known, metres } from "../common/format.js";
import { curve, level, nth, rowsOf, slowFor } from "./card.js";
import { distanceAxis } from "./pairs.js";

const NO_WAVELETS = "Wavelets need some minutes of unbroken values from today.";
const PERIOD = { label: "period (s)", log: true };
const periodOf = (site, waveletLevel) => 2 ** waveletLevel * site.period_s;

export const waveletVariance = {
  title: "Wavelet variance",
  reading:
    "How much of today's variation lies at each period, from that period to twice it. " +
    "The gap between the curves is what the field smooths away.",
  lacking: NO_WAVELETS,
  tooFast: slowFor.levels,
  draw(report, site) {
    const { period_s = [], sensors = [] } = report.views.wavelet ?? {};
    const rows = rowsOf(report, "wavelet");
    const fleet = { x: rows.map((row) => periodOf(site, row.level)), y: rows.map((row) => row.variance) };
    const peak = fleet.x[fleet.y.indexOf(Math.max(...fleet.y))];
    return {
      finding: Math.max(...fleet.y) > 0 ? `The fleet varies most at periods of ${duration(peak)} to ${duration(2 * peak)}` : "",
      parts: [{
        x: PERIOD,
        y: { label: `variance of ${site.valueName}`, log: true },
        series: [
          { label: "fleet", ...fleet, hue: "blue", marked: true },
          { label: "a sensor, on average", x: period_s, y: sensors, hue: "orange", look: "dashed", marked: true },
        ],
      }],
    };
  },
};

export const varianceReduction = {
  title: "Smoothing by the field",
  reading:
    "A sensor's wavelet variance today over the fleet's. It is 1 where all sensors move in step, " +
    "and their number where they are independent.",
  lacking: NO_WAVELETS,
  tooFast: slowFor.levels,
  draw(report, site) {
    const rows = rowsOf(report, "variance_reduction").filter((row) => known(row.smoothing));
    if (!rows.length) return null;
    const x = rows.map((row) => periodOf(site, row.level));
    const series = [
      { label: "measured", x, y: rows.map((row) => row.smoothing), hue: "blue", marked: true },
      level("independent", site.sensors.id.length, x),
    ];
    return {
      finding: `At ${duration(x[0])}: ${figure(rows[0].smoothing)} times; variance reduction ${fixed(rows[0].reduction)}`,
      parts: [{ x: PERIOD, y: { label: "smoothing (times)", log: true, include: [1] }, series }],
    };
  },
};

export const waveletPairs = {
  title: "Wavelet correlation",
  needsPositions: true,
  reading:
    "Each point is a pair of sensors today, at the period nearest the scale chosen above, and at a quarter of that. " +
    "A curve is drawn only where its fit is resolved.",
  lacking: NO_WAVELETS,
  tooFast: slowFor.levels,
  draw(report, site, { scale_s }) {
    const { distance_m = [], r = [] } = report.views.wavelet_pairs ?? {};
    const deepest = r.findLastIndex((pairs) => pairs.some(known)) + 1;
    if (!deepest) return null;
    const finest = r.findIndex((pairs) => pairs.some(known)) + 1;
    const first = Math.max(Math.min(Math.round(Math.log2(scale_s / site.period_s)), deepest) - 2, finest);
    const [closest, farthest] = [Math.min, Math.max].map((pick) => pick(...distance_m.filter(known)));
    const x = Array.from({ length: 41 }, (_, k) => closest + ((farthest - closest) * k) / 40);
    const levels = [first, first + 2].filter((each) => each <= deepest).map((each) => ({
      label: duration(periodOf(site, each)),
      r: r[each - 1],
      fit: rowsOf(report, "wavelet_decay", { level: each })[0],
    }));
    const series = levels.flatMap(({ label, r: y, fit }, k) => [
      { label, x: distance_m, y, hue: nth(k).hue, look: k ? "rings" : "dots", size: k ? 6 : 4 },
      ...(fit?.resolved ? [{ x, y: x.map((d) => fit.asymptote + fit.amplitude * Math.exp(-d / fit.length_m)), hue: nth(k).hue }] : []),
    ]);
    const words = levels.map(({ label, fit }) => `${fit?.resolved ? metres(fit.length_m) : "unresolved"} at ${label}`);
    return {
      finding: `Decay length: ${words.join(", ")}`,
      parts: [{ x: { ...distanceAxis(farthest), min: 0 }, y: { label: "correlation", include: [0, 1] }, series }],
    };
  },
};

export const spectrum = {
  title: "Spectrum",
  tooFast: slowFor.frequencies,
  reading:
    "Today's variation by frequency. Turbulence gives a slope of −5/3; " +
    "a field that averages fast changes out gives a steeper one.",
  lacking: "The spectrum comes once today has a long unbroken stretch: 34 minutes at 1 s.",
  draw(report) {
    const [view, [row]] = [report.views.spectrum, rowsOf(report, "spectrum")];
    if (!view) return null;
    const x = view.frequency_hz;
    const k = view.fleet.findIndex((value) => value > 0);
    const series = [
      { label: "fleet", x, y: view.fleet, hue: "blue" },
      { label: "a sensor, on average", x, y: view.sensors, hue: "orange", look: "dotted" },
      { ...level("−5/3", 0, x), x, y: x.map((f) => view.fleet[k] * (f / x[k]) ** (-5 / 3)) },
    ];
    return {
      finding: known(row?.slope) ? `The fleet's slope is ${fixed(row.slope)} (r² = ${fixed(row.r2)})` : "",
      parts: [{ x: { label: "frequency (Hz)", log: true }, y: { label: "density (per Hz)", log: true }, series }],
    };
  },
};

export const dayType = {
  title: "The kind of day",
  reading:
    "Cd is how bright the day is, and Vd how variable; both are 1 under a clear sky. " +
    "The class ranks today's variability among this site's own days.",
  lacking: (site) => (site.placed ? "Cd and Vd need some minutes of changing daylight from today." : "Cd and Vd need the site's place."),
  draw(report) {
    const { past = [], ...today } = report.views.day_type ?? rowsOf(report, "day_type")[0] ?? {};
    const found = report.views.day_class ?? rowsOf(report, "day_class")[0] ?? {};
    const days = (label, k) => ({
      label: label ? `${label} days` : "earlier days",
      ...curve(past.filter((day) => found.past?.[day.day] === label), "vd", "cd"),
      hue: ["grey", "green", "blue", "pink"][k],
      look: k % 2 ? "dots" : "rings",
      size: 4 + k,
    });
    const series = [
      ...[undefined, "low", "medium", "high"].map(days),
      { label: "clear sky", x: [1], y: [1], hue: "grey", look: "dots", reference: true },
      { label: "today", x: [today.vd], y: [today.cd], hue: "orange", look: "dots", size: 13 },
    ];
    const findings = [
      known(today.cd) && `Cd = ${fixed(today.cd)}, Vd = ${figure(today.vd)}.`,
      found.class ? `Class: ${found.class}, of ${found.days} days (silhouette ${fixed(found.silhouette)}).` : found.reason && `No class: ${found.reason}.`,
    ];
    return {
      finding: findings.filter(Boolean).join(" "),
      parts: [{ x: { label: "Vd (pure number)", include: [0] }, y: { label: "Cd (pure number)", include: [0, 1] }, series }],
    };
  },
};
