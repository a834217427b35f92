// What storage has achieved, and how the controller has tuned itself.

import { table } from "../common/dom.js";
import { NONE, duration, figure, fixed, known } from "../common/format.js";
import { level, rowsOf } from "./card.js";

export const smoothing = {
  title: "What storage achieves",
  reading:
    "The flatness of the power's increments before and after storage: the lower, the fewer sudden jumps. " +
    "A violation is a tick over the ramp limit.",
  draw(report, { control }) {
    const rows = rowsOf(report, "smoothing");
    if (!rows.length) return null;
    const last = rows.at(-1);
    const x = rows.map((row) => (row.time - last.time) / 60);
    const line = (label, field, hue, look) => ({ label, x, y: rows.map((row) => row[field]), hue, look, marked: rows.length < 3 });
    const series = [line("before", "flatness_before", "orange", "dashed"), line("after", "flatness_after", "blue"), level("Gaussian", 3, x)];
    const both = (name, format) => ["before", "after"].map((when) => format(last[`${name}_${when}`]));
    const figures = table(["", "Before storage", "After"], [
      [`Flatness over ${duration(last.lag_s)}`, ...both("flatness", (value) => fixed(value, 1))],
      ["Violations in the window", ...both("violations", (value) => value?.toLocaleString("en") ?? NONE)],
    ]);
    const tuning = `Delayed feedback: α = ${figure(last.alpha, 2)}, T = ${duration(last.delay_s)}, ${control.self_tune ? "self-tuned" : "as set"}`;
    return {
      finding: control.feedback && known(last.alpha) ? tuning : "",
      parts: [figures, { x: { label: "time (min)" }, y: { label: "flatness" }, series }],
    };
  },
};
