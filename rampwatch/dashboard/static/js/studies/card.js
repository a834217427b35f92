// A card of one study. A study is {title, reading, draw}, and optionally `lacking`, the text for no result
// or a function of the site that gives it, and `tooFast(feeds, site, chosen)`, which names what the feeds are too slow for.
// With `needsPositions`, a site that has none is told so.
//
// `draw(report, site, chosen)` gives {finding, parts}, or nothing if the report holds no result. A part is an
// element, or the axes and series of a plot.

import { h, setText } from "../common/dom.js";
import { duration, known } from "../common/format.js";
import { xyChart } from "../common/xy.js";

export class Card {
  #charts = [];

  constructor(parent, study) {
    this.study = study;
    [this.finding, this.body] = [h("p", { class: "finding" }), h("div", { class: "body" })];
    const reading = h("p", { class: "note" }, study.reading);
    parent.append(h("article", { class: "card study" }, h("h3", {}, study.title), this.finding, this.body, reading));
  }

  show(report, site, chosen) {
    for (const chart of this.#charts.splice(0)) chart.destroy();
    const { finding = "", parts = [] } = (report && this.study.draw(report, site, chosen)) || {};
    const nodes = parts.flatMap((part) => (part instanceof Node ? part : this.#plot(part)));
    setText(this.finding, finding);
    const feeds = report?.views?.feeds;
    const omitted = feeds && this.study.tooFast?.(feeds, site, chosen);
    const slow = omitted && `At a reading every ${duration(feeds.interval_s)}, the feeds are too slow for ${omitted}.`;
    const why = () => (slow && omitted.includes("chosen") ? slow : [this.#why(report, site), slow].filter(Boolean).join(" "));
    this.body.replaceChildren(...(nodes.length ? [...nodes, ...(slow ? [h("p", { class: "note slow" }, slow)] : [])] : [h("p", { class: "empty" }, why())]));
  }

  #why(report, site) {
    if (!report) return "This comes with the first report.";
    if (report.stored) return "This comes with the next report.";
    const { lacking = "The window holds too few changing values for this.", needsPositions } = this.study;
    if (needsPositions && site.sensors.east_m.filter(known).length < 2) return "This needs the sensors' positions in the sensor list.";
    if (site.night && !this.study.lacking) return "There is nothing to measure while the sun is down.";
    return typeof lacking === "function" ? lacking(site) : lacking;
  }

  #plot(part) {
    const host = h("div");
    const chart = xyChart(host, part);
    if (chart) this.#charts.push(chart);
    return chart ? host : [];
  }
}

const listed = (noun, values_s) => values_s.length && `${values_s.length > 1 ? `${noun}s` : `a ${noun}`} of ${values_s.map(duration).join(", ")}`;

/** For `tooFast`. */
export const slowFor = {
  lags: ({ lags_s }) => listed("lag", lags_s),
  scales: ({ scales_s }) => listed("scale", scales_s),
  chosenLag: ({ lags_s }, _, { lag_s }) => lags_s.includes(lag_s) && "the chosen lag",
  chosenScale: ({ scales_s }, _, { scale_s }) => scales_s.includes(scale_s) && "the chosen scale",
  levels: ({ wavelet_levels: levels }, site) => levels.length && `periods under ${duration(2 ** (levels.at(-1) + 1) * site.period_s)}`,
  frequencies: ({ highest_hz }) => highest_hz && `periods under ${duration(1 / highest_hz)}`,
};

/** A report's rows of one measurement, with these tags. */
export const rowsOf = (report, name, tags = {}) =>
  (report.rows[name] ?? []).filter((row) => Object.entries(tags).every(([tag, value]) => row[tag] === `${value}`));

/** The x and y of a series from two columns of rows. Tags are text, so x is made a number. */
export const curve = (rows, x, y) => ({ x: rows.map((row) => +row[x]), y: rows.map((row) => row[y]) });

/** A flat dashed line to compare with. */
export const level = (label, y, across) => (
  { label, x: [Math.min(...across), Math.max(...across)], y: [y, y], hue: "grey", look: "dashed", width: 1.5, reference: true });

/** Hue and dash together, so that series differ without colour too. */
export const nth = (k) => ({
  hue: ["blue", "orange", "green", "pink", "red", "sky"][k % 6],
  look: ["line", "dashed", "dotted"][(k + Math.floor(k / 6)) % 3],
});
