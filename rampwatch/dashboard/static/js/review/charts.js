// Power, the ramp against the limit then in force, and storage, over the period shown.

import { Chart, axis, styled, swatch } from "../common/chart.js";
import { $, h } from "../common/dom.js";
import { figure, known, percent, prefixFor, watts } from "../common/format.js";
import { colour, rem } from "../common/theme.js";
import { timeAxis, timeZoned } from "../site/time-axis.js";

const LEAST_DRAG_PX = 6;

/** For each chart: its host, its title, and those of its lines that the period has. */
function layout(site, { series }) {
  const has = (field) => series[field].some(known);
  const steered = has("command_w") || has("unsent_w");
  const todays = Math.min(...[site.control.limit_up_w, site.control.limit_down_w].filter(known));
  const limit = { hue: "red", look: "dashed", width: 1.5 };
  const charts = [
    ["#power-chart", "Power", [
      { field: "power_w", label: steered ? "plant, before storage" : "plant", hue: "orange", width: 1.6 },
      { field: "meter_w", label: "at the meter", hue: "blue", width: 2.4 },
      (steered || has("meter_w")) && { field: "estimate_w", label: "output, estimated", hue: "sky", look: "dashed", width: 2 },
      { field: "target_w", label: "command: grid target", hue: "green", look: "dotted" },
    ]],
    ["#ramp-chart", "Ramp", [
      { field: "ramp_w", label: steered ? "of the output" : "of the plant", hue: "blue", width: 1.6, wash: true },
      has("limit_w") ? { ...limit, field: "limit_w", label: "limit then in force" } : { ...limit, value: todays, label: "today's limit" },
    ]],
    ["#storage-chart", "Battery (+ discharges)", [
      { field: "command_w", label: has("target_w") ? "expected power" : "command", hue: "green", width: 1.4, wash: true },
      { field: "unsent_w", label: "command, not sent", hue: "grey", look: "dashed", width: 1.4 },
      { field: "battery_w", label: "measured power", hue: "text", width: 0.8 },
      { field: "soc", label: "charge", hue: "pink", scale: "share" },
    ]],
  ];
  const isDrawn = (line) => line && (line.field ? has(line.field) : known(line.value) && has("ramp_w"));
  return charts.map(([host, title, lines]) => [$(host), title, lines.filter(isDrawn)]);
}

function powerLabels(_, splits) {
  const [factor, prefix] = prefixFor(Math.max(...splits.map(Math.abs)));
  return splits.map((value) => `${figure(value / factor, 6)} ${prefix}W`);
}

export class Charts {
  #charts = [];
  #playheads = [];

  /** `onZoom(start, end)` follows a drag, and `onPoint(time)` a click. */
  constructor(site, onZoom, onPoint) {
    Object.assign(this, { site, onZoom, onPoint });
  }

