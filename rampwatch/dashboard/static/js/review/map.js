// The sensors and the shadows between them, at one past tick.

import { $, setText } from "../common/dom.js";
import { compass, figure, fixed } from "../common/format.js";
import { scaleKey } from "../common/palette.js";
import { rem } from "../common/theme.js";
import { SILENT, valueOf } from "../site/codes.js";
import { drawArrow, drawScale, drawSensors } from "../site/marks.js";
import { Places } from "../site/places.js";
import { Shadows } from "../site/shadows.js";

export class PastMap {
  #tick = null;

  constructor(site) {
    const solar = site.kinds.some((kind) => kind !== "turbine");
    const bySun = solar && site.normalise === "clear_sky";
    const [under, over] = $("#map").querySelectorAll("canvas");
    Object.assign(this, { canvas: over, ids: site.sensors.id, places: new Places(site.sensors), top: bySun ? 1.2 : 1 });
    this.shadows = solar && this.ids.length >= 4 && !this.places.loose ? new Shadows(under) : null;
    const labels = [0, this.top / 2, this.top].map((value) => figure(value));
    $("#map-key").append(scaleKey(bySun ? "Clear-sky index: shadow to sun" : "Share of rating", labels));
    new ResizeObserver(() => this.#fit()).observe($("#map"));
    addEventListener("themechange", () => this.#draw(0));
    over.addEventListener("pointermove", ({ offsetX, offsetY }) => this.#name(this.places.near(offsetX, offsetY, 30)));
    over.addEventListener("pointerleave", () => this.#name(null));
  }

  /** `codes` has a byte for each sensor. The shadows take `glide_ms` to get there. */
  show(codes, motion, glide_ms) {
    this.#tick = { codes, motion };
    $("#no-map").hidden = true;
    setText($("#motion"), motion ? `Clouds from ${compass(motion.from_deg)} at ${fixed(motion.speed_ms, 1)} m/s` : "");
    this.#draw(glide_ms);
  }

  showNothing(why) {
    this.#tick = null;
    $("#no-map").hidden = false;
    setText($("#no-map"), why);
    setText($("#motion"), "");
  }

  #fit() {
    const { clientWidth: width, clientHeight: height } = $("#map");
    if (!width || !height) return;
    this.size = [width, height];
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    this.places.fit(width, height, 1.3 * rem());
    this.shadows?.fit(this.places, width, height);
    this.#draw(0);
  }

  #draw(glide_ms) {
    if (!this.size || !this.#tick) return;
    const [{ codes, motion }, [width, height], pen] = [this.#tick, this.size, this.canvas.getContext("2d")];
    const shares = Float32Array.from(codes, (code) => valueOf(code) / this.top);
    this.shadows?.show(shares, glide_ms);
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    drawSensors(pen, this.places, codes, shares, Boolean(this.shadows));
    if (this.places.toScale) drawScale(pen, this.places, width, height);
    if (motion) drawArrow(pen, width / 2, height / 2, Math.min(width, height) / 4, motion.from_deg);
    this.#name(this.pointed);
  }

  #name(sensor) {
    const tip = $("#map .tip");
    this.pointed = sensor;
    tip.hidden = sensor == null || !this.#tick;
    if (tip.hidden) return;
    const code = this.#tick.codes[sensor];
    setText(tip, `${this.ids[sensor]} ${code === SILENT ? "silent" : fixed(valueOf(code))}`);
    tip.style.left = `${Math.max(Math.min(this.places.x[sensor] + 14, this.size[0] - tip.offsetWidth), 0)}px`;
    tip.style.top = `${Math.max(this.places.y[sensor] - 14 - tip.offsetHeight, 0)}px`;
  }
}
