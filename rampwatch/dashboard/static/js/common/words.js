// What both pages call a site's condition, and how they say that something is wrong.

import { $, h, reconcile, setText } from "./dom.js";
import { duration } from "./format.js";

/** The word and the tone of each condition. */
export const CONDITIONS = {
  calm: ["Calm", "good"],
  unsettled: ["Unsettled", "info"],
  expected: ["About to ramp", "warn"],
  ramping: ["Ramping", "warn"],
  violation: ["Over the limit", "bad"],
  night: ["In the dark", "idle"],
  unknown: ["Unknown", "idle"],
};

export const ago = (seconds) => `${duration(Math.max(Math.round(seconds), 1))} ago`;

export function showFreshness(text, tone) {
  $("#freshness").className = `pill ${tone}`;
  setText($("#freshness"), text);
}

/** Each banner is [tone, heading, text]. */
export function showBanners(banners) {
  reconcile($("#banners"), banners, ([, heading]) => heading, ([tone, heading, text]) =>
    h("p", { class: `banner ${tone}` }, h("strong", {}, heading), h("span", {}, text)));
}

export function showLost(since) {
  showFreshness("No connection", "bad");
  showBanners([["bad", "Connection lost.", `Nothing here is current: the last update came at ${since}. Trying again.`]]);
}
