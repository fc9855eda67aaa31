// The past in figures: throughput, waits, crane use and downtime by hour, shift or day.

import { chart } from "./chart.js";
import { button, h, show } from "./dom.js";
import { choice, filledIn } from "./forms.js";
import { call } from "./link.js";
import { edges, periodName, periodTick } from "./periods.js";
import { site } from "./site.js";
import { Refresher, fill, pager } from "./table.js";
import { tile } from "./tiles.js";
import { NONE, count, day, duration, hourAndMinute } from "./words.js";

const sum = (values) => values.reduce((total, value) => total + value, 0);
const ofCranes = (period, key) => sum(Object.values(period.cranes).map((crane) => crane[key]));
const watchedS = ({ busy, idle, paused, down }) => busy + idle + paused + down;
const share = (cranes, key) => (sum(cranes.map(watchedS)) ? (100 * sum(cranes.map((crane) => crane[key]))) / sum(cranes.map(watchedS)) : null);
const use = (period) => share(Object.values(period.cranes), "busy");
const jobs = (period) => sum(Object.values(period.completed));
const percent = (value) => (value === null ? NONE : `${Math.round(value)}%`);
const lost = (seconds) => (seconds >= 1 ? duration(Math.round(seconds)) : h("span.quiet", NONE));

function tiles(period) {
  const { store, retrieve, move } = period.completed;
  const split = (seconds) => duration(seconds).split(/\s/);
  const spent = (key) => duration(Math.round(ofCranes(period, key)));
  const [wait, down] = [split(period.wait_s.retrieve.mean), split(Math.round(ofCranes(period, "down")))];
  return h(
    "section.tiles",
    { "aria-label": "Totals" },
    tile("Jobs done", count(jobs(period)), null, `${count(store)} in, ${count(retrieve)} out, ${count(move)} moved; ${count(period.failed)} failed`),
    tile("Retrieval wait", wait[0], wait[1], `95% within ${duration(period.wait_s.retrieve.p95)}`),
    tile("Crane use", count(use(period)), "%", `${spent("busy")} busy, ${spent("idle")} idle`),
    tile("Downtime", ...down, `also ${spent("paused")} paused; asrsd stopped ${duration(Math.round(period.stopped_s))}`),
  );
}

function charts(kind, periods, width) {
  const common = { ticks: periods.map((period) => periodTick(kind, period)), names: periods.map((period) => periodName(kind, period)), width };
  const series = (name, shade, read, more) => ({ name, shade, values: periods.map(read), ...more });
  const inMinutes = Math.max(...periods.map((period) => period.wait_s.retrieve.p95)) > 180;
  const wait = (key) => (period) => period.wait_s.retrieve[key] && period.wait_s.retrieve[key] / (inMinutes ? 60 : 1);
  const done = (name, shade, type) => series(name, shade, (period) => period.completed[type]);
  const minutes = (name, shade, key) => series(name, shade, (period) => ofCranes(period, key) / 60);
  const stopped = series("asrsd stopped", "hollow", (period) => (period.stopped_s * site.aisles.size) / 60);
  return h(
    "div.charts",
    chart({ ...common, title: "Throughput", unit: "jobs", series: [done("Out", "ramp-0", "retrieve"), done("In", "ramp-2", "store"), done("Moved", "ramp-4", "move")] }),
    chart({ ...common, title: "Retrieval wait", unit: inMinutes ? "minutes" : "seconds", series: [series("Mean", "ramp-2", wait("mean")), series("95% within", "dash", wait("p95"), { mark: true })] }),
    chart({ ...common, title: "Crane use", unit: "percent", least: 100, series: [series("Busy", "ramp-1", use)] }),
    chart({ ...common, title: "Downtime", unit: "minutes", series: [minutes("Down", "down", "down"), minutes("Paused", "plain", "paused"), stopped] }),
  );
}

function table(label, rows, columns) {
  const cells = (row) => columns.map(([, read], i) => (i ? h("td.number", read(row)) : h("th.whole", { scope: "row" }, read(row))));
  const head = h("tr", columns.map(([title], i) => h(i ? "th.number" : "th", { scope: "col" }, title)));
  return h("section.panel.table", h("div.scroller", h("table", { "aria-label": label }, h("thead", head), h("tbody", rows.map((row) => h("tr", cells(row)))))));
}

