// What is on its way: the pallets on each conveyor, and each truck's sequence.

import { byId, h, show, sign } from "./dom.js";
import { named } from "./search.js";
import { site } from "./site.js";
import { count } from "./words.js";

const POSITIONS = { out: "out", moving: "on its way", open: "waiting", passed: "passed over", absent: "no request yet" };

function pallet({ id, stray, label, doubtful }) {
  const name = stray ? (label ? `${label}, unknown` : "No label read") : named(id);
  return h(`li.${stray || doubtful ? "odd" : ""}`, { "data-key": id }, (stray || doubtful) && sign("warn"), name, doubtful && "in doubt");
}

/** A line for each input, which is always there, so that the racks keep their place. */
export function conveyors({ crane, stations }) {
  const full = stations.filter(({ name }) => site.alarms.items.some((alarm) => alarm.id === `station_full:${name}`));
  const line = ([station, { count: all, first }], i) =>
    h(
      "div.conveyor",
      h("span.quiet", station),
      all ? h("ol", { "aria-label": `Pallets at ${station}, first to last` }, first.map(pallet)) : h("span.quiet.vacant", "nothing waiting"),
      all > first.length && h("span.quiet", `+${count(all - first.length)}`),
      i === 0 && crane.expected > 0 && h("span.quiet", `${count(crane.expected)} not yet scanned`),
      i === 0 && full.map(({ name }) => h("b.problem", sign("warn"), `${name} is full`)),
    );
  return Object.entries(crane.conveyors).map(line);
}

function group({ name, out, open, turn, next, first, positions }) {
  const box = (word, i) => h(`i.${word}`, { title: `${first + i}: ${POSITIONS[word]}` });
  return h(
    "div.group",
    { "data-key": name },
    h("p", h("a", { href: `#requests?${new URLSearchParams({ search: name })}` }, name), h("span", h("b", count(out)), ` out, ${count(open)} to go`)),
    h("div.positions", { "aria-hidden": true }, positions.map(box)),
    h("p.quiet", next ? h("span", `Next is no. ${turn}, `, named(next)) : `Waits for a request for no. ${turn}`),
  );
}

export function showGroups() {
  const { groups, open_groups: open } = site.status;
  byId("groups").hidden = !open;
  const head = h("header", h("h2", "Truck sequences"), open > groups.length && h("span.quiet", `${groups.length} of ${count(open)}`));
  show(byId("groups"), head, groups.map(group));
}
