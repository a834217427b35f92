// The field between the sensors, shaded by their values, gliding from one tick to the next.

import { shade } from "../common/palette.js";

const CELL_PX = 3;
const FRAME_MS = 50;
// In sensor spacings: how far a sensor has a say, and how wide its own spot is.
const [REACH, CORE] = [1.7, 0.75];
// A sensor covers its own place by 1. The field fades in between these two sums.
const [FADED, SOLID] = [0.6, 0.9];
const COLOURS = Array.from({ length: 256 }, (_, k) => shade(k / 255)).flat();
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Shadows {
  #timer;
  #inSight = true;

  constructor(canvas) {
    this.canvas = canvas;
    new IntersectionObserver((entries) => (this.#inSight = entries.at(-1).isIntersecting)).observe(canvas);
  }

  /** Lay a coarse grid over the box. The browser smooths it as it scales the canvas up. */
  fit(places, width, height) {
    clearTimeout(this.#timer);
    const [columns, rows] = [width, height].map((size) => Math.ceil(size / CELL_PX));
    Object.assign(this.canvas, { width: columns, height: rows });
    const spacing = Math.max(places.spacing / CELL_PX, 1.2);
    const reach = Math.ceil(REACH * spacing);
    this.stamp = [];
    for (let dy = -reach; dy <= reach; dy++) {
      for (let dx = -reach; dx <= reach; dx++) {
        const d = Math.hypot(dx, dy) / spacing;
        const cover = (1 - (d / REACH) ** 2) ** 2;
        if (d < REACH) this.stamp.push({ dx, dy, cover, weight: cover / (d * d + CORE ** 2) ** 2 });
      }
    }
    this.column = places.x.map((x) => Math.floor((x / width) * columns));
    this.row = places.y.map((y) => Math.floor((y / height) * rows));
    this.image = new ImageData(columns, rows);
    this.shown = new Float32Array(columns * rows).fill(NaN);
  }

  /** `shares` has each sensor's place on the colour scale, or NaN. */
  show(shares, glide_ms) {
    const { width: columns, height: rows, data } = this.image;
    const [total, weights, covered] = [0, 1, 2].map(() => new Float32Array(columns * rows));
    shares.forEach((share, k) => {
      if (Number.isNaN(share)) return;
      for (const { dx, dy, weight, cover } of this.stamp) {
        const x = this.column[k] + dx;
        const y = this.row[k] + dy;
        if (x < 0 || y < 0 || x >= columns || y >= rows) continue;
        const cell = y * columns + x;
        total[cell] += weight * share;
        weights[cell] += weight;
        covered[cell] += cover;
      }
    });
    const to = total.map((sum, cell) => sum / weights[cell]);
    const from = this.shown.map((share, cell) => (Number.isNaN(share) ? to[cell] : share));
    covered.forEach((cover, cell) => (data[4 * cell + 3] = (255 * (cover - FADED)) / (SOLID - FADED)));
    clearTimeout(this.#timer);
    this.#glide(from, to, performance.now() - FRAME_MS, stillness.matches || !this.#inSight ? 0 : glide_ms);
  }

  #glide(from, to, started, glide_ms) {
    const [done, { data }] = [Math.min((performance.now() - started) / glide_ms, 1), this.image];
    for (let cell = 0; cell < to.length; cell++) {
      const share = (this.shown[cell] = from[cell] + done * (to[cell] - from[cell]));
      const k = 3 * Math.round(255 * Math.min(share || 0, 1));
      data[4 * cell] = COLOURS[k];
      data[4 * cell + 1] = COLOURS[k + 1];
      data[4 * cell + 2] = COLOURS[k + 2];
    }
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
    if (done < 1) this.#timer = setTimeout(() => this.#glide(from, to, started, glide_ms), FRAME_MS);
  }
}
