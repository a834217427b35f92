// The period in words: the alarm that was asked for, the verdict on the limit, and the two lists.

import { $, h, setText } from "../common/dom.js";
import { count, duration, known, watts } from "../common/format.js";
import { linkTo } from "./address.js";

const TONES = { critical: "bad", warning: "warn", info: "info" };
// A battery runs empty a moment before the output leaves the limit.
const SOON_S = 10;

const subjectOf = ({ sensor }) => (sensor === "*" ? "several sensors" : sensor);
const reasons = ({ causes }) => causes.map(({ text, duration_s }) => `${text}${known(duration_s) ? ` (${duration(duration_s)})` : ""}.`).join(" ");
const against = ({ ramp_w, limit_w }) => `${watts(ramp_w)}${known(limit_w) ? ` against a limit of ${watts(limit_w)}` : ""}`;
const headline = (alarm) => [h("span", { class: "mark severity" }, alarm.severity === "info" ? "event" : alarm.severity), " ", h("b", {}, alarm.name)];

function card(host, tone, heading, ...lines) {
  host.className = `card ${tone}`;
  host.replaceChildren(h("h2", {}, heading), ...lines.filter(Boolean));
}

function showAlarm({ times }, alarm) {
  $("#alarm").hidden = !alarm;
  if (!alarm) return;
  const { start_s, end_s, acknowledged: seen } = alarm;
  const ending = end_s == null ? "still open" : `ended ${(times.day(end_s) === times.day(start_s) ? times.second : times.full)(end_s)}`;
  const remark = seen && ` Acknowledged${seen.by ? ` by ${seen.by}` : ""}${seen.comment ? `: ${seen.comment}` : "."}`;
  card(
    $("#alarm"),
    TONES[alarm.severity],
    [...headline(alarm), alarm.sensor ? ` on ${subjectOf(alarm)}` : ""],
    alarm.message && !alarm.outcome?.includes(alarm.message) && h("p", {}, alarm.message),
    alarm.update && !alarm.outcome && h("p", {}, `${times.second(alarm.update.time)}: ${alarm.update.message}`),
    alarm.outcome && h("p", {}, alarm.outcome),
    h("p", { class: "note" }, `Began ${times.full(start_s)}, ${ending}.`, remark),
  );
}

function restsOn({ metered_s, estimated_s }) {
  if (metered_s && estimated_s) return `Output rests on the meter for ${duration(metered_s)}, and on an estimate for ${duration(estimated_s)}.`;
  return metered_s ? "Output rests on the meter." : "Output rests on an estimate, not on a meter.";
}

/** The violation at the time pointed at, else the worst during the alarm, else the period's worst. */
function chiefViolation({ violations, alarm, view }) {
  const during = (from, to) => violations.filter((each) => each.start_s <= to && each.end_s >= from);
  const pointedAt = known(view.at) ? during(view.at, view.at + SOON_S) : [];
  const alarmed = alarm ? during(alarm.start_s, alarm.end_s ?? Infinity) : [];
  const [chief] = ([pointedAt, alarmed].find((some) => some.length) ?? violations).toSorted((a, b) => b.ramp_w - a.ramp_w);
  return [chief, alarm && !alarmed.includes(chief) ? "Not during this alarm. " : ""];
}

function showVerdict(site, period) {
  const [{ times }, { stored, series, modes, view }, host] = [site, period, $("#verdict")];
  const mark = (text) => h("span", { class: "mark" }, text);
  const isEmpty = !series.power_w.some(known) && !period.metered_s && !period.estimated_s;
  $("#trends").hidden = $("#field").hidden = isEmpty;
  if (isEmpty) {
    const holds = stored.last == null ? "The store is still empty." : `The store holds ${times.full(stored.first)} to ${times.full(stored.last)}.`;
    return card(host, "idle", mark("Nothing is stored for this period"), h("p", {}, holds));
  }
  const spells = modes.slice(0, 3).map(({ mode, start_s, end_s }) => `${mode} from ${when(site, view, start_s)} to ${when(site, view, end_s)}`);
  const more = modes.length > spells.length ? `, and ${modes.length - spells.length} more times not auto` : "";
  const imagined = period.imagined_s > 0;
  const footing = h(
    "p",
    { class: "note" },
    restsOn(period),
    imagined ? ` For ${duration(period.imagined_s)} no command was meant to leave, and the estimate is what a battery would have made of it.` : "",
    spells.length ? ` The mode was ${spells.join(", ")}${more}.` : "",
  );
  const [chief, aside] = chiefViolation(period);
  if (!chief) return card(host, imagined ? "idle" : "good", mark(imagined ? "Would have kept the limit" : "No violation in what is stored"), footing);
  const largest = period.violations.reduce((one, other) => (other.ramp_w > one.ramp_w ? other : one), chief);
  card(
    host,
    chief.hypothetical ? "warn" : "bad",
    mark(`${chief.hypothetical ? "Would have been over" : "Over"} the limit for ${duration(period.violation_s)} of this period`),
    h("p", {}, `${aside}At ${when(site, view, chief.peak_s)} the ramp reached ${against(chief)}.`),
    h("p", { class: "cause" }, reasons(chief)),
    largest !== chief && h("p", {}, `The worst was ${watts(largest.ramp_w)}, at ${when(site, view, largest.peak_s)}. ${reasons(largest)}`),
    footing,
  );
}

/** The time of day; with its date if the period shown has several, or another. */
function when({ times }, view, time) {
  const isPlain = [view.start, view.end - 1].every((end) => times.day(end) === times.day(time));
  return isPlain ? times.second(time) : `${times.day(time)} ${times.second(time)}`;
}

function showList(host, items, total, noun, kept) {
  const list = $("ul", host);
  setText($(".title .note", host), total > items.length ? `the ${items.length} ${kept} of ${count(total, noun)}` : total ? `${total}` : "");
  list.replaceChildren(...(items.length ? items : [h("li", { class: "note" }, "None in this period")]));
  const current = $("[aria-current]", list);
  list.scrollTop = current ? current.offsetTop - list.clientHeight / 3 : 0;
}

export function showFindings(site, period) {
  const entry = (tone, target, isCurrent, heading, time, text) =>
    h("li", { class: tone }, h(
      "a",
      { href: linkTo(target), "aria-current": isCurrent ? "true" : null },
      h("div", { class: "title" }, h("span", {}, heading), h("span", { class: "note" }, when(site, period.view, time))),
      h("p", {}, text),
    ));
  const violation = (each) => entry(
    each.hypothetical ? "warn" : "bad",
    { at: each.peak_s },
    each.peak_s === period.view.at,
    [h("b", {}, watts(each.ramp_w)), `, over for ${duration(each.duration_s)}${each.basis === "meter" ? "" : ", estimated"}`],
    each.start_s,
    reasons(each),
  );
  const alarm = (each) => entry(
    TONES[each.severity],
    { at: each.raised_s ?? each.start_s, alert: each.id },
    each.id === period.alarm?.id,
    headline(each),
    each.start_s,
    each.message ?? each.outcome,
  );
  showAlarm(site, period.alarm);
  showVerdict(site, period);
  showList($("#violations"), period.violations.map(violation), period.violation_count, "violation", "worst");
  showList($("#alarms"), period.alarms.map(alarm), period.alarm_count, "alert", "gravest");
}
