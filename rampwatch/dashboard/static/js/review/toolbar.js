// Choosing the period: by the site's calendar and clock, or from the one shown.

import { $, h, setText } from "../common/dom.js";
import { duration } from "../common/format.js";

/** Each button's view, from the period's start and length and the playhead. */
const MOVES = {
  "← Earlier": (start, span) => ({ start: start - span / 2, end: start + span / 2 }),
  "Later →": (start, span) => ({ start: start + span / 2, end: start + 1.5 * span }),
  "Zoom in": (_, span, at) => ({ start: at - span / 6, end: at + span / 6 }),
  "Zoom out": (start, span) => ({ start: start - span, end: start + 2 * span }),
};

export class Toolbar {
  /** `move(view)` keeps the alarm and the playhead, `open(view)` does not, and `playhead()` gives its time. */
  constructor(site, { move, open, playhead }) {
    this.site = site;
    // Swedish writes dates the way that the form's fields take them.
    this.local = new Intl.DateTimeFormat("sv-SE", { timeZone: site.times.timeZone, dateStyle: "short", timeStyle: "short" });
    const form = $("#open");
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      open({ date: form.time.value ? `${form.date.value}T${form.time.value}` : form.date.value });
    });
    const button = (text, click) => h("button", { type: "button", click: () => this.view && click() }, text);
    $("#moves").append(
      ...Object.entries(MOVES).map(([text, next]) => button(text, () => move(next(this.view.start, this.view.end - this.view.start, playhead())))),
      button("Whole day", () => open({ date: this.#dateAndTime(playhead())[0] })),
      h("button", { type: "button", click: () => open({}) }, "Latest"),
    );
  }

  show({ view, step_s }) {
    const { times, period_s } = this.site;
    const [form, { start, end, at }] = [$("#open"), (this.view = view)];
    const oneDay = times.day(start) === times.day(end) && end - start < 86400;
    setText($("#period"), `${times.full(start)} to ${oneDay ? times.second(end) : times.full(end)} (${duration(end - start)})`);
    setText($("#thinned"), step_s > period_s ? `Thinned to the least and the most of every ${duration(2 * step_s)}.` : "");
    const [date, time] = this.#dateAndTime(at ?? (start + end) / 2);
    [form.date.value, form.time.value] = [date, at == null ? "" : time];
  }

  #dateAndTime(time) {
    return this.local.format(time * 1000).split(" ");
  }
}
