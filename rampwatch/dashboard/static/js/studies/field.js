// The field as a whole: its potential by size, and the distribution of its output.

import { count, fixed, metres, percent } from "../common/format.js";
import { nth, rowsOf } from "./card.js";

export const fieldSize = {
  title: "Potential by field size",
  needsPositions: true,
  reading:
    "The potential of ever larger groups of neighbours. One sensor jumps between two wells; " +
    "from the critical size on, the group has one, and only drifts.",
  draw(report, site) {
    const [view, [found]] = [report.views.field_size, rowsOf(report, "critical_size")];
    if (!view || !found) return null;
    const last = view.sensors.length - 1;
    const critical = view.sensors.indexOf(found.sensors);
    const groups = [0, critical > 0 && critical < last ? critical : Math.round(last / 2), last];
    const series = [...new Set(groups)].map((k, n) => (
      { label: count(view.sensors[k], "sensor"), x: view.x[k], y: view.u[k], ...nth(n) }));
    const finding = {
      critical: () => `Critical size: ${metres(found.size_m)} across, ${count(found.sensors, "sensor")}`,
      jumpy: () => "Even the whole field is jumpy",
      diffusive: () => "No group is jumpy, however small",
    }[found.state]();
    return { finding, parts: [{ x: { label: site.valueName }, y: { label: "U (pure number)" }, series }] };
  },
};

export const betaFit = {
  title: "Distribution of output",
  reading:
    "How much of the last day the plant spent at each share of its rating, and the beta distribution that fits best. " +
    "The larger β₁ and β₂, the steadier the output.",
  lacking: "This needs about five minutes of changing output.",
  draw(report) {
    const [view, [row]] = [report.views.beta_fit, rowsOf(report, "beta_fit")];
    if (!view || !row) return null;
    const series = [
      { label: "measured", x: view.output, y: view.density, hue: "blue", look: "dots" },
      { label: "beta fit", x: view.output, y: view.fit, hue: "orange" },
    ];
    const x = { label: "output (% of rating)", min: 0, max: 1, format: (share) => fixed(share * 100, 0) };
    return {
      finding: `β₁ = ${fixed(row.beta1)}, β₂ = ${fixed(row.beta2)}; the mean is ${percent(row.mean)} of the rating`,
      parts: [{ x, y: { label: "density", min: 0 }, series }],
    };
  },
};
