// One sensor, in a dialog: its reading, its recent course, and its own statistics.

import { Chart, axis, styled, swatch } from "../common/chart.js";
import { ask } from "../common/connection.js";
import { $, h, setText } from "../common/dom.js";
import { duration, figure, fixed, known, watts } from "../common/format.js";
import { rem } from "../common/theme.js";
import { Card } from "../studies/card.js";
import { momentsTable, potential } from "../studies/increments.js";
import { valueOf } from "./codes.js";
import { timeAxis, timeZoned } from "./time-axis.js";

const LINES = [{ label: "this sensor", hue: "orange", width: 1.6 }, { label: "the fleet", hue: "blue" }];
// Enough to reach back to the last report.
const TICKS_KEPT = 150;
const ASK_EVERY_MS = 700;

export class SensorDialog {
  #ticks = [];
  #report = null;
  #index = null;
  #askedAt = 0;

  constructor(site) {
    this.site = site;
    this.dialog = $("#sensor");
    this.cards = [momentsTable, potential].map((study) => new Card($(".cards", this.dialog), study));
    const options = () => ({
      ...timeZoned(site),
      axes: [timeAxis(site), axis({ label: site.valueName, size: 2.6 * rem(), values: (_, splits) => splits.map((v) => figure(v)) })],
      series: [{}, ...LINES.map((line) => ({ ...styled(line), gaps: longGaps }))],
    });
    const readout = ({ data }, k) => [site.times.second(data[0][k]), ...LINES.map(({ label }, n) => `${label}: ${fixed(data[n + 1][k])}`)];
    // The empty ticks of a slow feed are no gaps.
    const longGaps = (plot, _, __, ___, gaps) =>
      gaps.filter((gap) => plot.posToVal(gap[1], "x", true) - plot.posToVal(gap[0], "x", true) > Math.max(10, 3 * site.period_s));
    const key = LINES.map((line) => h("span", {}, swatch(line), line.label));
    this.chart = new Chart($("#sensor-chart"), `The sensor's ${site.valueName} against time`, key, options, readout, [[], [], []]);
  }

  open(index) {
    [this.#index, this.#report] = [index, null];
    $("#sensor-name").textContent = this.site.sensors.id[index];
    $("#sensor-facts").textContent = "…";
    this.dialog.showModal();
    this.#draw();
    this.#drawCards();
    this.#askReading();
    this.onReport();
  }

  onTick({ time, codes, value }) {
    if (!codes) return;
    this.#ticks = [...this.#ticks.slice(-TICKS_KEPT).filter((tick) => tick.time < time), { time, codes, value }];
    if (!this.dialog.open) return;
    this.#draw();
    if (performance.now() - this.#askedAt > ASK_EVERY_MS) this.#askReading();
  }

  async onReport() {
    const report = this.dialog.open && (await this.#ask("api/sensor/report"));
    if (!report) return;
    this.#report = report;
    this.#draw();
    this.#drawCards();
  }

  /** The answer, or null if it fails or another sensor has been opened since. */
  async #ask(route) {
    const index = this.#index;
    const found = await ask(`${route}?id=${encodeURIComponent(this.site.sensors.id[index])}`).catch(() => null);
    return index === this.#index ? found : null;
  }

  async #askReading() {
    this.#askedAt = performance.now();
    const sensor = await this.#ask("api/sensor");
    if (!sensor) return;
    const reading = sensor.unit === "W" ? watts(sensor.reading) : `${fixed(sensor.reading, 0)} ${sensor.unit}`;
    const facts = [
      sensor.kind,
      sensor.group && `group ${sensor.group}`,
      known(sensor.rated_w) && `rated ${watts(sensor.rated_w)}`,
      known(sensor.interval_s) && `read every ${duration(sensor.interval_s)}`,
      sensor.clock_slow_s && `clock ${duration(Math.abs(sensor.clock_slow_s))} ${sensor.clock_slow_s > 0 ? "slow" : "fast"}, corrected`,
      sensor.refusal ? `readings refused ${sensor.refusal}` : !sensor.live ? "silent" : sensor.overdue ? "overdue" : known(sensor.reading) && `reads ${reading} at ${this.site.times.second(sensor.time - sensor.age_s)}`,
      known(sensor.value) && `${this.site.valueName} ${fixed(sensor.value)}`,
    ];
    setText($("#sensor-facts"), facts.filter(Boolean).join(" · "));
  }

  #draw() {
    const { time: end = -Infinity, window: { sensor = [], fleet = [] } = {} } = this.#report ?? {};
    const { period_s } = this.site;
    const since = this.#ticks.filter((tick) => tick.time > end);
    // The page may have been opened after the report, and so not know the ticks between.
    if (sensor.length && since[0]?.time > end + 1.5 * period_s) since.unshift({ time: end + period_s, codes: [], value: null });
    const own = since.map((tick) => valueOf(tick.codes[this.#index]));
    this.chart.set([
      [...sensor.map((_, k) => end - (sensor.length - 1 - k) * period_s), ...since.map((tick) => tick.time)],
      [...sensor, ...own.map((value) => (known(value) ? value : null))],
      [...fleet, ...since.map((tick) => tick.value)],
    ]);
  }

  #drawCards() {
    for (const card of this.cards) card.show(this.#report, this.site, {});
  }
}
