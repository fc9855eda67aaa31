// Numbers and times as the operator reads them.

export const NONE = "–";
// "Never" is often written 9999-12-31, which has no next day in any time zone.
const LAST_NOON_S = new Date(9999, 11, 31, 12) / 1000;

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

const dateOf = (moment) => new Date(seconds(moment) * 1000);
const joined = (numbers, between) => numbers.map((number) => String(number).padStart(2, "0")).join(between);

export const between = (from, to) => duration(Math.max(0, Math.round(seconds(to) - seconds(from))));

export function day(moment) {
  const date = dateOf(moment);
  return joined([date.getFullYear(), date.getMonth() + 1, date.getDate()], "-");
}

/** Goods that expire at midnight are good until the end of the day before. */
export const lastDay = (expires) => day(Math.min(seconds(expires) - 0.001, LAST_NOON_S));

export const hourAndMinute = (moment) => joined([dateOf(moment).getHours(), dateOf(moment).getMinutes()], ":");

/** With the date unless it is today. */
export function clock(moment) {
  const time = joined([hourAndMinute(moment), dateOf(moment).getSeconds()], ":");
  return day(moment) === day(Date.now() / 1000) ? time : `${day(moment)} ${time}`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
