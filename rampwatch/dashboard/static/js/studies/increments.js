// Increments and the effective potential.

import { table } from "../common/dom.js";
import { duration, figure, fixed, known, percent } from "../common/format.js";
import { curve, level, rowsOf, slowFor } from "./card.js";

const gaussian = (size) => Math.exp(-(size ** 2) / 2) / Math.sqrt(2 * Math.PI);

function qExponential(size, q, beta) {
  const scaled = beta * Math.abs(size);
  const kernel = q === 1 ? Math.exp(-scaled) : Math.max(1 - (1 - q) * scaled, 0) ** (1 / (1 - q));
  return (((2 - q) * beta) / 2) * kernel;
}

export const density = {
  title: "Increment density",
  tooFast: slowFor.chosenLag,
  reading:
    "How often the fleet changes by each size, in standard deviations σ, on a log scale. " +
    "Points above the Gaussian at the edges are large ramps that come more often than chance suggests.",
  draw(report, _, { lag_s }) {
    const [view, [row = {}], [tail]] = [report.views.tails?.[lag_s], ...["increments", "tail_fit"].map((name) => rowsOf(report, name, { lag_s }))];
    if (!view?.size.length) return null;
    const reach = Math.max(4, ...view.size.map(Math.abs)) * 1.05;
    const x = Array.from({ length: 121 }, (_, k) => (k / 60 - 1) * reach);
    const min = Math.min(...view.density) / 5;
    const fitted = view.fit.map((value, k) => (Math.abs(view.size[k]) >= 1 && value > min ? value : null));
    const series = [
      { label: "measured", x: view.size, y: view.density, hue: "blue", look: "dots" },
      { label: "Gaussian", x, y: x.map(gaussian), hue: "grey", look: "dashed", width: 1.5 },
      { label: "q-exponential", x, y: x.map((size) => qExponential(size, row.q, row.beta * row.std)), hue: "orange" },
      { label: "tail fit", x: view.size, y: fitted, hue: "pink", look: "rings", size: 7 },
    ];
    const findings = [
      `Over ${duration(lag_s)}: σ = ${percent(row.std, 2)}`,
      known(row.q) && `q = ${fixed(row.q)}`,
      known(tail?.q) && `in the tails ${fixed(tail.q)}`,
    ];
    const y = { label: "density (per σ)", log: true, min, max: Math.max(1, ...view.density) * 1.5 };
    return { finding: findings.filter(Boolean).join(", "), parts: [{ x: { label: "increment (σ)" }, y, series }] };
  },
};

export const shapeByLag = {
  title: "Flatness, skewness and q by lag",
  tooFast: slowFor.lags,
  reading:
    "Pure numbers. Flatness over 3 means rare, large jumps; negative skewness means that falls are sharper than rises; " +
    "q over 1 means tails heavier than exponential.",
  draw(report) {
    const rows = rowsOf(report, "increments").filter((row) => known(row.flatness));
    if (!rows.length) return null;
    const lags = rows.map((row) => +row.lag_s);
    const x = { label: "lag (s)", log: true };
    const line = (label, hue, look) => ({ label, ...curve(rows, "lag_s", label), hue, look, marked: true });
    const worst = rows.reduce((most, row) => (row.flatness > most.flatness ? row : most));
    return {
      finding: `Flatness is highest over ${duration(+worst.lag_s)}: ${figure(worst.flatness)}`,
      parts: [
        { x, y: { label: "flatness" }, series: [line("flatness", "blue"), level("Gaussian", 3, lags)] },
        { x, y: { label: "skewness, q", include: [0, 1] }, series: [line("q", "orange"), line("skewness", "green", "dashed")] },
      ],
    };
  },
};

export const momentsTable = {
  title: "Increments in figures",
  tooFast: slowFor.lags,
  reading:
    "σ is the typical change, in per cent of clear sky or of the rating. The larger β, the narrower the density. " +
    "The tail's q is fitted to the increments beyond one σ alone.",
  draw(report) {
    const rows = rowsOf(report, "increments");
    const cells = ({ lag_s, n, std, skewness, flatness, q, beta }) => [
      duration(+lag_s), `${n}`, percent(std, 2), fixed(skewness), fixed(flatness, 1), fixed(q), figure(beta),
      fixed(rowsOf(report, "tail_fit", { lag_s })[0]?.q),
    ];
    const memory_s = rowsOf(report, "correlation_time")[0]?.correlation_time_s;
    return rows.length && {
      finding: known(memory_s) ? `Correlation time: ${duration(memory_s)}` : "",
      parts: [table(["Lag", "n", "σ", "Skewness", "Flatness", "q", "β", "Tail's q"], rows.map(cells))],
    };
  },
};

export const potential = {
  title: "Effective potential",
  reading:
    "U = −ln of how often each value occurs, so a well is a state in which it lingers. " +
    "With two wells it jumps between them; with one it drifts.",
  draw(report, site) {
    if (!report.potential) return null;
    const [{ x, u, wells }, [row = {}]] = [report.potential, rowsOf(report, "potential")];
    const tipping = x.reduce((best, value, k) => (Math.abs(value - row.tipping_point) < Math.abs(x[best] - row.tipping_point) ? k : best), 0);
    const marks = (points) => ({ x: points.map((k) => x[k]), y: points.map((k) => u[k]) });
    const series = [
      { label: "U", x, y: u, hue: "blue" },
      { label: "well", ...marks(wells), hue: "orange", look: "dots", size: 11 },
      { label: "tipping point", ...marks(known(row.tipping_point) ? [tipping] : []), hue: "red", look: "rings", size: 11 },
    ];
    const jumpy = `Jumpy: ${row.wells} wells, with a barrier of ${fixed(row.barrier)} at ${fixed(row.tipping_point)}`;
    return {
      finding: row.wells > 1 ? jumpy : row.wells === 1 ? "Diffusive: one well" : "",
      parts: [{ x: { label: site.valueName }, y: { label: "U (pure number)" }, series }],
    };
  },
};