  show(period) {
    for (const chart of this.#charts) chart.destroy();
    const { start, step_s, series } = (this.period = period);
    this.times = series.power_w.map((_, k) => start + k * step_s);
    const all = layout(this.site, period);
    for (const [host, , lines] of all) {
      host.replaceChildren();
      host.hidden = !lines.length;
    }
    const shown = all.filter(([, , lines]) => lines.length);
    this.#playheads = shown.map(() => h("div", { class: "playhead", hidden: "" }));
    this.#charts = shown.map((chart, k) => this.#chart(...chart, this.#playheads[k], k === shown.length - 1));
  }

  pointAt(time) {
    const { start, end } = this.period.view;
    for (const line of this.#playheads) {
      line.hidden = false;
      line.style.left = `${(100 * (time - start)) / (end - start)}%`;
    }
  }

  #chart(host, title, lines, playhead, isLast) {
    const { site, period, times } = this;
    const hasShare = lines.some((line) => line.scale);
    const least = site.rated_w / 100;
    const ranges = {
      "power-chart": (low, high) => [Math.max(low - (high - low) / 12 - least, Math.min(low, 0)), high + (high - low) / 12 + least],
      "ramp-chart": (_, high) => [0, 1.15 * Math.max(high, least)],
      "storage-chart": (low, high) => [-1.1, 1.1].map((side) => side * Math.max(-low, high, least)),
    };
    const shares = { scale: "share", side: 1, size: 3 * rem(), grid: { show: false }, splits: () => [0, 0.5, 1] };
    const options = () => ({
      ...timeZoned(site),
      padding: [8, hasShare ? 0 : (period.series.soc.some(known) ? 3 : 1.5) * rem(), isLast ? 0 : 8, 0],
      cursor: { sync: { key: "review" }, drag: { x: true, y: false, setScale: false, dist: LEAST_DRAG_PX } },
      hooks: { init: [(plot) => this.#listen(plot, playhead)], drawClear: [(plot) => this.#shade(plot)] },
      scales: {
        x: { range: () => [period.view.start, period.view.end] },
        y: { range: (_, low, high) => ranges[host.id](low ?? 0, high ?? 0) },
        share: { range: [0, 1] },
      },
      axes: [
        timeAxis(site, isLast),
        axis({ size: 4.2 * rem(), space: 2 * rem(), values: powerLabels }),
        ...(hasShare ? [axis({ ...shares, values: (_, splits) => splits.map((share) => percent(share)) })] : []),
      ],
      series: [{}, ...lines.map((line) => styled(line))],
    });
    const readout = ({ data }, index) => [
      site.times.full(data[0][index]),
      ...lines.flatMap(({ label, scale }, k) => (known(data[k + 1][index]) ? `${label}: ${(scale ? percent : watts)(data[k + 1][index])}` : [])),
    ];
    const bands = { "power-chart": period.modes.length && ["grey", "mode not auto"], "ramp-chart": period.violation_count && ["bad", "violation"] };
    const band = bands[host.id] && { hue: bands[host.id][0], label: bands[host.id][1], look: "band" };
    const key = [h("b", {}, title), ...[...lines, band].filter(Boolean).map((line) => h("span", {}, swatch(line), line.label))];
    const data = [times, ...lines.map(({ field, value }) => period.series[field] ?? times.map(() => value))];
    return new Chart(host, `${title} against time`, key, options, readout, data);
  }

  #listen(plot, playhead) {
    const { over } = plot;
    const timeAt = (x) => plot.posToVal(Math.min(Math.max(x - over.getBoundingClientRect().left, 0), over.clientWidth), "x");
    over.append(playhead);
    over.addEventListener("mousedown", ({ button, clientX: from }) => {
      const release = ({ clientX: to }) => {
        if (Math.abs(to - from) < LEAST_DRAG_PX) this.onPoint(timeAt(to));
        else this.onZoom(timeAt(Math.min(from, to)), timeAt(Math.max(from, to)));
      };
      if (!button) addEventListener("mouseup", release, { once: true });
    });
  }

  /** Behind the lines: grey where the mode was not auto, and red where the limit was violated. */
  #shade(plot) {
    const [{ ctx, bbox }, { series, step_s, modes }] = [plot, this.period];
    const fill = (hue, stretches) => {
      ctx.fillStyle = `${colour(hue)}30`;
      ctx.beginPath();
      for (const [from, to] of stretches) {
        const [left, right] = [from - step_s / 2, to + step_s / 2].map((time) => plot.valToPos(time, "x", true));
        const x = Math.max(left, bbox.left);
        if (right > bbox.left && x < bbox.left + bbox.width) {
          ctx.rect(x, bbox.top, Math.max(Math.min(right, bbox.left + bbox.width) - x, 2), bbox.height);
        }
      }
      ctx.fill();
    };
    // uPlot remembers the fill that it set last.
    ctx.save();
    fill("grey", modes.map(({ start_s, end_s }) => [start_s, end_s]));
    fill("bad", this.times.flatMap((time, k) => (series.violation[k] ? [[time, time]] : [])));
    ctx.restore();
  }
}
