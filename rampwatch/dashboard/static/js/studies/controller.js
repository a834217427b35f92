// What storage has achieved, and how the controller has tuned itself.

import { h, table } from "../common/dom.js";
import { NONE, duration, figure, fixed, known, percent } from "../common/format.js";
import { level, rowsOf } from "./card.js";

export const smoothing = {
  title: "What storage achieves",
  reading:
    "The power's increments before and after storage. The spread is their usual size, in per cent of the rating; " +
    "the lower their flatness, the fewer sudden jumps. " +
    "A violation is a tick over the ramp limit.",
  lacking: "This comes once the controller has run up to a report.",
  draw(report, { control }) {
    const rows = rowsOf(report, "smoothing");
    if (!rows.length) return null;
    const last = rows.at(-1);
    const x = rows.map((row) => (row.time - last.time) / 60);
    const line = (label, field, hue, look) => ({ label, x, y: rows.map((row) => row[field]), hue, look, marked: rows.length < 3 });
    const series = [line("before", "flatness_before", "orange", "dashed"), line("after", "flatness_after", "blue"), level("Gaussian", 3, x)];
    const both = (name, format) => ["before", "after"].map((when) => format(last[`${name}_${when}`]));
    const figures = table(["", "Before storage", last.basis === "meter" ? "At the meter" : control.sends ? "After, estimated" : "Would be"], [
      [`Spread over ${duration(last.lag_s)}`, ...both("std", (value) => percent(value, 2))],
      [`Flatness over ${duration(last.lag_s)}`, ...both("flatness", (value) => fixed(value, 1))],
      ["Violations in the window", ...both("violations", (value) => value?.toLocaleString("en") ?? NONE)],
    ]);
    const tuning = `Delayed feedback: α = ${figure(last.alpha, 2)}, T = ${duration(last.delay_s)}, ${control.self_tune ? "self-tuned" : "as set"}`;
    const loop = last.loop_delay_s > 0 &&
      `The battery answers ${duration(last.loop_delay_s)} after the plant changes; its dead time is ` +
      `${duration(last.battery_response_s)} and its lag ${duration(last.battery_lag_s)}.`;
    const remedies = `${last.basis === "meter" ? "A" : "A meter, a"} faster battery or a grid target would help.`;
    const tooSlow = report.feedback_too_slow &&
      `The loop is too slow for delayed feedback to help${last.alpha === 0 ? ", so it rests" : ""}. ${remedies}`;
    return {
      finding: tooSlow || (control.feedback && known(last.alpha) ? tuning : ""),
      parts: [figures, ...(loop ? [h("p", { class: "note" }, loop)] : []), { x: { label: "time (min)" }, y: { label: "flatness" }, series }],
    };
  },
};
