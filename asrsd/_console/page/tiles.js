// The strip of figures, and the oldest open requests.

import { byId, h, show, svg } from "./dom.js";
import { named } from "./search.js";
import { site } from "./site.js";
import { NONE, between, count, duration, plural } from "./words.js";

export const tile = (name, value, unit, note, chart) =>
  h("div.figure.panel", h("h2", name), h("p.value", value, unit && h("small", unit)), chart, h("p.quiet", note));

/** Bars from zero, with the newest on the right. */
function bars(key, write) {
  const { bars: all, bars_at_most: room } = site.trend;
  const most = Math.max(...all.map((bar) => bar[key]), 1e-9);
  return svg(
    "svg.bars",
    { viewBox: `0 0 ${4 * room} 30`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("rect.base", { y: 29.5, width: 4 * room, height: 0.5 }),
    all.map((bar, i) => {
      const height = (29 * bar[key]) / most;
      const box = { x: 4 * (room - all.length + i), y: 29 - height, width: 3, height };
      return svg("rect", box, svg("title", write(bar[key])));
    }),
  );
}

const meter = (share) =>
  svg(
    "svg.bars",
    { viewBox: "0 0 100 30", preserveAspectRatio: "none", "aria-hidden": true },
    svg("rect.track", { y: 18, width: 100, height: 12 }),
    svg("rect", { y: 18, width: 100 * share, height: 12 }),
  );

export function showTiles() {
  const { status, trend } = site;
  const cranes = [...site.aisles.values()].map((aisle) => aisle.crane).filter(Boolean);
  const total = (key) => cranes.reduce((sum, crane) => sum + crane[key], 0);
  const taken = total("taken") / total("slots") || 0;
  const span = trend.span_s ? `, last ${duration(trend.span_s)}` : "";
  const oldest = status.open_requests ? duration(status.oldest_s) : NONE;
  const [wait, waitUnit] = duration(trend.mean_s).split(/\s/);
  const rest = status.blocked_slots ? `${count(status.blocked_slots)} blocked` : `${count(total("slots") - total("taken"))} empty`;
  show(
    byId("tiles"),
    tile("Throughput", count(trend.per_hour), null, `jobs an hour${span}`, bars("per_hour", count)),
    tile("Open requests", count(status.open_requests), null, `oldest ${oldest}`, bars("open_requests", count)),
    tile("Mean wait", wait, waitUnit, `95% within ${duration(trend.p95_s)}`, bars("mean_s", duration)),
    tile("Slots taken", Math.floor(100 * taken), "%", `${plural(status.loads, "load")}, ${status.missing_loads ? `${count(status.missing_loads)} missing, ` : ""}${rest}`, meter(taken)),
  );
}

export function showQueue() {
  const { oldest, open_requests: open, time } = site.status;
  const row = (task) =>
    h(
      "tr",
      { "data-key": task.request },
      h("td", named(task.load)),
      h("td", task.type),
      h("td.quiet", task.station),
      h("td.number", between(task.accepted, time)),
    );
  show(
    byId("queue"),
    h("header", h("h2", "Longest waiting"), open > 0 && h("a", { href: "#requests?state=open" }, `All ${count(open)}`)),
    open ? h("table.queue", oldest.map(row)) : h("p.quiet", "No request is open."),
  );
}
