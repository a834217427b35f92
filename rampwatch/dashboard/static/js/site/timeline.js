// The plant's recent series: the store's history, continued by the ticks as they come.

import { ask } from "../common/connection.js";
import { known } from "../common/format.js";

const NAMES = ["power_w", "output_w", "estimate_w", "ramp_w", "violation", "setpoint_w", "battery_w", "soc"];
const MAX_TICKS = 600;
const POINTS = 1200;
// The store is about a second behind the ticks.
const STORE_LAG_MS = 1500;

export class Timeline {
  #stored = [];
  #ticks = [];
  #added = 0;
  #request = 0;
  #timer = null;

  constructor(site, span_s, onChange) {
    Object.assign(this, { site, span_s, onChange });
    this.#load();
  }

  setSpan(span_s) {
    this.span_s = span_s;
    this.#load();
  }

  add(tick) {
    const last = this.#ticks.at(-1);
    if (tick.time === last?.time) return;
    if (tick.time < last?.time) this.#ticks = this.#stored = [];
    const missed = !last || Math.abs(tick.time - last.time) > 1.5 * this.site.period_s;
    // Under the wall clock what was missed is a gap, until the store says otherwise.
    const broken = last && this.site.clock === "wall" && tick.time - last.time > 5 * this.site.period_s;
    const row = Object.fromEntries(NAMES.map((name) => [name, tick[name] == null ? null : +tick[name]]));
    row.estimate_w = tick.basis === "model" ? row.output_w : null;
    if (known(row.power_w) && !missed) row.battery_w ??= last.battery_w;
    const gap = broken ? [{ time: last.time + this.site.period_s }] : [];
    this.#ticks = [...this.#ticks.slice(-MAX_TICKS), ...gap, { time: tick.time, ...row }];
    if (missed || ++this.#added % (MAX_TICKS / 2) === 0) this.#loadSoon();
    this.onChange();
  }

  /** The last time known; undefined with no data. */
  get end() {
    return (this.#ticks.at(-1) ?? this.#stored.at(-1))?.time;
  }

  /** The rows within the span, oldest first. */
  get rows() {
    const [from, storedUntil] = [this.end - this.span_s, this.#stored.at(-1)?.time ?? -Infinity];
    return [...this.#stored, ...this.#ticks.filter((row) => row.time > storedUntil)].filter((row) => row.time >= from);
  }

  #loadSoon() {
    this.#timer ??= setTimeout(() => this.#load(), STORE_LAG_MS);
  }

  async #load() {
    const request = ++this.#request;
    clearTimeout(this.#timer);
    this.#timer = null;
    const found = await ask(`api/history?span_s=${this.span_s}&points=${POINTS}`).catch(() => null);
    if (!found || request !== this.#request) return;
    const { start, step_s, series } = found;
    const rows = series.power_w.map((_, k) => ({
      time: start + k * step_s,
      ...Object.fromEntries(NAMES.map((name) => [name, series[name][k]])),
    }));
    // Ticks that the store has yet to get would show as a gap, though the page has them.
    const isOurs = (row) => row.time >= (this.#ticks[0]?.time ?? -Infinity);
    while (rows.length && rows.at(-1).power_w == null && isOurs(rows.at(-1))) rows.pop();
    if (rows.length) rows.at(-1).time = Math.min(rows.at(-1).time, found.end);
    this.#stored = rows;
    this.onChange();
  }
}
