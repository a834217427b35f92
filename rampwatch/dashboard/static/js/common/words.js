// What both pages call a site's condition, and how they say that something is wrong.

import { $, h, reconcile, setText } from "./dom.js";
import { duration } from "./format.js";

/** The word and the tone of each condition. */
const CONDITIONS = {
  calm: ["Calm", "good"],
  unsettled: ["Unsettled", "info"],
  expected: ["About to ramp", "warn"],
  ramping: ["Ramping", "warn"],
  violation: ["Over the limit", "bad"],
  partial: ["Partly unseen", "warn"],
  night: ["In the dark", "idle"],
  unknown: ["Unknown", "idle"],
};

/** The word, the tone and the meaning of each operating mode. */
export const MODES = {
  auto: ["Auto", "", "the controller steers"],
  shadow: ["Shadow", "warn", "worked out, not sent"],
  manual: ["Manual", "warn", "a set-point that expires"],
  off: ["Off", "warn", "no commands are sent"],
};

/** The word and the tone for a site's condition. An imagined battery breaks no real limit. */
export const conditionOf = ({ condition, hypothetical }) =>
  hypothetical && condition === "violation" ? ["Would be over", "warn"] : (CONDITIONS[condition] ?? CONDITIONS.unknown);

/** What to call the output: it is measured, estimated, or what would have happened. */
export const outputName = ({ basis, hypothetical }) =>
  hypothetical ? "Would-be output" : basis === "meter" ? "At the meter" : "Output, estimated";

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
