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
  #chose = false;
  #lags = null;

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
    $("#increments > .title").append((this.#lags = this.#choice("Lag", "lag_s", lags_s)));
    $("#pairs > .title").append(this.#choice("Scale", "scale_s", scales_s));
    this.show(null);
  }

  onTick({ night }) {
    if (night === this.site.night) return;
    this.site.night = night;
    this.show(this.#report);
  }

  show(report) {
    this.#report = report;
    // Until the reader chooses, the lag is the shortest from 2 s on that the feeds can show.
    const shown = this.site.estimators.lags_s.filter((lag_s) => !report?.views.feeds?.lags_s.includes(lag_s));
    const lag_s = nearest(shown, 2);
    if (!this.#chose && shown.length && lag_s !== this.chosen.lag_s) {
      this.chosen.lag_s = lag_s;
      this.#lags.replaceWith((this.#lags = this.#choice("Lag", "lag_s", this.site.estimators.lags_s)));
    }
    const { times, estimators } = this.site;
    const source = report?.stored ? "From the store, as" : "As";
    const when = report && `${source} of ${times.dayAndMinute(report.time)}, renewed every ${duration(estimators.report_every_s)}`;
    for (const node of document.querySelectorAll(".as-of")) {
      const covers = node.closest("#increments") ? `, over the last ${duration(estimators.window_s)}` : "";
      setText(node, when ? when + covers : "");
    }
    for (const card of this.cards) card.show(report, this.site, this.chosen);
  }

  #choice(label, key, values) {
    const onChoose = (value) => {
      this.chosen[key] = value;
      this.#chose ||= key === "lag_s";
      this.show(this.#report);
    };
    return choice(label, values, this.chosen[key], duration, onChoose);
  }
}
