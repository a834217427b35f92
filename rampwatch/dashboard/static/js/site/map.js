// The live map: its state, its words, and the pointer and keyboard.

import { $, h, setText } from "../common/dom.js";
import { compass, count, figure, fixed, percent } from "../common/format.js";
import { scaleKey } from "../common/palette.js";
import { rem } from "../common/theme.js";
import { SILENT, SKIPPED, valueOf } from "./codes.js";
import { drawArrow, drawRing, drawScale, drawSensors, radiusFor } from "./marks.js";
import { Places } from "./places.js";
import { Shadows } from "./shadows.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const SUGGESTIONS = 12;

export class SensorMap {
  #codes = null;
  #chosen = null;
  #motion = null;
  #tickAt = 0;

  constructor(site, open) {
    Object.assign(this, { site, open, ids: site.sensors.id, places: new Places(site.sensors) });
    const [under, over] = $("#map").querySelectorAll("canvas");
    this.canvas = over;
    // Between turbines, or a handful of points, there is nothing to interpolate.
    const shaded = site.solar && this.ids.length >= 4 && !this.places.loose;
    this.shadows = shaded ? new Shadows(under) : null;
    this.top = site.valueName === "clear-sky index" ? 1.2 : 1;
    const name = site.valueName === "clear-sky index" ? "Clear-sky index: shadow to sun" : "Share of rating";
    $(".map-key").prepend(scaleKey(name, [0, 0.5, 1].map((share) => figure(share * this.top))));
    new ResizeObserver(() => this.#fit()).observe($("#map"));
    addEventListener("themechange", () => this.#draw());
    this.#listen();
    this.#offerSearch();
  }

  onTick({ codes, motion, night }) {
    if (!codes) return;
    // A sensor slower than the grid keeps its colour between its readings.
    this.#codes = codes.map((code, k) => (code === SKIPPED && this.#codes?.[k] !== SILENT ? this.#codes?.[k] ?? code : code));
    this.#motion = motion;
    const since_ms = performance.now() - this.#tickAt;
    this.#tickAt += since_ms;
    this.#shade(Math.min(since_ms, 1000));
    this.#draw();
    $("#motion").replaceChildren(...this.#describe(motion, night));
  }

  #describe(motion, night) {
    if (motion) {
      const { speed_ms, from_deg, confidence } = motion;
      const words = `Clouds from ${compass(from_deg)} at ${fixed(speed_ms, 1)} m/s`;
      return [h("b", {}, words), `from ${fixed(from_deg, 0)}°, confidence ${percent(confidence)}`];
    }
    if (this.places.loose) return [`${count(this.places.loose, "sensor")} with no position, drawn in rows`];
    if (night) return [h("b", {}, "Night")];
    return this.shadows ? [h("b", {}, "No cloud motion seen"), "it needs shadows that cross the sensors"] : [];
  }

  get #shares() {
    return Float32Array.from(this.ids, (_, k) => valueOf(this.#codes?.[k] ?? SILENT) / this.top);
  }

  #fit() {
    const { clientWidth: width, clientHeight: height } = $("#map");
    if (!width || !height) return;
    this.size = [width, height];
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.places.fit(width, height, 1.3 * rem());
    this.shadows?.fit(this.places, width, height);
    this.#shade(0);
    this.#draw();
  }

  #shade(glide_ms) {
    if (this.size) this.shadows?.show(this.#shares, glide_ms);
  }

  #draw() {
    if (!this.size) return;
    const [{ places }, [width, height], chosen] = [this, this.size, this.#chosen];
    const pen = this.canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    drawSensors(pen, places, this.#codes, this.#shares, Boolean(this.shadows));
    if (places.toScale) drawScale(pen, places, width, height);
    if (this.#motion) drawArrow(pen, width / 2, height / 2, Math.min(width, height) / 4, this.#motion.from_deg);
    const tip = $("#map .tip");
    tip.hidden = chosen == null;
    if (tip.hidden) return;
    const [x, y, code] = [places.x[chosen], places.y[chosen], this.#codes?.[chosen]];
    drawRing(pen, x, y, radiusFor(places, Boolean(this.shadows)));
    // A screen reader gets the name once, not each second's value.
    if (tip.sensor !== chosen) tip.replaceChildren(h("b", {}, this.ids[chosen]), " ", h("span", { "aria-hidden": true }));
    tip.sensor = chosen;
    setText(tip.lastChild, code === SILENT ? "silent" : fixed(valueOf(code)));
    tip.style.left = `${Math.max(Math.min(x + 14, width - tip.offsetWidth), 0)}px`;
    tip.style.top = `${Math.max(y - 14 - tip.offsetHeight, 0)}px`;
  }

  #choose(index) {
    if (index === this.#chosen) return;
    this.#chosen = index;
    this.canvas.style.cursor = index == null ? "" : "pointer";
    this.#draw();
  }

  #listen() {
    const { canvas, places } = this;
    const pointed = ({ offsetX, offsetY }) => places.near(offsetX, offsetY, Math.max(places.spacing, 30));
    const middle = () => places.near(this.size[0] / 2, this.size[1] / 2);
    canvas.addEventListener("pointermove", (event) => this.#choose(pointed(event)));
    canvas.addEventListener("pointerleave", () => canvas.matches(":focus-visible") || this.#choose(null));
    canvas.addEventListener("click", (event) => pointed(event) != null && this.open(pointed(event)));
    canvas.addEventListener("focus", () => canvas.matches(":focus-visible") && this.#choose(this.#chosen ?? middle()));
    canvas.addEventListener("blur", () => $("#sensor").open || this.#choose(null));
    canvas.addEventListener("keydown", (event) => {
      const from = this.#chosen ?? middle();
      if (event.key in ARROWS) this.#choose(places.towards(from, ...ARROWS[event.key]));
      else if (event.key === "Enter" || event.key === " ") this.open(from);
      else return;
      event.preventDefault();
    });
  }

  #offerSearch() {
    const input = $("#find input");
    const matches = () => this.ids.filter((id) => id.toLowerCase().includes(input.value.toLowerCase()));
    input.addEventListener("input", () => {
      input.setCustomValidity("");
      $("#ids").replaceChildren(...matches().slice(0, SUGGESTIONS).map((value) => h("option", { value })));
    });
    $("#find").addEventListener("submit", (event) => {
      event.preventDefault();
      const index = this.ids.indexOf(this.ids.includes(input.value) ? input.value : matches()[0]);
      if (index >= 0) return this.open(index);
      input.setCustomValidity("No sensor has this in its id.");
      input.reportValidity();
    });
  }
}
