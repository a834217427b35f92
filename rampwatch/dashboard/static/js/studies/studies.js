// The sections below the first screen, drawn anew at each report.

import { $, choice, setText } from "../common/dom.js";
import { duration } from "../common/format.js";
import { Card } from "./card.js";
import { smoothing } from "./controller.js";
import { dayType, spectrum, varianceReduction, waveletPairs, waveletVariance } from "./day.js";
import { betaFit, fieldSize } from "./field.js";
import { density, momentsTable, potential, shapeByLag } from "./increments.js";
import { byDistance, decorrelation, lengthsTable } from "./pairs.js";
import { polar } from "./polar.js";

const nearest = (values, wanted) => values.reduce((best, v) => (Math.abs(v - wanted) < Math.abs(best - wanted) ? v : best), values[0]);

export class Studies {
  #report = null;

  constructor(site) {
    this.site = site;
    const { lags_s, scales_s } = site.estimators;
    this.chosen = { lag_s: nearest(lags_s, 2), scale_s: nearest(scales_s, 60) };
    const paired = site.sensors.id.length > 1;
    const sections = {
      increments: [density, shapeByLag, potential, momentsTable],
      pairs: paired ? [byDistance, polar, decorrelation, lengthsTable] : [],
      day: [waveletVariance, spectrum, paired && waveletPairs, paired && varianceReduction],
      plant: [paired && fieldSize, site.solar && dayType, betaFit, site.control.mode !== "off" && smoothing],
    };
    this.cards = Object.entries(sections).flatMap(([id, studies]) => {
      $(`#${id}`).hidden = $(`nav [href="#${id}"]`).hidden = !studies.length;
      return studies.filter(Boolean).map((study) => new Card($(`#${id} .cards`), study));
    });
    this.#offer("#increments", "Lag", "lag_s", lags_s);
    this.#offer("#pairs", "Scale", "scale_s", scales_s);
    this.show(null);
  }

  show(report) {
    this.#report = report;
    const { times, estimators } = this.site;
    const source = report?.stored ? "From the store, as" : "As";
    const when = report && `${source} of ${times.dayAndMinute(report.time)}, renewed every ${duration(estimators.report_every_s)}`;
    for (const node of document.querySelectorAll(".as-of")) {
      const covers = node.closest("#increments") ? `, over the last ${duration(estimators.window_s)}` : "";
      setText(node, when ? when + covers : "");
    }
    for (const card of this.cards) card.show(report, this.site, this.chosen);
  }

  #offer(section, label, key, values) {
    const onChoose = (value) => {
      this.chosen[key] = value;
      this.show(this.#report);
    };
    $(`${section} > .title`).append(choice(label, values, this.chosen[key], duration, onChoose));
  }
}
