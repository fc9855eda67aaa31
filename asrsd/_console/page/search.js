// The search box. A slot, a load or a request is told of at the side, and `results.js` lists all else.

import { loadOrders, locateOrder, requestOrders } from "./actions.js";
import { blockEntry, blockOrder, holdEntry } from "./causes.js";
import { button, byId, facts, h, show, sign } from "./dom.js";
import { ask, call, isLive } from "./link.js";
import { focusPlace, kept, refocus } from "./place.js";
import { eachLoad, site, slotCalled } from "./site.js";
import { clock, duration, lastDay, plural, sentence } from "./words.js";

const REFRESH_EVERY_MS = 2000;
const HISTORY_SHOWN = 8;

/** What the racks should point out: a slot to ring, or a test that picks out cells. */
export const focus = { query: null, slot: null, matches: null };

let asked = 0;
let refresh;
let cameFrom = null;
let wholeHistoryOf = null;

/** A table may cut a long name short, so its title has all of it. */
const link = (name, only) => h("button.name", { type: "button", title: name.length > 20 && name, onclick: () => look(name, only) }, name);
export const named = (name) => link(name);
export const requestNamed = (name) => link(name, "request");
const resultsFor = (search) => `#search?${new URLSearchParams({ search })}`;

/** The keyboard's focus goes to the result, and back when that is closed. `only` may be "request". */
export async function look(query, only = null) {
  if (!byId("found").contains(document.activeElement)) cameFrom = focusPlace();
  byId("query").value = query;
  const found = await find({ query, only });
  if (!query) return refocus(cameFrom);
  if (found && !found.exact) location.hash = resultsFor(query);
  if (found?.body) byId("found").focus();
}

/** Gives what it has shown, unless a later search has overtaken it. */
async function find(wanted) {
  const [turn, { query }] = [++asked, wanted];
  kept.search = query ? wanted : null;
  clearTimeout(refresh);
  const found = query ? await answer(wanted).catch((error) => ({ exact: true, body: h("p.problem", sign("warn"), error.message) })) : {};
  if (turn !== asked) return null;
  Object.assign(focus, { query: found.matches ? query : null, slot: found.slot, matches: found.matches });
  byId("found").hidden = !found.body;
  const head = h("header", h("h2", found.kind ?? "Search"), h("b", found.name ?? query), button("Close", () => look("")));
  const more = found.kind && h("p.part", h("a", { href: resultsFor(query) }, "Everything that names it"));
  show(byId("found"), head, found.body, more);
  if (found.body) refresh = setTimeout(again, REFRESH_EVERY_MS);
  return found;
}

/** While the page is not live, the last answer stays, like all else on it. */
function again() {
  clearTimeout(refresh);
  if (!kept.search) return;
  if (isLive() && site.status) find(kept.search);
  else refresh = setTimeout(again, 300);
}

const unless = (code) => (error) => (error.code === code ? null : Promise.reject(error));
const storyOf = (load) => call(`load?${new URLSearchParams({ load })}`);

async function answer({ query, only }) {
  const slot = !only && slotCalled(query);
  if (slot) return { exact: true, ...(await aboutSlot(slot)) };
  const story = !only && (await storyOf(query));
  const request = await ask("explain", { request: query }).catch(unless("unknown_request"));
  if (story?.now || story?.history?.length) {
    const twin = request && h("p.part", "A request has this name too: ", requestNamed(query));
    return { exact: true, kind: "Load", slot: story.now?.slot, body: [await aboutLoad(story), twin] };
  }
  return request ? { exact: true, kind: "Request", body: await aboutRequest(request) } : inRacks(query);
}

async function aboutSlot({ aisle, index }) {
  const [name, cell] = [aisle.slotName(index), aisle.cells[index]];
  const loadsIn = (slot) => aisle.cells[slot]?.loads.map(([id]) => id) ?? [];
  const [loads, mate] = [loadsIn(index), aisle.laneMate(index)];
  const { rows: blocks } = await call(`blocks?${new URLSearchParams({ slot: name })}`);
  const body = [
    facts([
      [cell?.use === "reserved" ? "Kept for" : "Holds", loads.length ? h("span.names", loads.map(named)) : "nothing"],
      [aisle.place(index).depth === 1 ? "Behind it" : "In front", mate !== null && h("span.names", named(aisle.slotName(mate)), loadsIn(mate).length ? loadsIn(mate).map(named) : h("span", "empty"))],
      ["Zone", aisle.zones?.[index]],
    ]),
    blocks.length > 0 && [h("h3", "Blocked"), blocks.map(blockEntry)],
    h("div.orders", blockOrder(name), !loads.length && locateOrder("Record a load here…", { place: name })),
    loads.length === 1 && h("div.part", await aboutLoad(await storyOf(loads[0]))),
  ];
  return { kind: "Slot", name, slot: name, body };
}

export function whereabouts({ where, place, described, destination, doubtful }) {
  if (where === "slot") return named(place);
  if (where === "conveyor") return [described, destination && destination !== place && `for ${destination}`, doubtful && "in doubt"].filter(Boolean).join(", ");
  const words = { station: "at", expected: "expected at", fork: "on the fork of", handling: "being handled at", missing: "missing, last at" };
  return `${words[where]} ${place}`;
}

