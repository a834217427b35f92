// Whether the plant is calm, and whether the page can be believed.

import { setTile } from "../common/dom.js";
import { count, duration } from "../common/format.js";
import { ago, conditionOf, showBanners, showFreshness, showLost } from "../common/words.js";

// One reading lost on a site with one sensor is no reason to shout.
const PATIENCE_MS = 3000;
let staleSince = -Infinity;

function reason(site, { condition, freshness, basis, hypothetical, refusal, missing_sensors = 0 }) {
  const stores = site.control.mode !== "off";
  const by = basis === "meter" ? "by the meter" : "by estimate";
  const within = hypothetical ? "storage would hold the limit" : `within the limit ${by}`;
  return {
    calm: `No ramp; ${within}`,
    unsettled: `Power is moving; ${within}`,
    expected: "The nowcast sees a ramp coming",
    ramping: stores ? `A ramp; ${within}` : "A ramp alert is open",
    violation: hypothetical ? "Even with storage; no command is sent" : `Output changes too fast, ${by}`,
    partial: `No ${refusal ? "usable " : ""}readings from ${count(missing_sensors, "sensor")}`,
    night: "The sun is down",
    unknown: refusal ? "Readings are refused" : freshness === "waiting" ? "No reading has come yet" : "There is no fresh data",
  }[condition];
}

function freshnessBanner(site, { freshness, age_s, time, refusal, refused_sensors }) {
  const remedy = "To see what the feeds send, run rampwatch check.";
  if (refusal && freshness !== "stopped" && freshness !== "asleep") {
    const which = refused_sensors ? `Those of ${count(refused_sensors, "sensor")}` : "Messages";
    return [freshness === "live" ? "warn" : "bad", "Readings are refused.", `${which} arrive but can't be used ${refusal}. ${remedy}`];
  }
  if (freshness === "waiting") return ["warn", "Waiting for data.", `No tick has closed since the service started. ${remedy}`];
  if (freshness === "stale") return ["bad", "Stale data.", `No readings are arriving. ${remedy}`];
  return freshness === "stopped" && ["bad", "Stale data.", `The last tick was that of ${site.times.second(time)}, ${ago(age_s)}.`];
}

function showCondition(site, word, note, tone) {
  setTile("condition", word, note, tone);
  document.title = `${word} · ${site.site} · Rampwatch`;
}

export function showStatus(site, status) {
  const { freshness, missing_sensors = 0, sensors, age_s } = status;
  staleSince = freshness === "stale" ? (staleSince ?? Date.now()) : null;
  const brief = freshness === "stale" && Date.now() - staleSince < PATIENCE_MS;
  const all = !missing_sensors;
  const heard = `${all ? "" : `${(sensors - missing_sensors).toLocaleString("en")} of `}${count(sensors, "sensor")}`;
  showFreshness(
    ...{
      live: [`Live · ${heard}`, all || status.condition === "night" ? "good" : "warn"],
      asleep: ["Asleep for the night", "idle"],
      waiting: ["No data yet", "warn"],
      stale: ["Stale", "bad"],
      stopped: [`Stale for ${duration(Math.round(age_s))}`, "bad"],
    }[freshness],
  );
  const { commands, ...others } = status.problems;
  const unsent = commands && ["bad", "Commands are not leaving.", `${commands[0].toUpperCase()}${commands.slice(1)}.`];
  const troubles = Object.entries(status.troubles).map(([part, text]) => ["bad", part === "charge" ? "Battery charge:" : "Battery:", text]);
  const problems = Object.entries(others).map(([part, message]) => [status.ok ? "warn" : "bad", `Fault in ${part}:`, message]);
  const meterLost = status.meter_failed && freshness === "live" &&
    ["bad", "The meter has failed.", `It is silent or frozen. Output is an estimate from the sensors${site.control.sends ? ", and control runs on that" : ""}.`];
  const compiling = status.compiling && ["idle", "Compiling.", status.compiling];
  showBanners([unsent, ...troubles, !brief && freshnessBanner(site, status), meterLost, ...problems, compiling].filter(Boolean));
  document.body.classList.toggle("outdated", !brief && status.condition === "unknown");
  const [word, tone] = conditionOf(status);
  if (!brief) showCondition(site, word, reason(site, status), tone);
}

export function showNoLink(site, lostAt) {
  showLost(site.times.second(lostAt / 1000));
  document.body.classList.add("outdated");
  showCondition(site, "Unknown", "The service does not answer", "idle");
}
