// The row of large figures.

import { $, setText, setTile } from "../common/dom.js";
import { NONE, duration, known, percent, watts } from "../common/format.js";
import { outputName } from "../common/words.js";

// The gauge's mark for the limit stands at two thirds.
const GAUGE_LIMITS = 1.5;

function fill(id, share) {
  $(`#${id} .gauge span`).style.width = `${100 * Math.min(share ?? 0, 1)}%`;
}

function showRamp(site, { ramp_w, violation, basis, hypothetical }) {
  const { limit_up_w: up, limit_down_w: down, ramp_window_s, mode } = site.control;
  const limit = Math.min(up ?? Infinity, down ?? Infinity);
  const each = [known(up) && `${watts(up)} up`, known(down) && `${watts(down)} down`].filter(Boolean);
  const name = hypothetical ? "Would-be ramp" : basis === "meter" ? "Metered ramp" : mode === "off" ? "Ramp" : "Estimated ramp";
  setText($("#ramp h2"), `${name} in ${duration(ramp_window_s)}`);
  const note = `${violation ? "over" : "limit"} ${up === down ? watts(up) : each.join(", ")}`;
  setTile("ramp", watts(ramp_w), note, violation ? (hypothetical ? "warn" : "bad") : "");
  fill("ramp", ramp_w / limit / GAUGE_LIMITS || 0);
}

function showStorage({ control, battery }, { setpoint_w, target_w, ceiling_w, soc, curtail_w, limited, sent }) {
  const notes = [
    known(setpoint_w) && (setpoint_w > 0 ? "discharging" : setpoint_w < 0 ? "charging" : "idle"),
    limited === "power" && "at its power limit",
    curtail_w > 0 && `curtailing ${watts(curtail_w)}`,
    known(ceiling_w) && `ceiling ${watts(ceiling_w)}`,
    (!control.sends || sent === false) && "not sent",
  ];
  const holds = control.command === "grid_target";
  const signed = `${setpoint_w >= 0.5 ? "+" : ""}${watts(setpoint_w)}`;
  setText($("#setpoint h2"), holds ? "Grid target" : "Set-point");
  setTile("setpoint", holds ? (known(target_w) ? watts(target_w) : "Released") : signed, notes.filter(Boolean).join(", "), limited === "power" ? "warn" : "");
  const atEnd = limited === "empty" || limited === "full";
  const size = battery ? `of ${watts(battery.capacity_wh, "Wh")}` : "ideal storage";
  setTile("charge", percent(soc), atEnd ? `the battery is ${limited}` : size, atEnd ? "warn" : "");
  fill("charge", soc);
}

export function showTiles(site, tick) {
  const share = (power_w) => (known(power_w) ? `${percent(power_w / site.rated_w)} of ${watts(site.rated_w)}` : "");
  const estimated = site.kinds.join() === "pyranometer" && known(tick.power_w) ? ", from irradiance" : "";
  setTile("power", watts(tick.power_w), share(tick.power_w) + estimated);
  // A stored tick does not say whether its battery was imagined, and before the first there is only the site.
  const seen = { basis: site.meter ? "meter" : "model", ...tick };
  seen.hypothetical ??= seen.basis !== "meter" && site.control.mode !== "off" && !site.control.sends;
  setText($("#output h2 span"), outputName(seen));
  setTile("output", watts(tick.output_w), seen.hypothetical ? "no command is sent" : share(tick.output_w));
  showRamp(site, seen);
  if (site.control.mode !== "off") showStorage(site, tick);
}
