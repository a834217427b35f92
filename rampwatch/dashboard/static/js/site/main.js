// A site's page: builds each part, and hands it the events it needs.

import "../common/theme.js";
import { ask, follow } from "../common/connection.js";
import { $, setText } from "../common/dom.js";
import { clockIn } from "../common/format.js";
import { showLost } from "../common/words.js";
import { Studies } from "../studies/studies.js";
import { Alerts } from "./alerts.js";
import { Audit } from "./audit.js";
import { showNoLink, showStatus } from "./condition.js";
import { SensorMap } from "./map.js";
import { showNowcast } from "./nowcast.js";
import { Operation } from "./operation.js";
import { SensorDialog } from "./sensor.js";
import { showTiles } from "./tiles.js";
import { Trends } from "./trends.js";

async function describe() {
  const since = clockIn().second(Date.now() / 1000);
  for (;;) {
    try {
      return await ask("api/site");
    } catch {
      showLost(since);
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
}

const site = await describe();
site.times = clockIn(site.timezone);
site.solar = site.kinds.some((kind) => kind !== "turbine");
site.valueName = site.solar && site.normalise === "clear_sky" ? "clear-sky index" : "share of rating";
$("#name").textContent = site.site;
$("#simulated").hidden = !site.simulated;
$("#recorded").hidden = site.clock !== "event";
$("#signout").hidden = !site.needs_token;
document.body.classList.toggle("uncontrolled", site.control.mode === "off");
document.body.classList.toggle("view-only", !site.may_change);
// A banner takes its room from the charts, and pushes nothing off a wall screen.
const makeRoom = () => document.body.style.setProperty("--masthead", `${$(".masthead").offsetHeight}px`);
new ResizeObserver(() => requestAnimationFrame(makeRoom)).observe($(".masthead"));

const sensor = new SensorDialog(site);
const map = new SensorMap(site, (index) => sensor.open(index));
const [trends, alerts, audit, studies] = [new Trends(site), new Alerts(site), new Audit(site), new Studies(site)];
const operation = new Operation(site);
let isOutdated = false;

const handlers = {
  status(status) {
    isOutdated = status.digest !== site.digest;
    if (isOutdated && !operation.isReloading) location.reload();
    operation.show(status);
    showStatus(site, status);
  },
  tick(tick) {
    if (isOutdated) return;
    showTiles(site, tick ?? {});
    showNowcast(site, tick ?? {});
    if (!tick) return;
    setText($("#clock"), site.times.full(tick.time));
    tick.codes = tick.map && Uint8Array.from(atob(tick.map), (letter) => letter.charCodeAt(0));
    for (const part of [trends, map, sensor, alerts, studies]) part.onTick(tick);
  },
  alerts(found) {
    alerts.show(found);
    audit.update(found.last_audit_number);
  },
  report(report) {
    if (isOutdated) return;
    studies.show(report);
    sensor.onReport();
  },
};

function onLink(lostAt) {
  document.body.classList.toggle("lost", lostAt != null);
  if (lostAt != null) showNoLink(site, lostAt);
}

follow(handlers, onLink, "api/status");
