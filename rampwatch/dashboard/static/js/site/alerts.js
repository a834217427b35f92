// Alarms, which need a person, and events, which don't. Acknowledging and silencing.

import { ask } from "../common/connection.js";
import { $, h, reconcile, setText } from "../common/dom.js";
import { ChangeDialog } from "./change.js";

const TONES = { critical: "bad", warning: "warn" };
// No rule's name can hold a control character.
const EVERY_RULE = "\t";
const QUIET_S = 5;
const subjectOf = (sensor) => (sensor === "*" ? "several sensors" : sensor);
const remark = ({ by, comment }) => `${by ? ` by ${by}` : ""}${comment ? `: ${comment}` : ""}`;
const counted = (number) => (number ? `${number.toLocaleString("en")} open` : "");
const reviewLink = ({ id, name, start_s }, text) =>
  h("a", { href: `review?${new URLSearchParams({ at: start_s, alert: id })}`, title: `Review this ${name}` }, text);

export class Alerts {
  #now = Date.now() / 1000;
  #silencing = new ChangeDialog("silence");
  #remarking = new ChangeDialog("remark");

  constructor(site) {
    this.site = site;
    this.#silencing.form.rule.append(
      h("option", { value: "" }, "Choose a rule"),
      ...site.rules.map((value) => h("option", { value }, value)),
      h("option", { value: EVERY_RULE }, "Every rule, critical alarms too"),
    );
    $("#silence-new").addEventListener("click", () => this.#offerSilence());
  }

  onTick({ time }) {
    this.#now = time;
    if (this.found) this.show(this.found);
  }

  show(found) {
    const { alarms, events, silences } = (this.found = found);
    const unlisted = alarms.open_count - alarms.open.length;
    setText($("#alerts .count"), counted(alarms.open_count));
    setText($("#events .count"), counted(events.open_count));
    setText($("#more-alerts"), unlisted ? `and ${unlisted.toLocaleString("en")} more` : "");
    $("#no-alerts").hidden = alarms.open_count > 0;
    $("#recent-title").hidden = !alarms.recent.length;
    reconcile($("#open"), alarms.open, (alarm) => alarm.id, (alarm) => this.#open(alarm));
    reconcile($("#silences"), silences, (silence) => silence.id, (silence) => this.#inForce(silence));
    reconcile($("#recent"), alarms.recent, (alarm) => alarm.id, (alarm) => this.#brief(alarm));
    reconcile($("#events ul"), [...events.open, ...events.recent], ({ id, state }) => `${id} ${state}`, (event) => this.#brief(event));
  }

  #brief(alert) {
    const ended = alert.state === "resolved";
    const when = ended ? this.#when(alert.time) : `since ${this.#when(alert.start_s)}`;
    return h("li", { class: ended ? "" : "ongoing" }, h("div", { class: "title" }, h("b", {}, alert.name), reviewLink(alert, when)), h("p", {}, alert.message));
  }

  #when(time, now = this.#now) {
    const { times } = this.site;
    return times.day(time) === times.day(now) ? times.second(time) : times.dayAndMinute(time);
  }

  #open(alarm) {
    const { id, name, severity, acknowledged, silenced, notice, peak_s, seen_s } = alarm;
    const acknowledge = () => this.#offerRemark("Acknowledge", name, alarm.message, `api/alerts/${id}/acknowledge`, "POST");
    const button = (text, click) => h("button", { type: "button", class: "changes", "aria-label": `${text} ${name}`, click }, text);
    const marks = [acknowledged && `Acknowledged${remark(acknowledged)}`, silenced && "Silenced"];
    // The message is that of the peak, and an alarm stays open for a while after its cause has gone.
    const course = [
      notice && "Announced again",
      peak_s > alarm.start_s && `Peak at ${this.#when(peak_s)}`,
      alarm.kind !== "sink" && this.#now - seen_s > Math.max(QUIET_S, 2 * this.site.period_s) && `Last seen ${this.#when(seen_s)}`,
    ];
    return h(
      "li",
      { class: `${TONES[severity]}${acknowledged ? " seen" : ""}` },
      h(
        "div",
        { class: "title" },
        h("span", {}, h("span", { class: "severity" }, severity), " ", h("b", {}, name)),
        h("span", { class: "note" }, `since ${this.#when(alarm.start_s)}`),
      ),
      h("p", {}, alarm.message),
      h("p", { class: "note" }, [...course, ...marks].filter(Boolean).join(" · ")),
      h(
        "div",
        { class: "actions" },
        !acknowledged && button("Acknowledge", acknowledge),
        !silenced && button("Silence…", () => this.#offerSilence(alarm)),
        reviewLink(alarm, "Review"),
      ),
    );
  }

  #inForce(silence) {
    const what = `${silence.name ?? "Every rule"}${silence.sensor ? ` on ${subjectOf(silence.sensor)}` : ""}`;
    const end = () => this.#offerRemark("End the silence", `of ${what}`, "New alerts are sent again.", `api/silences/${silence.id}`, "DELETE");
    return h(
      "li",
      { class: silence.name ? "idle" : "warn" },
      h("span", {}, h("b", {}, what), ` is silenced until ${this.#when(silence.until, Date.now() / 1000)}${remark(silence)}`),
      h("button", { type: "button", class: "changes", "aria-label": `End the silence of ${what}`, click: end }, "End"),
    );
  }

  #offerRemark(action, what, note, path, method) {
    setText($("#remark h2"), `${action} ${what}`);
    setText($("#remark .note"), note);
    this.#remarking.open(action, (signed) => this.#change(this.#remarking, path, method, signed));
  }

  #offerSilence(alarm) {
    const { rule, subject, duration } = this.#silencing.form;
    const own = alarm ? [h("option", { value: alarm.sensor }, subjectOf(alarm.sensor))] : [];
    subject.replaceChildren(...own, h("option", { value: "" }, "Any"));
    this.#silencing.open("Silence", (signed) => {
      const wish = { name: rule.value === EVERY_RULE ? null : rule.value, sensor: subject.value || null, duration_s: +duration.value };
      return this.#change(this.#silencing, "api/silences", "POST", { ...wish, ...signed });
    });
    rule.value = alarm?.name ?? "";
  }

  async #change({ dialog }, path, method, body) {
    const found = await ask(path, method, body);
    // Closing gives the keyboard back to the button, from which the list can then pass it on.
    dialog.close();
    if (document.activeElement === document.body || dialog.contains(document.activeElement)) $("#alerts .scroll").focus();
    this.show(found);
  }
}
