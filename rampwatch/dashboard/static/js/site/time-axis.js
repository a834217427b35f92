// A time axis in the site's own time zone.

import { axis } from "../common/chart.js";
import { rem } from "../common/theme.js";

/** uPlot's option that puts ticks on the site's round hours, not the browser's. */
export const timeZoned = ({ times }) => ({
  tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), times.timeZone),
});

export function timeAxis({ times }, labelled = true) {
  const values = (_, splits, __, ___, step_s) => {
    const style = step_s < 60 ? times.second : step_s < 86400 ? times.minute : times.day;
    return splits.map((time) => (!labelled ? "" : step_s >= 3600 && style(time) === "00:00" ? times.day(time) : style(time)));
  };
  return axis({ size: labelled ? 1.4 * rem() : 0, space: 4.5 * rem(), values });
}
