// Pair correlation by distance and direction, on a compass.

import { svg } from "../common/dom.js";
import { duration, figure, fixed, metres } from "../common/format.js";
import { scaleKey, shadeText } from "../common/palette.js";
import { slowFor } from "./card.js";
import { NO_PAIRS, binsAt } from "./pairs.js";

const RADIUS = 100;
const LOWEST_R = -0.2;

const at = (radius, degrees) => [Math.sin, (angle) => -Math.cos(angle)].map((f) => +(radius * f((degrees * Math.PI) / 180)).toFixed(2));

const wedge = (inner, outer, from, to) =>
  `M${at(outer, from)}A${outer},${outer} 0 0 1 ${at(outer, to)}L${at(inner, to)}A${inner},${inner} 0 0 0 ${at(inner, from)}Z`;

function text(content, radius, degrees) {
  const [x, y] = at(radius, degrees);
  return svg("text", { x, y }, content);
}

export const polar = {
  title: "Correlation by direction",
  needsPositions: true,
  reading:
    "The same bins on a compass, with distance outwards. Bright stretches furthest in the direction in which ramps stay alike. " +
    "A pair has no front or back, so the halves mirror.",
  lacking: NO_PAIRS,
  tooFast: slowFor.chosenScale,
  draw(report, _, { scale_s }) {
    const bins = binsAt(report, scale_s);
    if (!bins) return null;
    const edge_m = Math.max(...bins.distance_m) + bins.ring_m;
    const cells = bins.r.map((r, k) => {
      const [near, from] = [bins.distance_m[k], bins.azimuth_deg[k]];
      const [inner, outer] = [near, near + bins.ring_m].map((distance) => (RADIUS * distance) / edge_m);
      const to = Math.min(from + bins.sector_deg, 180);
      const fill = shadeText((r - LOWEST_R) / (1 - LOWEST_R));
      const d = wedge(inner, outer, from, to) + wedge(inner, outer, from + 180, to + 180);
      const about = `${metres(near)} to ${metres(near + bins.ring_m)}, ${figure(from)}° to ${figure(to)}°: r = ${fixed(r)}`;
      return svg("path", { d, fill, stroke: fill, "stroke-width": 0.4 }, svg("title", {}, about));
    });
    const plot = svg(
      "svg",
      { class: "polar", viewBox: "-118 -118 236 236", role: "img", "aria-label": "Correlation by distance and direction" },
      cells,
      [RADIUS / 2, RADIUS].map((r) => svg("circle", { class: "ring", r })),
      [..."NESW"].map((letter, k) => text(letter, RADIUS + 10, 90 * k)),
      text(metres(edge_m), RADIUS + 20, 50),
    );
    return {
      finding: `At ${duration(scale_s)}; the circles are at ${metres(edge_m / 2)} and ${metres(edge_m)}`,
      parts: [plot, scaleKey("Pearson's r", ["≤ −0.2", "0.2", "0.6", "1"])],
    };
  },
};
