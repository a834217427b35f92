// Power with its forecast, the ramp against its limit, and storage, on one time axis.

import { Chart, axis, styled, swatch } from "../common/chart.js";
import { $, choice, h } from "../common/dom.js";
import { duration, figure, fixed, known, percent, prefixFor, watts } from "../common/format.js";
import { recall, remember } from "../common/preferences.js";
import { colour, rem } from "../common/theme.js";
import { outputName } from "../common/words.js";
import { timeAxis, timeZoned } from "./time-axis.js";
import { Timeline } from "./timeline.js";

const SPANS_S = [60, 300, 900, 3600, 21600, 86400, 259200, 604800, 2592000];
const MAX_TICKS = 300000;

function spansFor({ period_s }) {
  const spans = SPANS_S.filter((span) => span >= 60 * period_s && span <= MAX_TICKS * period_s);
  const wanted = spans.filter((span) => span >= 300).slice(0, 5);
  return wanted.length ? wanted : [300 * period_s];
}

/** For each of the three charts: its host, its title, its lines, and the range of its power axis. */
function layout(site) {
  const stores = site.control.mode !== "off";
  const output = outputName({ basis: site.meter && "meter", hypothetical: !site.meter && !site.control.sends }).toLowerCase();
  const limits = [...new Set([site.control.limit_up_w, site.control.limit_down_w])].filter(known);
  const [least, top] = [site.rated_w * 0.01, Math.max(...limits)];
  const power = [
    { field: "power_w", label: stores ? "before storage" : "plant", hue: "orange", width: 1.6 },
    stores && { field: site.meter ? "metered_w" : "output_w", label: output, hue: "blue", width: 2.6 },
    stores && site.meter && { field: "estimate_w", label: "estimated", hue: "sky", look: "dashed", width: 2 },
    { field: "forecast_w", label: "nowcast", hue: "orange", look: "dotted" },
    { field: "high_w", label: "90 % interval", hue: "orange", look: "band", readout: "at most" },
    { field: "low_w", hue: "orange", look: "band", readout: "at least" },
  ];
  const ramp = [
    { field: "ramp_w", label: stores ? (site.meter ? "output" : output) : "plant", hue: stores ? "blue" : "orange", width: 1.6, wash: true },
    ...limits.map((value, k) => ({ value, label: k ? undefined : "limit", hue: "red", look: "dashed", width: 1.5 })),
    { field: "violated_w", label: "violation", hue: "bad", look: "dots", size: 4, readout: "" },
  ];
  const storage = [
    { field: "setpoint_w", label: `${site.control.command === "grid_target" ? "expected power" : "set-point"} (+ discharges)`, hue: "green", width: 1.4, wash: true },
    site.battery?.power_topic && { field: "battery_w", label: "measured", hue: "blue", width: 1, look: "dotted" },
    site.battery && { field: "soc", label: "charge", hue: "pink", scale: "share", format: percent },
  ];
  const padded = (low, high) => [low - (high - low) * 0.08 - least, high + (high - low) * 0.08 + least];
  const mirrored = (low, high) => [-1.1, 1.1].map((side) => side * Math.max(-low, high, least));
  return [
    ["#power-chart", "", power, (low, high) => padded(low, high).map((end) => Math.max(end, Math.min(low, 0)))],
    ["#ramp-chart", `Ramp in ${duration(site.control.ramp_window_s)}`, ramp, (_, high) => [0, 1.2 * Math.max(high, top)]],
    stores && ["#storage-chart", "Storage", storage, mirrored],
  ].filter(Boolean);
}

export class Trends {
  #forecast = [];
  #frame = null;

