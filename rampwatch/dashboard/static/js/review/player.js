// Plays the map back. Its ticks come in reels, which are fetched as the playhead reaches them.

import { ask } from "../common/connection.js";
import { $, choice, setText } from "../common/dom.js";
import { known } from "../common/format.js";
import { PastMap } from "./map.js";

const SPEEDS = [1, 10, 60];
const FRAME_MS = 100;
const KEPT_REELS = 12;

export class Player {
  #reels = new Map();
  #fetching = false;
  #timer = null;

  /** `onMove(time)` follows the playhead, and `onRest(time)` is told where the user leaves it. */
  constructor(site, onMove, onRest) {
    Object.assign(this, { site, onMove, onRest, map: new PastMap(site) });
    const speeds = SPEEDS.map((speed) => speed * Math.max(Math.round(site.period_s), 1));
    this.speed = speeds[1];
    $("#speeds").append(choice("Speed", speeds, this.speed, (speed) => `${speed}×`, (speed) => (this.speed = speed)));
    $("#play").addEventListener("click", () => (this.#timer ? this.seek(this.time) : this.#play()));
    $("#slider").addEventListener("input", ({ target }) => {
      this.#pause();
      this.#move(target.valueAsNumber * site.period_s);
    });
    $("#slider").addEventListener("change", () => this.onRest(this.time));
  }

  /** Take up a period, with the playhead at `time`. */
  open({ view, readings }, time) {
    const { period_s } = this.site;
    this.#pause();
    this.readings = readings;
    // The newest reel may have grown since.
    this.#reels.clear();
    [this.first, this.last] = [Math.ceil(view.start / period_s - 1e-4), Math.floor(view.end / period_s + 1e-4)];
    Object.assign($("#slider"), { min: this.first, max: this.last });
    this.#move(time);
  }

  seek(time) {
    this.#pause();
    this.#move(time);
    this.onRest(this.#tick * this.site.period_s);
  }

  get #tick() {
    return Math.round(this.time / this.site.period_s);
  }

  #reelOf(tick) {
    return Math.floor(tick / this.readings.reel_ticks);
  }

  #play() {
    if (!this.readings) return;
    if (this.#tick >= this.last) this.#move(this.first * this.site.period_s);
    for (const [number, reel] of this.#reels) if (reel.error) this.#reels.delete(number);
    setText($("#play"), "Pause");
    let before = performance.now();
    this.#timer = setInterval(() => {
      const elapsed_ms = Math.min(performance.now() - before, 1000);
      before = performance.now();
      // It waits for a reel, so that no tick passes unseen.
      if (this.#reels.has(this.#reelOf(this.#tick))) this.#move(this.time + (this.speed * elapsed_ms) / 1000);
      else this.#fetch();
      if (this.#tick >= this.last) this.seek(this.time);
    }, FRAME_MS);
  }

  #pause() {
    clearInterval(this.#timer);
    this.#timer = null;
    setText($("#play"), "Play");
  }

  #move(time) {
    const { period_s, times } = this.site;
    const before = this.#tick;
    this.time = Math.min(Math.max(time, this.first * period_s), this.last * period_s);
    this.onMove(this.time);
    if (this.#timer && this.#tick === before) return;
    $("#slider").value = this.#tick;
    $("#slider").setAttribute("aria-valuetext", times.full(this.#tick * period_s));
    setText($("#moment"), times.full(this.#tick * period_s));
    this.#draw();
  }

  #draw() {
    const { site, readings, time, map } = this;
    const reel = this.#reels.get(this.#reelOf(this.#tick));
    const text = reel?.maps?.[this.#tick - this.#reelOf(this.#tick) * readings.reel_ticks];
    $("#map").setAttribute("aria-busy", !reel);
    if (text) {
      const motion = reel.motions.findLast((row) => row.time <= time && time < row.time + site.estimators.report_every_s);
      const glide_ms = this.#timer ? Math.min(Math.max((1000 * site.period_s) / this.speed, FRAME_MS), 1000) : 0;
      map.show(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)), known(motion?.speed_ms) && known(motion.from_deg) ? motion : null, glide_ms);
    } else if (reel?.error) map.showNothing(`The map could not be loaded: ${reel.error}.`);
    else if (reel && time < readings.first) map.showNothing(`The stored readings begin at ${site.times.full(readings.first)}.`);
    else if (reel) map.showNothing("No readings are stored for this time.");
    this.#fetch();
  }

  /** One request at a time: for the reel at the playhead and, while playing, the next. */
  async #fetch() {
    const here = this.#reelOf(this.#tick);
    const wanted = (this.#timer ? [here, here + 1] : [here]).find((number) => !this.#reels.has(number));
    if (this.#fetching || wanted == null) return;
    this.#fetching = true;
    const at = wanted * this.readings.reel_ticks * this.site.period_s;
    this.#reels.set(wanted, await ask(`api/review/map?at=${at}`).catch(({ message }) => ({ error: message })));
    if (this.#reels.size > KEPT_REELS) this.#reels.delete(this.#reels.keys().next().value);
    this.#fetching = false;
    this.#draw();
  }
}
