// What is drawn over the shadows: the sensors, the clouds' arrow, and a scale.

import { metres } from "../common/format.js";
import { shadeText } from "../common/palette.js";
import { colour, font, rem } from "../common/theme.js";
import { SILENT } from "./codes.js";

const MOST_DISCS = 600;
const MOST_SPECKS = 4000;

/** Stroke the current path in white on dark, to show on any shade. */
function outline(pen, width) {
  for (const [style, extra] of [["#0b1018", 3], ["#fff", 0]]) {
    Object.assign(pen, { strokeStyle: style, lineWidth: width + extra, lineCap: "round", lineJoin: "round" });
    pen.stroke();
  }
}

export const radiusFor = ({ spacing }, shaded) =>
  Math.min(Math.max(spacing * (shaded ? 0.09 : 0.3), 2), rem() * (shaded ? 0.4 : 0.75));

/** A disc in its own shade for each sensor; specks where there are many; a cross for a silent one. */
export function drawSensors(pen, places, codes, shares, shaded) {
  const { x, y } = places;
  const [radius, grey] = [radiusFor(places, shaded), colour("grey")];
  const specks = shaded && x.length > MOST_DISCS;
  Object.assign(pen, { lineWidth: 1, strokeStyle: shaded ? "#0b101880" : grey });
  for (let k = 0; k < x.length; k++) {
    const valued = !Number.isNaN(shares[k]);
    if (specks) {
      pen.fillStyle = valued ? "#7b879880" : grey;
      if (!valued || x.length <= MOST_SPECKS) pen.fillRect(x[k] - 0.75, y[k] - 0.75, 1.5, 1.5);
    } else if (codes?.[k] !== SILENT) {
      pen.beginPath();
      pen.arc(x[k], y[k], radius, 0, 2 * Math.PI);
      pen.fillStyle = valued ? shadeText(shares[k]) : grey;
      pen.fill();
      pen.stroke();
    }
  }
  pen.beginPath();
  const silent = [...(codes ?? []).keys()].filter((k) => codes[k] === SILENT);
  if (silent.length > MOST_SPECKS) return;
  for (const k of silent) {
    for (const side of [-radius, radius]) {
      pen.moveTo(x[k] - radius, y[k] - side);
      pen.lineTo(x[k] + radius, y[k] + side);
    }
  }
  Object.assign(pen, { strokeStyle: colour("card"), lineWidth: specks ? 2 : 5, lineCap: "round" });
  pen.stroke();
  Object.assign(pen, { strokeStyle: colour("bad"), lineWidth: specks ? 1 : 2 });
  pen.stroke();
}

export function drawRing(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius + 5, 0, 2 * Math.PI);
  outline(pen, 2);
}

/** An arrow about (x, y), the way the clouds go. */
export function drawArrow(pen, x, y, length, from_deg) {
  pen.save();
  pen.translate(x, y);
  pen.rotate((from_deg * Math.PI) / 180);
  pen.beginPath();
  const [tip, barb] = [length / 2, length / 7];
  pen.moveTo(0, -tip);
  pen.lineTo(0, tip);
  pen.moveTo(-0.7 * barb, tip - barb);
  pen.lineTo(0, tip);
  pen.lineTo(0.7 * barb, tip - barb);
  outline(pen, rem() / 5);
  pen.restore();
}

/** A bar of round length in the lower left corner, and north in the lower right. */
export function drawScale(pen, { pixelsPerMetre }, width, height) {
  const most = width / 4 / pixelsPerMetre;
  const decade = 10 ** Math.floor(Math.log10(most));
  const length_m = decade * [5, 2, 1].find((lead) => lead * decade <= most);
  const [margin, length] = [0.6 * rem(), length_m * pixelsPerMetre];
  Object.assign(pen, { fillStyle: colour("muted"), font: font(), textBaseline: "middle", textAlign: "left" });
  pen.fillRect(margin, height - margin - 3, length, 2);
  pen.fillText(metres(length_m), margin + length + 6, height - margin - 2);
  pen.textAlign = "right";
  pen.fillText("↑ N", width - margin, height - margin - 2);
}
