// Numbers and times as the operator reads them.

export const NONE = "–";
// "Never" is often written 9999-12-31, which has no next day in any time zone.
const LAST_S = Date.parse("9999-12-30T00:00Z") / 1000;

export const count = (value) => (value === null ? NONE : Math.round(value).toLocaleString("en"));

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds === null) return NONE;
  const units = [["days", 86400, 2], ["h", 3600, 1], ["min", 60, 1], ["s", 1, -Infinity]];
  const [unit, unitS] = units.find(([, size, least]) => seconds >= size * least);
  const value = seconds / unitS;
  return `${value < 10 ? +value.toFixed(1) : count(value)}\u00a0${unit}`;
}

/** Times are given as Unix seconds or in ISO 8601, and shown in the browser's time zone. */
export const seconds = (moment) => (typeof moment === "number" ? moment : Date.parse(moment) / 1000);

const dateOf = (moment) => new Date(Math.round(seconds(moment) * 1000));
const joined = (numbers, between) => numbers.map((number) => String(number).padStart(2, "0")).join(between);

export const between = (from, to) => duration(Math.max(0, Math.round(seconds(to) - seconds(from))));

export function day(moment) {
  const date = dateOf(moment);
  return joined([date.getFullYear(), date.getMonth() + 1, date.getDate()], "-");
}

export const zones = { own: Intl.DateTimeFormat().resolvedOptions().timeZone, site: null };

/** The site's zone, unless this browser does not know it. */
export function useSiteZone(timeZone) {
  try {
    zones.site = new Intl.DateTimeFormat("sv", { timeZone });
  } catch {
    zones.site = null;
  }
}

/** An expiry at midnight, at the site or here, is a best-before day: the one that ends then. `searching.py` has the same rule. */
export function lastDay(expires) {
  const endS = seconds(expires);
  if (endS >= LAST_S) return "9999-12-31";
  const [before, after] = [endS - 0.001, endS].map((moment) => zones.site?.format(dateOf(moment)));
  return before === after ? day(endS - 0.001) : before;
}

export const hourAndMinute = (moment) => joined([dateOf(moment).getHours(), dateOf(moment).getMinutes()], ":");

/** With the date unless it is today. */
export function clock(moment) {
  const time = joined([hourAndMinute(moment), dateOf(moment).getSeconds()], ":");
  return day(moment) === day(Date.now() / 1000) ? time : `${day(moment)} ${time}`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
