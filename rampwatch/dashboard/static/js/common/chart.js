// uPlot, dressed for this page: themed, fitted to its box, with a key and a read-out.

import { h } from "./dom.js";
import { colour, font, rem } from "./theme.js";

const DASHES = { dashed: [7, 5], dotted: [2, 4] };

export function swatch({ hue, look = "line" }) {
  const node = h("i", { class: `swatch ${look}` });
  node.style.setProperty("--colour", `var(--${hue})`);
  return node;
}

/** uPlot's options for a series of a hue and a look: line, dashed, dotted, dots, rings or band. */
export function styled({ hue, look = "line", width = 2, size = 6, marked = false, wash = false, scale = "y" }) {
  const [stroke, zoom] = [colour(hue), rem() / 16];
  const lone = look === "dots" || look === "rings";
  return {
    scale,
    stroke,
    width: look === "band" ? 0 : width * zoom,
    dash: DASHES[look]?.map((length) => length * devicePixelRatio * zoom),
    fill: wash ? `${stroke}26` : undefined,
    pxAlign: 0,
    ...(lone && { paths: () => null }),
    points: { show: lone || marked, size: size * zoom, width: 1.2, fill: look === "rings" ? colour("card") : stroke },
  };
}

export const axis = (options) => ({
  stroke: colour("muted"),
  font: font(),
  labelFont: font(0.8),
  labelSize: 1.2 * rem(),
  gap: 4,
  grid: { stroke: colour("rule"), width: 1 },
  ticks: { show: false },
  ...options,
});

/** A plot in `host`. `options()` gives uPlot's, and `readout(plot, index)` the lines shown at the pointer. */
export class Chart {
  #plot;
  #area = h("div", { class: "area", role: "img" });
  #tip = h("div", { class: "tip", hidden: "" });
  #watcher = new ResizeObserver(() => this.#fit());
  #rem;

  constructor(host, name, key, options, readout, data) {
    Object.assign(this, { options, readout, data });
    this.#area.setAttribute("aria-label", name);
    this.#area.append(this.#tip);
    host.classList.add("plot");
    host.replaceChildren(h("div", { class: "key" }, key), this.#area);
    this.#watcher.observe(this.#area);
    addEventListener("themechange", this.#build);
  }

  set(data) {
    this.data = data;
    this.#plot?.setData(data);
  }

  destroy() {
    removeEventListener("themechange", this.#build);
    this.#watcher.disconnect();
    this.#plot?.destroy();
  }

  get #size() {
    return { width: this.#area.clientWidth, height: this.#area.clientHeight };
  }

  #fit() {
    if (this.#plot && this.#rem === rem()) this.#plot.setSize(this.#size);
    else this.#build();
  }

  #build = () => {
    this.#plot?.destroy();
    this.#plot = null;
    this.#rem = rem();
    if (!this.#size.width || !this.#size.height) return;
    const { hooks, cursor, ...options } = this.options();
    const shared = {
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false }, ...cursor },
      hooks: { ...hooks, setCursor: [(plot) => this.#read(plot)] },
    };
    this.#plot = new uPlot({ ...this.#size, ...options, ...shared }, this.data, this.#area);
  };

  #read(plot) {
    const { idx, left } = plot.cursor;
    this.#tip.hidden = idx == null || left < 0;
    if (this.#tip.hidden) return;
    this.#tip.textContent = this.readout(plot, idx).join("\n");
    const x = left + plot.over.offsetLeft;
    const room = this.#area.clientWidth - this.#tip.offsetWidth;
    this.#tip.style.left = `${Math.max(0, x + 12 < room ? x + 12 : x - 12 - this.#tip.offsetWidth)}px`;
  }
}
