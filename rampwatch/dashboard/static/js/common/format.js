// Numbers and times as people read them. What is undefined is a dash, never 0.

export const NONE = "–";
export const known = (value) => Number.isFinite(value);
const minus = (text) => text.replace(/^-(?=.*[1-9])/, "−").replace(/^-/, "");
const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export const fixed = (value, places = 2) => (known(value) ? minus(value.toFixed(places)) : NONE);

/** To at most `digits` significant digits, with a power of ten if it is very small or large. */
export function figure(value, digits = 3) {
  if (!known(value)) return NONE;
  if (value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6)) return minus(`${+value.toPrecision(digits)}`);
  const [lead, power] = value.toExponential(Math.min(digits, 3) - 1).split("e");
  const raised = `${+power}`.replace("-", "⁻").replace(/\d/g, (digit) => RAISED[digit]);
  return `${+lead === 1 ? "" : `${minus(`${+lead}`)}·`}10${raised}`;
}

export const percent = (share, places = 0) => (known(share) ? `${fixed(share * 100, places)} %` : NONE);

/** The factor and prefix that suit a size. */
export const prefixFor = (size) =>
  [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([factor]) => Math.abs(size) >= 0.9995 * factor) ?? [1, ""];

export function watts(value, unit = "W") {
  if (!known(value)) return NONE;
  const [factor, prefix] = prefixFor(value);
  const size = Math.abs(value) / factor;
  return `${fixed(value / factor, size >= 99.95 || factor === 1 ? 0 : size >= 9.995 ? 1 : 2)} ${prefix}${unit}`;
}

export function metres(value) {
  if (!known(value)) return NONE;
  return value >= 999.5 ? `${figure(value / 1000)} km` : `${figure(value)} m`;
}

export function duration(seconds) {
  if (!known(seconds)) return NONE;
  const units = [[172800, 86400, "days"], [3600, 3600, "h"], [120, 60, "min"], [-Infinity, 1, "s"]];
  const [, length, unit] = units.find(([from]) => seconds >= from);
  return `${figure(seconds / length, seconds < 10 * length ? 2 : 3)} ${unit}`;
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const compass = (degrees) =>
  "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ")[Math.round(degrees / 22.5) % 16];

/** Formatters of epoch seconds in one time zone, or in UTC if the browser doesn't know it. */
export function clockIn(timeZone) {
  const style = (options) => {
    const { format } = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (seconds) => format(seconds * 1000);
  };
  const minute = { hour: "2-digit", minute: "2-digit" };
  const day = { day: "numeric", month: "short" };
  try {
    return {
      timeZone,
      minute: style(minute),
      second: style({ ...minute, second: "2-digit" }),
      day: style(day),
      dayAndMinute: style({ ...day, ...minute }),
      full: style({ ...day, year: "numeric", ...minute, second: "2-digit", timeZoneName: "short" }),
    };
  } catch {
    return clockIn("UTC");
  }
}
