// The review page: shows the view that its address holds, and changes the address to show another.

import "../common/theme.js";
import { ask } from "../common/connection.js";
import { $ } from "../common/dom.js";
import { clockIn, known } from "../common/format.js";
import { showBanners } from "../common/words.js";
import { currentView, linkTo } from "./address.js";
import { Charts } from "./charts.js";
import { showFindings } from "./findings.js";
import { Player } from "./player.js";
import { Toolbar } from "./toolbar.js";

const showFailure = ({ message }) => {
  document.body.setAttribute("aria-busy", false);
  document.body.classList.add("failed");
  showBanners([["bad", "This view can't be shown.", `The cause: ${message}.`]]);
};

const site = await ask("api/site").catch((error) => {
  showFailure(error);
  throw error;
});
site.times = clockIn(site.timezone);
$("#name").textContent = site.site;
$("#simulated").hidden = !site.simulated;

let shown = null;
let requests = 0;

function go(address) {
  history.pushState(null, "", address);
  load();
}

/** Another period, on whole ticks, with the same alarm, and the same playhead if it lies within. */
function move(view) {
  const [start, end] = [Math.floor, Math.ceil].map((round, k) => round([view.start, view.end][k] / site.period_s) * site.period_s);
  const at = start <= player.time && player.time <= end ? Math.round(player.time / site.period_s) * site.period_s : null;
  go(linkTo({ start, end, at, alert: shown.alarm?.id }));
}

const charts = new Charts(site, (start, end) => move({ start, end }), (time) => player.seek(time));
const player = new Player(
  site,
  (time) => charts.pointAt(time),
  (at) => history.replaceState(null, "", linkTo({ ...shown.view, at, alert: shown.alarm?.id })),
);
const toolbar = new Toolbar(site, { move, open: (view) => go(linkTo(view)), playhead: () => player.time });

/** With no time to point at, the playhead is in the middle of what is stored of the period. */
function middle({ series, start, step_s, view }) {
  const stored = series.power_w.flatMap((value, k) => (known(value) ? start + k * step_s : []));
  return stored[stored.length >> 1] ?? (view.start + view.end) / 2;
}

async function load() {
  const [request, view] = [++requests, currentView()];
  const points = Math.min(Math.max(innerWidth, 1000), 4000);
  document.body.setAttribute("aria-busy", true);
  const period = await ask(`api/review?${new URLSearchParams({ ...view, points })}`).catch((error) => error);
  if (request !== requests) return;
  if (period instanceof Error) return showFailure(period);
  shown = period;
  document.body.classList.remove("failed");
  document.title = `${period.alarm?.name ?? "Review"}, ${site.times.dayAndMinute(period.view.at ?? period.view.start)} · ${site.site} · Rampwatch`;
  showBanners(view.alert && !period.alarm ? [["warn", "This alarm is not in the store.", "It may be older than what is kept, or from another site."]] : []);
  toolbar.show(period);
  showFindings(site, period);
  charts.show(period);
  player.open(period, period.view.at ?? middle(period));
  document.body.setAttribute("aria-busy", false);
}

$("#lists").addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(link.href);
  scrollTo(0, 0);
});
addEventListener("popstate", load);
load();
