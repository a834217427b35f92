// A scale from dark blue to yellow. It brightens steadily, so it reads the same with any colour vision.

import { h } from "./dom.js";

const STOPS = [[10, 30, 72], [38, 66, 116], [92, 106, 128], [160, 150, 118], [236, 200, 84], [255, 246, 190]];

/** Red, green and blue at a share from 0 to 1. */
export function shade(share) {
  const place = Math.min(Math.max(share, 0), 1) * (STOPS.length - 1);
  const k = Math.min(Math.floor(place), STOPS.length - 2);
  return STOPS[k].map((low, channel) => Math.round(low + (STOPS[k + 1][channel] - low) * (place - k)));
}

export const shadeText = (share) => `rgb(${shade(share)})`;

/** The scale as a bar, with evenly spaced labels. */
export function scaleKey(name, labels) {
  const bar = h("canvas", { width: 64, height: 1, "aria-hidden": true });
  const pixels = Array.from({ length: 64 }, (_, k) => [...shade(k / 63), 255]).flat();
  bar.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(pixels), 64), 0, 0);
  return h("div", { class: "scale" }, name, bar, h("div", {}, labels.map((label) => h("span", {}, label))));
}