const byPeriod = (kind, periods, choose) =>
  table(`By ${kind}`, periods, [
    [{ hour: "Hour", shift: "Shift", day: "Day" }[kind], (period) => button(periodName(kind, period), () => choose(period), "name")],
    ["In", (period) => count(period.completed.store)],
    ["Out", (period) => count(period.completed.retrieve)],
    ["Moved", (period) => count(period.completed.move)],
    ["Failed", (period) => count(period.failed)],
    ["Wait in", (period) => duration(period.wait_s.store.mean)],
    ["Wait out", (period) => duration(period.wait_s.retrieve.mean)],
    ["95% out", (period) => duration(period.wait_s.retrieve.p95)],
    ["Crane use", (period) => percent(use(period))],
    ["Down", (period) => lost(ofCranes(period, "down"))],
    ["Paused", (period) => lost(ofCranes(period, "paused"))],
    ["asrsd stopped", (period) => lost(period.stopped_s)],
  ]);

const byCrane = ({ cranes }) =>
  table("By crane", Object.entries(cranes), [
    ["Crane", ([name]) => name],
    ["Jobs", ([, crane]) => count(crane.jobs)],
    ["Busy", ([, crane]) => percent(share([crane], "busy"))],
    ["Idle", ([, crane]) => percent(share([crane], "idle"))],
    ["Down", ([, crane]) => lost(crane.down)],
    ["Paused", ([, crane]) => lost(crane.paused)],
  ]);

export function figuresPage(node, remember) {
  /** A moment in the last period that is shown, and the start of the one in the tiles. Null is the latest. */
  let [last, chosen] = [null, null];
  const [span, body] = [h("span.span"), h("div.figures")];
  const form = h("form.filters", choice("kind", "Period", [["hour", "By hour"], ["shift", "By shift"], ["day", "By day"]]), span);
  const go = (moment, start = null) => {
    [last, chosen] = [moment, start];
    remember({ ...filledIn(form), ...(last && { last }), ...(chosen && { chosen }) });
    refresher.soon();
  };
  const load = async (signal) => {
    const { kind } = filledIn(form);
    return { kind, ...(await call(`past/figures?edges=${edges(kind, last ?? site.status.time, site.shifts)}`, undefined, signal)) };
  };
  const draw = ({ kind, periods, earliest, behind }) => {
    const [start, end, now] = [periods[0].start, periods.at(-1).end, site.status.time];
    const moment = (time) => (kind === "day" ? day(time) : `${day(time)} ${hourAndMinute(time)}`);
    const later = 2 * end - start - (end - periods.at(-1).start) / 2;
    show(
      span,
      h("span.quiet", behind && "Still counting older events. ", `${moment(start)} to ${end > now ? "now" : moment(end - (kind === "day"))}`),
      pager("Earlier", earliest !== null && earliest < start ? () => go(start - 1) : null),
      pager("Later", end <= now ? () => go(later < now ? later : null) : null),
    );
    const width = Math.floor(body.clientWidth / (body.clientWidth > 740 ? 2 : 1)) - 36;
    const known = periods.filter((period) => period.end > earliest).reverse();
    const period = periods.find((each) => each.start === chosen) ?? periods.at(-1);
    const choose = (each) => {
      go(last, each.start);
      scrollTo(0, 0);
    };
    const title = h("h2.period", periodName(kind, period), period.end > now && h("span.quiet", ", so far"));
    show(body, title, tiles(period), byCrane(period), charts(kind, periods, Math.max(width, 280)), byPeriod(kind, known, choose));
  };
  const refresher = new Refresher(body, load, draw, { leastMs: 10_000, mostMs: 120_000 });
  form.oninput = () => go(null);
  addEventListener("resize", () => refresher.soon(300));
  node.replaceChildren(form, body);
  const enter = (filters) => {
    fill(form, filters);
    go(Number(filters.get("last")) || null, Number(filters.get("chosen")) || null);
  };
  return { enter, tick: () => refresher.tick() };
}
