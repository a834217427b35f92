// Open and ended alerts, and acknowledging and silencing them.

import { ask } from "../common/connection.js";
import { $, h, reconcile, setText } from "../common/dom.js";
import { recall, remember } from "../common/preferences.js";

const TONES = { critical: "bad", warning: "warn", info: "info" };
const subjectOf = (sensor) => (sensor === "*" ? "several sensors" : sensor);
const remark = ({ by, comment }) => `${by ? ` by ${by}` : ""}${comment ? `: ${comment}` : ""}`;

export class Alerts {
  #now = Date.now() / 1000;

  constructor(site) {
    this.site = site;
    this.form = $("#silence form");
    this.form.rule.append(h("option", { value: "" }, "Every rule"), ...site.rules.map((value) => h("option", { value }, value)));
    $("#silence-new").addEventListener("click", () => this.#offerSilence());
    this.form.cancel.addEventListener("click", () => $("#silence").close());
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#silence();
    });
  }

  onTick({ time }) {
    this.#now = time;
  }

  show({ open, open_count, recent, silences }) {
    setText($("#alerts .count"), open_count ? `${open_count.toLocaleString("en")} open` : "");
    setText($("#more-alerts"), open_count > open.length ? `and ${(open_count - open.length).toLocaleString("en")} more` : "");
    $("#no-alerts").hidden = open_count > 0;
    $("#recent-title").hidden = !recent.length;
    reconcile($("#open"), open, (alert) => alert.id, (alert) => this.#open(alert));
    reconcile($("#silences"), silences, (silence) => silence.id, (silence) => this.#inForce(silence));
    reconcile($("#recent"), recent, (alert) => alert.id, (alert) => this.#ended(alert));
  }

  #ended({ name, time, message }) {
    return h("li", {}, h("div", { class: "title" }, h("b", {}, name), h("span", {}, this.#when(time))), h("p", {}, message));
  }

  #when(time, now = this.#now) {
    const { times } = this.site;
    return times.day(time) === times.day(now) ? times.second(time) : times.dayAndMinute(time);
  }

  #open(alert) {
    const { id, name, severity, acknowledged, silenced } = alert;
    const acknowledge = () => this.#change(`api/alerts/${id}/acknowledge`, "POST", { by: recall("name") ?? "" });
    const button = (text, click) => h("button", { type: "button", "aria-label": `${text} ${name}`, click }, text);
    const marks = [acknowledged && `Acknowledged${remark(acknowledged)}`, silenced && "Silenced"].filter(Boolean);
    return h(
      "li",
      { class: `${TONES[severity]}${acknowledged ? " seen" : ""}` },
      h(
        "div",
        { class: "title" },
        h("span", {}, h("span", { class: "severity" }, severity), " ", h("b", {}, name)),
        h("span", { class: "note" }, `since ${this.#when(alert.start_s)}`),
      ),
      h("p", {}, alert.message),
      h(
        "div",
        { class: "actions" },
        !acknowledged && button("Acknowledge", acknowledge),
        !silenced && button("Silence…", () => this.#offerSilence(alert)),
        h("span", { class: "note" }, marks.join(" · ")),
      ),
    );
  }

  #inForce(silence) {
    const what = `${silence.name ?? "Every rule"}${silence.sensor ? ` on ${subjectOf(silence.sensor)}` : ""}`;
    const end = () => this.#change(`api/silences/${silence.id}`, "DELETE");
    return h(
      "li",
      { class: "idle" },
      h("span", {}, h("b", {}, what), ` is silenced until ${this.#when(silence.until, Date.now() / 1000)}${remark(silence)}`),
      h("button", { type: "button", "aria-label": `End the silence of ${what}`, click: end }, "End"),
    );
  }

  #offerSilence(alert) {
    const { rule, subject, by, comment } = this.form;
    const own = alert ? [h("option", { value: alert.sensor }, subjectOf(alert.sensor))] : [];
    subject.replaceChildren(...own, h("option", { value: "" }, "Any"));
    [rule.value, by.value, comment.value] = [alert?.name ?? "", recall("name") ?? "", ""];
    $("#silence").showModal();
  }

  #silence() {
    const { rule, subject, duration, by, comment } = this.form;
    remember("name", by.value);
    $("#silence").close();
    const wish = { name: rule.value || null, sensor: subject.value || null, duration_s: +duration.value };
    this.#change("api/silences", "POST", { ...wish, by: by.value, comment: comment.value });
  }

  async #change(path, method, body) {
    setText($("#alert-error"), "");
    try {
      this.show(await ask(path, method, body));
    } catch (error) {
      setText($("#alert-error"), `Not saved: ${error.message}`);
    }
  }
}
