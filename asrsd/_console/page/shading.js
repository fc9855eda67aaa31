// What the colours of the racks mean. A scheme has `keys` for the legend, and `shade`, which gives
// the style sheet's name for a slot's colour.

import { eachLoad, site } from "./site.js";
import { duration } from "./words.js";

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86400;
const ROUND_S = [
  ...[10, 30],
  ...[1, 2, 3, 5, 10, 15, 20, 30].map((n) => n * MINUTE),
  ...[1, 2, 4, 8, 12, 24].map((n) => n * HOUR),
  ...[2, 3, 5, 7, 14, 21, 30, 60, 90, 180, 365].map((n) => n * DAY),
];
const QUANTILES = [0.12, 0.3, 0.5, 0.75];
const KINDS = 6;

export const schemes = { departure, zone, product };

function departure() {
  const times = [];
  eachLoad((id, sku, aisle, index) => {
    const inS = aisle.leavesInS(index);
    if (!Number.isNaN(inS)) times.push(inS);
  });
  if (!times.length) return blank("The storage policy gives no expected departures, and no load has a due time.");
  const sorted = Float64Array.from(times).sort();
  // Round times that share the stock out, whether it stays for minutes or for months.
  const limits = [];
  let rung = -1;
  QUANTILES.forEach((share, i) => {
    const at = Math.log(Math.max(1, sorted[Math.floor(share * sorted.length)]));
    const gaps = ROUND_S.map((seconds) => Math.abs(Math.log(seconds) - at));
    rung = Math.min(Math.max(rung + 1, gaps.indexOf(Math.min(...gaps))), ROUND_S.length - QUANTILES.length + i);
    limits.push(ROUND_S[rung]);
  });
  const keys = limits.map((limit, i) => [`ramp-${i}`, `${i ? "" : "Leaves within "}${duration(limit)}`]);
  keys.push([`ramp-${limits.length}`, "later"], ["plain", "not known"]);
  return {
    keys,
    shade(aisle, index) {
      const inS = aisle.leavesInS(index);
      return Number.isNaN(inS) ? "plain" : `ramp-${limits.filter((limit) => inS > limit).length}`;
    },
  };
}

function zone() {
  const names = new Set();
  for (const aisle of site.aisles.values()) aisle.zones?.forEach((name) => names.add(name));
  if (!names.size) return blank("The storage policy gives no zones.");
  const inOrder = [...names].sort(new Intl.Collator("en", { numeric: true }).compare);
  return { ...kinds(inOrder, (aisle, index) => aisle.zones?.[index]), tintsFreeSlots: true };
}

function product() {
  const loads = new Map();
  eachLoad((id, sku) => sku !== null && loads.set(sku, (loads.get(sku) ?? 0) + 1));
  if (!loads.size) return blank("No stored load names a product.");
  const commonest = [...loads.keys()].sort((a, b) => loads.get(b) - loads.get(a));
  // By name, so that two which swap rank do not swap colours.
  const named = commonest.splice(0, KINDS).sort();
  return kinds([...named, ...commonest], (aisle, index) => aisle.cells[index].loads[0]?.[1]);
}

function kinds(names, nameOf) {
  const shades = new Map(names.slice(0, KINDS).map((name, i) => [name, `kind-${i}`]));
  const keys = [...shades].map(([name, shade]) => [shade, name]);
  if (names.length > KINDS) keys.push(["plain", `${names.length - KINDS} others`]);
  return { keys, shade: (aisle, index) => shades.get(nameOf(aisle, index)) ?? "plain" };
}

function blank(why) {
  return { keys: [["plain", why]], shade: () => "plain", blank: true };
}