  constructor(site) {
    this.site = site;
    const spans = spansFor(site);
    const span_s = spans.find((span) => span === +recall("span")) ?? spans.find((span) => span >= 900) ?? spans[0];
    this.timeline = new Timeline(site, span_s, () => (this.#frame ??= requestAnimationFrame(() => this.#draw())));
    const onChoose = (span) => {
      remember("span", span);
      this.timeline.setSpan(span);
    };
    $("#spans").append(choice("Last", spans, span_s, duration, onChoose));
    $("#storage-chart").hidden = site.control.mode === "off";
    const charts = layout(site);
    this.charts = charts.map((chart, k) => this.#chart(...chart, k === charts.length - 1));
    this.#draw();
  }

  onTick(tick) {
    if (tick.nowcast?.length && known(tick.power_w)) {
      const now = { horizon_s: 0, power_w: tick.power_w, low_w: tick.power_w, high_w: tick.power_w };
      this.#forecast = [now, ...tick.nowcast].map(({ horizon_s, power_w, low_w, high_w }) => (
        { time: tick.time + horizon_s, forecast_w: power_w, low_w, high_w }));
    } else if (!known(tick.power_w) || tick.night) this.#forecast = [];
    this.timeline.add(tick);
  }

  #chart(selector, title, all, range, isLast) {
    const { site } = this;
    const lines = all.filter(Boolean);
    const band = lines.flatMap((line, k) => (line.look === "band" ? k + 1 : []));
    const powers = (_, splits) => {
      const [factor, prefix] = prefixFor(Math.max(...splits.map(Math.abs)));
      const places = Math.max(...splits.map((value) => figure(value / factor, 6).split(".")[1]?.length ?? 0));
      return splits.map((value) => `${fixed(value / factor, places)} ${prefix}W`);
    };
    const space = (_, __, ___, ____, height) => Math.min(Math.max(height / 4, 1.1 * rem()), 3 * rem());
    const hasShare = lines.some((line) => line.scale === "share");
    const share = { scale: "share", side: 1, size: 3 * rem(), grid: { show: false }, splits: () => [0, 0.5, 1] };
    const options = () => ({
      ...timeZoned(site),
      padding: [8, hasShare ? 0 : (site.battery ? 3 : 1) * rem(), isLast ? 0 : 8, 0],
      cursor: { sync: { key: "trends" } },
      scales: {
        x: { range: () => this.#across() },
        y: { range: (_, low, high) => range(low ?? 0, high ?? site.rated_w / 10) },
        share: { range: [0, 1] },
      },
      axes: [
        timeAxis(site, isLast),
        axis({ size: 4.2 * rem(), space, values: powers }),
        ...(hasShare ? [axis({ ...share, values: (_, splits) => splits.map((value) => percent(value)) })] : []),
      ],
      series: [{}, ...lines.map((line) => ({ ...styled(line), spanGaps: "value" in line }))],
      bands: band.length ? [{ series: band, fill: `${colour("orange")}40` }] : [],
    });
    const readout = ({ data }, index) => [
      site.times.second(data[0][index]),
      ...lines.flatMap(({ label, readout = label, format = watts }, k) =>
        readout && known(data[k + 1][index]) ? `${readout}: ${format(data[k + 1][index])}` : []),
    ];
    const key = [title && h("b", {}, title), ...lines.filter((line) => line.label).map((line) => h("span", {}, swatch(line), line.label))];
    const empty = [[], ...lines.map(() => [])];
    return { lines, chart: new Chart($(selector), `${title || "Power"} against time`, key, options, readout, empty) };
  }

  #across() {
    const end = this.timeline.end ?? Date.now() / 1000;
    return [end - this.timeline.span_s, end + Math.max(60, this.site.period_s)];
  }

  #draw() {
    this.#frame = null;
    const rows = this.timeline.rows.map((row) => ({
      ...row,
      violated_w: row.violation ? row.ramp_w : null,
      metered_w: known(row.estimate_w) ? null : row.output_w,
    }));
    $("#power-chart").classList.toggle("blank", !rows.some((row) => known(row.power_w)));
    if (!rows.length) return;
    const ahead = this.#forecast.filter((row) => row.time > rows.at(-1).time);
    // The forecast sets out from the last reading.
    if (ahead.length) Object.assign(rows.at(-1), { ...this.#forecast[0], time: rows.at(-1).time });
    const [from, to] = this.#across();
    const all = [{ time: from - 1e-3 }, ...rows, ...ahead, { time: Math.max(to, ahead.at(-1)?.time ?? to) + 1e-3 }];
    for (const { lines, chart } of this.charts) {
      chart.set([all.map((row) => row.time), ...lines.map((line) => all.map((row) => line.value ?? row[line.field] ?? null))]);
    }
  }
}
