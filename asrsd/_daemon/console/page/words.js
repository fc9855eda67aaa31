// Numbers and times as the operator reads them.

export const NONE = "–";

export const count = (value) => (value === null ? NONE : Math.round(value).toLocaleString("en"));

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds === null) return NONE;
  const units = [["days", 86400, 2], ["h", 3600, 1], ["min", 60, 1], ["s", 1, -Infinity]];
  const [unit, unitS] = units.find(([, size, least]) => seconds >= size * least);
  const value = seconds / unitS;
  return `${value < 10 ? +value.toFixed(1) : count(value)}\u00a0${unit}`;
}

/** In the browser's time zone, with the date unless it is today. Takes Unix seconds or ISO 8601. */
export function clock(moment) {
  const date = new Date(typeof moment === "number" ? moment * 1000 : moment);
  const two = (value) => String(value).padStart(2, "0");
  const time = [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
  const today = date.toDateString() === new Date().toDateString();
  return today ? time : `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${time}`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
