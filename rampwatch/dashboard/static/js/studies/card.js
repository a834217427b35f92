// A card of one study. A study is {title, reading, draw}, and optionally `lacking`, the text for no result.
//
// `draw(report, site, chosen)` gives {finding, parts}, or nothing if the report holds no result. A part is an
// element, or the axes and series of a plot.

import { h, setText } from "../common/dom.js";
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
    this.body.replaceChildren(...(nodes.length ? nodes : [h("p", { class: "empty" }, this.#why(report))]));
  }

  #why(report) {
    if (!report) return "This comes with the first report.";
    if (report.stored) return "This comes with the next report.";
    return this.study.lacking ?? "The window holds too few changing values for this.";
  }

  #plot(part) {
    const host = h("div");
    const chart = xyChart(host, part);
    if (chart) this.#charts.push(chart);
    return chart ? host : [];
  }
}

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
