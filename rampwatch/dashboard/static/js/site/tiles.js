// The row of large figures.

import { $, setText, setTile } from "../common/dom.js";
import { NONE, duration, known, percent, watts } from "../common/format.js";

// The gauge's mark for the limit stands at two thirds.
const GAUGE_LIMITS = 1.5;

function fill(id, share) {
  $(`#${id} .gauge span`).style.width = `${100 * Math.min(share ?? 0, 1)}%`;
}

function showRamp(site, { ramp_w, violation }) {
  const { limit_up_w: up, limit_down_w: down, ramp_window_s, mode } = site.control;
  const limit = Math.min(up ?? Infinity, down ?? Infinity);
  const each = [known(up) && `${watts(up)} up`, known(down) && `${watts(down)} down`].filter(Boolean);
  setText($("#ramp h2"), `${mode === "off" ? "Ramp" : "Output ramp"} in ${duration(ramp_window_s)}`);
  const note = `${violation ? "over" : "limit"} ${up === down ? watts(up) : each.join(", ")}`;
  setTile("ramp", watts(ramp_w), note, violation ? "bad" : "");
  fill("ramp", ramp_w / limit / GAUGE_LIMITS || 0);
}

function showStorage({ control, battery }, { setpoint_w, soc, curtail_w, limited }) {
  if (control.mode === "off") {
    setTile("setpoint", NONE, "control is off");
    return;
  }
  const notes = [
    known(setpoint_w) && (setpoint_w > 0 ? "discharging" : setpoint_w < 0 ? "charging" : "idle"),
    limited === "power" && "at its power limit",
    curtail_w > 0 && `curtailing ${watts(curtail_w)}`,
    !control.sends && "not sent",
  ];
  const signed = `${setpoint_w >= 0.5 ? "+" : ""}${watts(setpoint_w)}`;
  setTile("setpoint", signed, notes.filter(Boolean).join(", "), limited === "power" ? "warn" : "");
  const atEnd = limited === "empty" || limited === "full";
  const size = battery ? `of ${watts(battery.capacity_wh, "Wh")}` : "ideal storage";
  setTile("charge", percent(soc), atEnd ? `the battery is ${limited}` : size, atEnd ? "warn" : "");
  fill("charge", soc);
}

export function showTiles(site, tick) {
  const share = (power_w) => (known(power_w) ? `${percent(power_w / site.rated_w)} of ${watts(site.rated_w)}` : "");
  const estimated = site.kinds.join() === "pyranometer" && known(tick.power_w) ? ", from irradiance" : "";
  setTile("power", watts(tick.power_w), share(tick.power_w) + estimated);
  setTile("output", watts(tick.output_w), share(tick.output_w));
  // Between the readings of a slow feed a tick has no ramp of its own.
  if (known(tick.ramp_w) || !known(tick.power_w)) showRamp(site, tick);
  showStorage(site, tick);
}
