// Hours, shifts and days in the browser's time zone.

import { day, hourAndMinute } from "./words.js";

/** `count` periods fit on a page. `starts` gives their beginnings within a day, which is given by its midnight. */
const KINDS = {
  hour: {
    count: 24,
    starts: (midnight) => Array.from({ length: Math.ceil((at(midnight, 24, 0) - midnight) / 3.6e6) }, (_, i) => +midnight + i * 3.6e6),
  },
  shift: { count: 21, starts: (midnight, shifts) => shifts.map((start) => +at(midnight, ...start.split(":").map(Number))) },
  day: { count: 30, starts: (midnight) => [+midnight] },
};

const at = (midnight, hours, minutes, days = 0) =>
  new Date(midnight.getFullYear(), midnight.getMonth(), midnight.getDate() + days, hours, minutes);

/** The edges of a page of periods, in Unix seconds. Its last period is the one that holds `last`. */
export function edges(kind, last, shifts) {
  const { count, starts } = KINDS[kind];
  const found = new Set();
  for (let days = -count - 1; days <= 1; days++) for (const ms of starts(at(new Date(last * 1000), 0, 0, days), shifts)) found.add(ms / 1000);
  const sorted = [...found].sort((a, b) => a - b);
  const end = sorted.findIndex((edge) => edge > last);
  return sorted.slice(end - count, end + 1);
}

const weekday = (time) => new Date(time * 1000).toLocaleDateString("en", { weekday: "short" });

export const periodName = (kind, { start, end }) =>
  `${weekday(start)} ${day(start)}${kind === "day" ? "" : `, ${hourAndMinute(start)}–${hourAndMinute(end)}`}`;

/** Short enough for an axis. */
export const periodTick = (kind, { start }) =>
  ({ hour: hourAndMinute(start), shift: `${weekday(start)} ${hourAndMinute(start)}`, day: day(start).slice(5) })[kind];
