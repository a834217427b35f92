// A plot of several curves or clouds of points, each with its own x.

import { Chart, axis, styled, swatch } from "./chart.js";
import { h } from "./dom.js";
import { figure, known } from "./format.js";
import { rem } from "./theme.js";

/** The points that the axes can show, by rising x. uPlot needs each x once, so ties are nudged apart. */
function drawable({ x, y }, across, up) {
  const fits = (value, { log }) => known(value) && (!log || value > 0);
  const points = x.map((value, k) => [value, y[k]]).filter(([a, b]) => fits(a, across) && fits(b, up));
  points.sort((first, second) => first[0] - second[0]);
  points.forEach((point, k) => {
    if (k && point[0] <= points[k - 1][0]) point[0] = points[k - 1][0] + 1e-9 * (Math.abs(point[0]) + 1);
  });
  return [points.map((point) => point[0]), points.map((point) => point[1])];
}

function scale({ log, min, max, include = [] }, margin) {
  const [to, from] = log ? [Math.log10, (power) => 10 ** power] : [Number, Number];
  const range = (_, least, most) => {
    const [low, high] = [to(Math.min(least, ...include)), to(Math.max(most, ...include))];
    const pad = (high - low) * margin || Math.abs(high) * 0.1 || 0.5;
    return [min ?? from(low - pad), max ?? from(high + pad)];
  };
  return { time: false, distr: log ? 3 : 1, range };
}

/** Round values on a log axis: 1, 2 and 5 over a short range, and every few decades over a long one. */
function logSplits(_, __, low, high) {
  const decades = Math.log10(high / low);
  const leads = decades < 0.8 ? [1, 1.5, 2, 3, 4, 5, 7] : decades < 2.6 ? [1, 2, 5] : [1];
  const found = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power += Math.ceil(decades / 6)) {
    found.push(...leads.map((lead) => lead * 10 ** power));
  }
  return found.filter((value) => value >= low && value <= high);
}

const labelled = ({ label, log, format = (value) => figure(value, 6) }, options) =>
  axis({
    label,
    values: (_, splits) => splits.map((value) => format(value)),
    ...(log && { splits: logSplits, filter: (_, splits) => splits }),
    ...options,
  });

/**
 * Draw `series`, each {label, x, y, hue, look}, in `host`. An axis is {label, log, min, max, include, format}.
 * Returns the chart, or null if there is no point to draw.
 */
export function xyChart(host, { x, y, series }) {
  const shown = series.map((each) => ({ ...each, points: drawable(each, x, y) })).filter((each) => each.points[0].length);
  if (shown.every((each) => each.reference)) return null;
  const options = () => ({
    padding: [8, 12, 0, 0],
    scales: { x: scale(x, 0.03), y: scale(y, 0.08) },
    axes: [labelled(x, { size: 1.4 * rem(), space: 3.6 * rem() }), labelled(y, { size: 3 * rem(), space: 1.8 * rem() })],
    series: [{}, ...shown.map((each) => ({ ...styled(each), spanGaps: true }))],
  });
  const readout = ({ data }, index) => [
    `${x.label}: ${(x.format ?? figure)(data[0][index])}`,
    ...shown.flatMap((each, k) => (known(data[k + 1][index]) ? `${each.label ?? y.label}: ${figure(data[k + 1][index])}` : [])),
  ];
  const key = shown.filter((each) => each.label).map((each) => h("span", {}, swatch(each), each.label));
  const data = uPlot.join(shown.map((each) => each.points));
  return new Chart(host, `${y.label} against ${x.label}`, key, options, readout, data);
}
