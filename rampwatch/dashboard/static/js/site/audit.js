// The audit trail, newest first.

import { ask } from "../common/connection.js";
import { $, h, reconcile, setText } from "../common/dom.js";

const ACTIONS = { mode: "Mode", reload: "Reload", acknowledge: "Acknowledged", silence: "Silenced", silence_end: "Silence ended" };

export class Audit {
  #number = null;

  constructor(site) {
    this.site = site;
  }

  /** Fetch the trail if its last entry is not the one shown. */
  async update(number) {
    if (number === this.#number) return;
    this.#number = number;
    try {
      const { entries } = await ask("api/audit");
      if (number !== this.#number) return;
      setText($("#audit .note"), entries.length ? "" : "Nobody has changed anything yet.");
      reconcile($("#audit ul"), entries.reverse(), (entry) => entry.number, (entry) => this.#entry(entry));
    } catch (error) {
      setText($("#audit .note"), `This list is not current: ${error.message}`);
      setTimeout(() => this.update(number), 5000);
      this.#number = null;
    }
  }

  #entry({ time, action, by, comment, detail }) {
    return h(
      "li",
      {},
      h("span", { class: "note" }, this.site.times.full(time)),
      h("b", {}, ACTIONS[action] ?? action),
      h("span", {}, by),
      h("span", {}, detail, comment && h("q", {}, comment)),
    );
  }
}
