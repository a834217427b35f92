// The operating mode, changing it, and having the service read its files again.

import { ask } from "../common/connection.js";
import { $, h, setText, setTile } from "../common/dom.js";
import { duration, watts } from "../common/format.js";
import { MODES } from "../common/words.js";
import { ChangeDialog } from "./change.js";

const RESULT_MS = 20000;
const power = (setpoint_w) => (setpoint_w ? `${setpoint_w > 0 ? "discharge" : "charge"} at ${watts(Math.abs(setpoint_w))}` : "stay idle");

export class Operation {
  /** True while a reload is asked for or its result is shown, which a reload of the page would take away. */
  isReloading = false;

  constructor(site) {
    this.site = site;
    this.promise = h("span");
    const confirmation = h("label", { class: "confirm" }, h("input", { type: "checkbox", name: "confirmed", required: "" }), this.promise);
    this.changing = new ChangeDialog("mode-change", confirmation);
    this.reloading = new ChangeDialog("reload");
    this.changing.form.addEventListener("input", ({ target }) => ["mode", "setpoint", "minutes"].includes(target.name) && this.#restate());
    $("#mode .actions").hidden = !site.allow_control;
    $("#mode-button").hidden = site.control.mode === "off";
    $("#mode-button").addEventListener("click", () => this.#offerMode());
    $("#reload-button").addEventListener("click", () => this.reloading.open("Reload", (signed) => this.#reload(signed)));
    $("#reloaded").addEventListener("close", () => (this.isReloading = false));
  }

  show({ operating_mode, operation: { setpoint_w, until_s, by, comment, since_s } }) {
    const { control, times } = this.site;
    const [word, tone, meaning] = MODES[operating_mode];
    const who = by && `${by}, ${times.dayAndMinute(since_s)}`;
    let note = who || (control.sends ? meaning : "no topic, so nothing is sent");
    if (operating_mode === "manual") note = `${power(setpoint_w)} until ${times.second(until_s)}`;
    if (control.mode === "off") setTile("mode", "Watching", "no controller is set up");
    else setTile("mode", word, note, tone);
    $("#mode").title = [who, comment].filter(Boolean).join(": ");
    setText($("#mode-change .note"), `${this.site.site} is in ${operating_mode}${who ? ` (${$("#mode").title})` : ""}.`);
  }

  #offerMode() {
    this.changing.open("Change the mode", async (signed) => this.show(await ask("api/control", "POST", { ...this.#wish(), ...signed })));
    this.#restate();
  }

  #wish() {
    const { mode, setpoint, minutes } = this.changing.form;
    const manual = mode.value === "manual" && { setpoint_w: 1000 * setpoint.value, duration_s: 60 * minutes.value };
    return { operating_mode: mode.value, ...manual };
  }

  /** Say what will happen. What was confirmed before no longer counts. */
  #restate() {
    const { confirmed, setpoint, minutes } = this.changing.form;
    const { operating_mode, setpoint_w, duration_s } = this.#wish();
    const manual = operating_mode === "manual";
    $("#manual").hidden = $("#manual").disabled = !manual;
    confirmed.checked = false;
    confirmed.parentNode.hidden = !operating_mode || (manual && !(setpoint.value && minutes.value));
    const unheld = "Ramps will reach the grid.";
    const promises = {
      auto: "the controller is to steer the battery.",
      manual: `the battery is to ${power(setpoint_w)} for ${duration(duration_s)}, and the mode is then off. ${unheld}`,
    };
    setText(this.promise, `Yes: ${promises[operating_mode] ?? `the battery is to be wound down, and then get no command. ${unheld}`}`);
  }

  async #reload(signed) {
    this.isReloading = true;
    try {
      const { changes } = await ask("api/reload", "POST", signed);
      $("#reloaded ul").replaceChildren(...(changes.length ? changes : ["Nothing had changed."]).map((text) => h("li", {}, text)));
      this.reloading.dialog.close();
      $("#reloaded").showModal();
      setTimeout(() => $("#reloaded").close(), RESULT_MS);
    } catch (error) {
      this.isReloading = false;
      throw error;
    }
  }
}
