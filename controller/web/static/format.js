// Numbers and times as the reports write them. Times are the site's, wherever the browser is.

/** The answer of api/v1/site, which main.js fills in. */
export const site = {};

const formats = new Map();

function cached(Format, options) {
  const name = JSON.stringify(options);
  if (!formats.has(name)) formats.set(name, new Format("en-GB", options));
  return formats.get(name);
}

export function number(value, digits = 0) {
  if (value == null) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return cached(Intl.NumberFormat, options).format(+value.toFixed(digits) + 0).replace("-", "−");
}

export const kw = (value) => (value == null ? "unknown" : `${number(value)} kW`);
export const kwh = (value) => (value == null ? "unknown" : `${number(value)} kWh`);
export const price = (value) => number(value, Math.abs(value) < 10 ? 3 : 2);
/** With cents only where they matter beside `scale`. */
export const money = (value, scale = value) =>
  `${number(value, Math.abs(scale) < 100 ? 2 : 0)} ${site.currency}`;
export const percent = (share, digits = 1) => (share == null ? "–" : `${number(100 * share, digits)}%`);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const sentence = (text) => text && `${capital(text).replace(/\.$/, "")}.`;

export function listed(names) {
  const shown = names.length > 4 ? [...names.slice(0, 3), `${names.length - 3} more`] : names;
  return [shown.slice(0, -1).join(", "), shown.at(-1)].filter(Boolean).join(" and ");
}

const inZone = (options, timeZone) => (moment) =>
  cached(Intl.DateTimeFormat, { ...options, timeZone: timeZone ?? site.timezone })
    .format(new Date(moment));

const CLOCK = { hour: "2-digit", minute: "2-digit" };
const DATE = { day: "numeric", month: "short" };
export const clock = inZone(CLOCK);
export const weekdayClock = inZone({ weekday: "short", ...CLOCK });
export const dateClock = inZone({ ...DATE, ...CLOCK });
export const fullTime = inZone({ weekday: "short", ...DATE, year: "numeric", ...CLOCK });
// A bare date is read as midnight UTC.
export const shortDay = inZone(DATE, "UTC");
export const month = inZone({ month: "short", year: "numeric" }, "UTC");
export const fullDay = inZone({ weekday: "short", ...DATE, year: "numeric" }, "UTC");

/** A past time, with its date unless that is today's. */
export const since = (moment, now) =>
  (inZone(DATE)(moment) === inZone(DATE)(now) ? clock : dateClock)(moment);

/** About `most` round local times between two moments, in milliseconds. */
export function ticks(start, end, most) {
  const hours = (end - start) / 36e5;
  const step = [1, 2, 3, 6, 12].find((each) => hours / each <= most) ?? 24;
  const found = [];
  for (let at = start; at < end - (end - start) / most / 3; at += 9e5) {
    const [hour, minute] = clock(at).split(":").map(Number);
    if (minute === 0 && hour % step === 0) found.push(at);
  }
  const every = Math.ceil(found.length / (most + 1));
  return found.filter((_, i) => i % every === 0);
}

/** Midnight is named by the day that it begins. */
export const tickLabel = (at) => (clock(at) === "00:00" ? inZone({ weekday: "short" })(at) : clock(at));
