// The forecast by horizon, and how it has lately done.

import { $, h, table } from "../common/dom.js";
import { duration, fixed, known, percent, prefixFor } from "../common/format.js";

const SHOWN_S = [10, 30, 60];

export function showNowcast(site, { nowcast = [], night, power_w }) {
  const body = $("#nowcast .body");
  if (!nowcast.length) {
    // A slow feed has ticks between its readings, and the last forecast stands through them.
    if (known(power_w) && !night && $("table", body)) return;
    body.replaceChildren(h("p", { class: "empty" }, night ? "No forecast at night." : "No forecast without live readings."));
    return;
  }
  const [factor, prefix] = prefixFor(site.rated_w);
  const power = (value) => fixed(value / factor, site.rated_w / factor >= 100 ? 0 : 2);
  const rows = SHOWN_S.map((wanted) => nowcast.find((row) => row.horizon_s >= wanted) ?? nowcast.at(-1));
  const cells = (row) => [
    duration(row.horizon_s),
    h("b", {}, power(row.power_w)),
    `${power(row.low_w)} to ${power(row.high_w)}`,
    row.fallback ? h("span", { class: "unresolved", title: "No better than assuming no change, so it assumes that" }, "none") : percent(row.skill),
    percent(row.coverage),
  ];
  body.replaceChildren(table(["In", `${prefix}W`, "90 % interval", "Skill", "Hits"], [...new Set(rows)].map(cells)));
}