async function aboutLoad({ load, now, history }) {
  const slot = now?.slot && slotCalled(now.slot);
  const inS = slot ? slot.aisle.leavesInS(slot.index) : NaN;
  const reasons = now && (await whyItIsThere(now, history));
  const past = history.filter((entry) => entry.status !== "started").reverse();
  const shown = wholeHistoryOf === load ? past.length : HISTORY_SHOWN;
  const showAll = () => {
    wholeHistoryOf = load;
    dispatchEvent(new Event("outdated"));
  };
  const goods = now ?? history.findLast((entry) => entry.left);
  return [
    facts([
      ["Where", now ? whereabouts(now) : "no longer in the site"],
      ["Moves to", now?.move && [named(now.move.slot), ", by request ", requestNamed(now.move.request)]],
      ["Product", goods?.sku && named(goods.sku)],
      ["Lot", goods?.lot && named(goods.lot)],
      ["Expires", goods?.expires && lastDay(goods.expires)],
      ["Pallet", now?.pallet],
      ["Due", now?.due && clock(now.due)],
      ["Leaves", now?.reserved_by ? ["by request ", requestNamed(now.reserved_by)] : inS > 0 && `in about ${duration(inS)}`],
    ]),
    now?.holds && [h("h3", "On hold"), now.holds.map(holdEntry)],
    now && h("div.orders", loadOrders(now)),
    reasons && [h("h3", "Why it is there"), reasons],
    past.length > 0 && [h("h3", "History"), h("table.history", past.slice(0, shown).map(historyRow))],
    past.length > shown && h("p", button("Show earlier", showAll, "name")),
  ];
}

function historyRow({ time, note, type, status, request, slot, station, error }) {
  const place = status === "completed" && (type === "retrieve" ? station : slot);
  const what = note ? sentence(note) : [`${sentence(type)} `, requestNamed(request), ` ${status}`, place ? [" at ", h("span.whole", place)] : "", error && `: ${error.message}`];
  return h("tr", h("td.quiet", clock(time)), h("td", what));
}

/** Whether an entry of a load's history tells how it came to this slot. To be seen there again is not that. */
function brought({ note, type, status, slot }, to) {
  if (!note) return status === "completed" && type !== "retrieve" && slot === to;
  const said = `${note};`;
  return [" to", " is at", " is in", " has it in"].some((words) => said.includes(`${words} ${to};`)) && !said.includes(`it was in slot ${to};`);
}

async function whyItIsThere(now, history) {
  let request = now.reserved_by ?? history.findLast((entry) => entry.type === "store" || entry.type === "move")?.request;
  if (now.where === "slot") {
    // An id may have been here before, on other goods.
    const stay = history.slice(history.findLastIndex(({ type, status }) => type === "retrieve" && status === "completed") + 1);
    const cause = stay.findLast((entry) => brought(entry, now.slot));
    if (!cause) return h("p", "It was opening stock, or came there before the oldest entry of its history.");
    const purpose = cause.note?.startsWith("moved") && stay.findLast(({ note }) => note?.includes(` to ${now.slot}, `));
    if (cause.note) return h("p", `${sentence((purpose || cause).note.replace("is being moved", "was moved"))}.`);
    request = cause.request;
  }
  const why = request && (await ask("explain", { request }).catch(unless("unknown_request")));
  return why && decision(why);
}

function decision({ event, cycles, waiting_for: waitingFor }) {
  const cycle = cycles.at(-1);
  const stores = event.type === "store" && cycle;
  const dropped = (slot) => cycle.steps.some((step) => step.do === "drop" && step.at === slot);
  const by = (policy, note) => policy && [policy, note].filter(Boolean).join(": ");
  const offers = stores ? (cycle.offers ?? []).toSorted((a, b) => a.price_s - b.price_s) : [];
  const taken = offers.find((offer) => dropped(offer.slot));
  const least = taken === offers[0] ? "the lowest" : `against ${offers[0]?.price_s.toFixed(1)} s for the lowest`;
  return facts([
    ["Waits for", waitingFor],
    ["Slot by", event.type === "move" ? "the request" : stores && by(cycle.storage, cycle.storage_note)],
    ["Price", taken && `${taken.price_s.toFixed(1)} s, ${least} among the best offers`],
    ["Order by", cycle && by(cycle.routing, cycle.routing_note)],
    ["Controller", cycle?.reason],
    ["Fallback", cycle?.fallback],
  ]);
}

async function aboutRequest(why) {
  const { request, type, status, load, station, slot, error } = why.event;
  const listed = why.waiting_for && (await call(`requests?${new URLSearchParams({ request })}`));
  const open = listed?.rows[0];
  const to = open?.slot ?? slot;
  return [
    facts([["Is", `${type}, ${status}`], ["Load", load && named(load)], ["Priority", open?.priority || null], ["Station", station], ["Slot", to && named(to)], ["Error", error?.message]]),
    decision(why),
    open && h("div.orders", requestOrders(open)),
  ];
}

/** A product, or failing that, whatever in the racks has these letters in its name. */
function inRacks(query) {
  const part = query.toLowerCase();
  const tests = [(id, sku) => sku?.toLowerCase() === part, (id, sku) => [id, sku].some((text) => text?.toLowerCase().includes(part))];
  for (const test of tests) {
    let loads = 0;
    eachLoad((id, sku) => test(id, sku) && loads++);
    const body = h("p", `${plural(loads, "load")} in the racks. The others are now faded on `, h("a", { href: "#floor" }, "the floor"), ".");
    if (loads) return { matches: (cell) => cell.loads.some(([id, sku]) => test(id, sku)), body };
  }
  return {};
}

export function startSearch() {
  const input = byId("query");
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    look(input.value.trim());
  };
  input.oninput = () => input.value || find({ query: "" });
  input.value = kept.search?.query ?? "";
  again();
  addEventListener("outdated", again);
  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog")) return;
    if (event.key === "Escape" && !byId("found").hidden) look("");
    if (event.key !== "/" || event.target.matches("input, select")) return;
    event.preventDefault();
    input.focus();
    input.select();
  });
}
