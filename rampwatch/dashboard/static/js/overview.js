// The overview: a card for each site, those in trouble first.

import "./common/theme.js";
import { follow } from "./common/connection.js";
import { $, h, reconcile, setTile } from "./common/dom.js";
import { NONE, clockIn, count, known, percent, watts } from "./common/format.js";
import { ago, conditionOf, outputName, showBanners, showFreshness, showLost } from "./common/words.js";

const sum = (values) => values.reduce((total, value) => total + value, 0);
const openAlerts = (site) => sum(Object.values(site.alerts ?? {}));
const isLive = (site) => site.freshness === "live";
const inOrder = (site) => site.ok && (isLive(site) || site.freshness === "asleep");

function stateOf(site) {
  if (site.error === "starting") return ["Starting", "idle"];
  if (site.error) return ["Down", "bad"];
  if (!site.ok) return ["Failing", "bad"];
  if (["stale", "stopped"].includes(site.freshness)) return ["No fresh data", "bad"];
  if (site.meter_failed && isLive(site)) return ["Meter failed", "bad"];
  if (site.freshness === "waiting") return ["Waiting for data", "warn"];
  return conditionOf(site);
}

/** A page that listens on every address knows itself only as loopback. */
function linkTo(site) {
  if (!/^https?:\/\//.test(site.url ?? "")) return null;
  const url = new URL(site.url);
  if (site.every_address) url.hostname = site.node?.split(" ")[0] ?? location.hostname;
  return url.href;
}

function figures(site) {
  const now = isLive(site) ? site : {};
  const all = {
    "Before storage": watts(now.power_w),
    [outputName(site)]: watts(now.output_w),
    "Ramp, of limit": percent(known(now.ramp_w) ? now.ramp_w / site.limit_w : null),
    Charge: percent(now.soc),
  };
  return h("dl", {}, Object.entries(all).map(([name, text]) => h("div", {}, h("dt", {}, name), h("dd", {}, text))));
}

function alertLine(site) {
  const parts = Object.entries(site.alerts ?? {}).filter(([, number]) => number).reverse();
  if (!parts.length) return "No open alert";
  return `Alerts: ${parts.map(([severity, number]) => `${number} ${severity}`).join(", ")}; ${site.unacknowledged} unacknowledged`;
}

function card(site) {
  const [word, tone] = stateOf(site);
  const link = linkTo(site);
  const problems = Object.entries(site.problems ?? {}).map(([part, message]) => `${part}: ${message}`);
  const facts = [
    site.sensors && `${(site.live_sensors ?? 0).toLocaleString("en")} of ${count(site.sensors, "sensor")}`,
    site.freshness === "stopped" && `last tick ${ago(site.age_s)}`,
    site.compiling && "compiling",
    site.node && `on ${site.node}`,
  ];
  return h(
    "li",
    { class: `card ${tone}` },
    h(
      "div",
      { class: "title" },
      h("h2", {}, link ? h("a", { href: link }, site.site) : site.site),
      site.simulated && h("span", { class: "badge simulated" }, "Simulated"),
      h("span", { class: "pill" }, word),
    ),
    site.error ? [] : [figures(site), h("p", {}, alertLine(site))],
    (site.error ? [site.error] : problems).map((text) => h("p", { class: tone === "idle" ? "note" : "error" }, text)),
    h("p", { class: "note" }, facts.filter(Boolean).join(" · ")),
  );
}

function show({ sites, needs_token }) {
  const [working, live] = [sites.filter(inOrder).length, sites.filter(isLive)];
  const troubled = sites.length - working;
  const from = `from ${count(live.length, "live site")}${live.some((site) => site.simulated) ? ", with simulated data" : ""}`;
  const total = (key) => (live.length ? watts(sum(live.map((site) => site[key] ?? 0))) : NONE);
  const unseen = sum(sites.map((site) => site.unacknowledged ?? 0));
  setTile("running", `${working} of ${sites.length}`, troubled ? `${troubled} down, failing or without data` : "", troubled ? "bad" : "good");
  setTile("power", total("power_w"), from);
  // A battery that is only imagined adds nothing to what the grid gets.
  const output_w = sum(live.map((site) => (site.hypothetical ? site.power_w : site.output_w) ?? 0));
  const estimated = live.filter((site) => site.basis !== "meter").length;
  setTile("output", live.length ? watts(output_w) : NONE, estimated ? `estimated at ${count(estimated, "site")}` : from);
  setTile("open", `${sum(sites.map(openAlerts))}`, `${unseen} unacknowledged`, unseen ? "warn" : "");
  $("#signout").hidden = !needs_token;
  // Only faults change the order: cards that moved with every cloud would be hard to find.
  const ordered = sites.map((site, place) => ({ ...site, place })).sort((a, b) => inOrder(a) - inOrder(b));
  reconcile($("#sites"), ordered, (site) => site.place, card);
}

function onLink(lostAt) {
  document.body.classList.toggle("lost", lostAt != null);
  if (lostAt != null) return showLost(clockIn().second(lostAt / 1000));
  showFreshness("Connected", "good");
  showBanners([]);
}

follow({ sites: show }, onLink, "api/sites");
