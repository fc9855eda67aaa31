// Finding a slot, a load, a product or a request, and telling its story.

import { loadOrders, locateOrder, requestOrders } from "./actions.js";
import { blockEntry, blockOrder, holdEntry } from "./causes.js";
import { button, byId, facts, h, show, sign } from "./dom.js";
import { ask, call } from "./link.js";
import { eachLoad, slotCalled } from "./site.js";
import { clock, count, duration, lastDay, plural, sentence } from "./words.js";

const REFRESH_EVERY_MS = 2000;
const LISTED = 24;
const HISTORY_SHOWN = 8;

/** What the racks should point out: a slot to ring, or a test that picks out cells. */
export const focus = { query: null, slot: null, matches: null };

let asked = 0;
let showing = "";
let refresh;
let cameFrom = null;
let wholeHistoryOf = null;

export const named = (name) => button(name, () => look(name), "name");

/** The keyboard's focus goes to the result, and back when that is closed. */
export async function look(query) {
  if (!byId("found").contains(document.activeElement)) cameFrom = document.activeElement;
  byId("query").value = query;
  await find(query);
  if (query) byId("found").focus();
  else cameFrom?.focus({ preventScroll: true });
}

async function find(query) {
  const turn = ++asked;
  showing = query;
  clearTimeout(refresh);
  const found = query ? await answer(query).catch((error) => ({ body: h("p.problem", sign("warn"), error.message) })) : {};
  if (turn !== asked) return;
  Object.assign(focus, { query: found.matches ? query : null, slot: found.slot, matches: found.matches });
  byId("found").hidden = !query;
  const head = h("header", h("h2", found.kind ?? "Search"), h("b", found.name ?? query), button("Close", () => look("")));
  show(byId("found"), head, found.body);
  if (query) refresh = setTimeout(() => find(query), REFRESH_EVERY_MS);
}

const unless = (code) => (error) => (error.code === code ? null : Promise.reject(error));

async function answer(query) {
  const slot = slotCalled(query);
  if (slot) return aboutSlot(slot);
  const story = await ask("history", { load: query }).catch(unless("unknown_load"));
  if (story) return { kind: "Load", slot: story.now?.slot, body: await aboutLoad(story) };
  const request = await ask("explain", { request: query }).catch(unless("unknown_request"));
  return request ? { kind: "Request", body: await aboutRequest(request) } : aboutStock(query);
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
    loads.length === 1 && h("div.part", await aboutLoad(await ask("history", { load: loads[0] }))),
  ];
  return { kind: "Slot", name, slot: name, body };
}

export function whereabouts({ where, place }) {
  if (where === "slot") return named(place);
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
  return [
    facts([
      ["Where", now ? whereabouts(now) : "no longer in the site"],
      ["Product", now?.sku && named(now.sku)],
      ["Lot", now?.lot],
      ["Expires", now?.expires && lastDay(now.expires)],
      ["Pallet", now?.pallet],
      ["Due", now?.due && clock(now.due)],
      ["Leaves", now?.reserved_by ? ["by request ", named(now.reserved_by)] : inS > 0 && `in about ${duration(inS)}`],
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
  const what = note ? sentence(note) : [`${sentence(type)} `, named(request), ` ${status}`, place ? [" at ", h("span.whole", place)] : "", error && `: ${error.message}`];
  return h("tr", h("td.quiet", clock(time)), h("td", what));
}

async function whyItIsThere(now, history) {
  const put = history.findLast((entry) => entry.type === "store" || entry.type === "move");
  const placed = history.findLast((entry) => entry.status === "completed" && entry.slot);
  if (now.where === "slot" && placed?.slot !== now.slot) {
    const note = history.findLast((entry) => entry.note)?.note;
    return h("p", note ? `${sentence(note)}.` : "It was opening stock, or was stored before the journal's oldest record.");
  }
  const request = now.where === "slot" ? placed.request : (now.reserved_by ?? put?.request);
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
  return [
    facts([["Is", `${type}, ${status}`], ["Load", load && named(load)], ["Priority", open?.priority || null], ["Station", station], ["Slot", slot && named(slot)], ["Error", error?.message]]),
    decision(why),
    open && h("div.orders", requestOrders(open)),
  ];
}

/** A product, or failing that, whatever in the racks has these letters in its name. */
function aboutStock(query) {
  const part = query.toLowerCase();
  const inStock = h("p", h("a", { href: `#stock?${new URLSearchParams({ search: query })}` }, "Search the stock list"));
  const tests = [(id, sku) => sku === query, (id, sku) => [id, sku].some((text) => text?.toLowerCase().includes(part))];
  for (const test of tests) {
    const ids = [];
    eachLoad((id, sku) => test(id, sku) && ids.push(id));
    if (!ids.length) continue;
    return {
      kind: test === tests[0] ? "Product" : "Search",
      matches: (cell) => cell.loads.some(([id, sku]) => test(id, sku)),
      body: [
        h("p", `${plural(ids.length, "load")} in the racks, where the others are now faded.`),
        h("p.names", ids.slice(0, LISTED).map(named), ids.length > LISTED && h("span.quiet", `and ${count(ids.length - LISTED)} more`)),
        inStock,
      ],
    };
  }
  return { body: [h("p", "No load, stored product, slot or request has this name."), inStock] };
}

export function startSearch() {
  const input = byId("query");
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    look(input.value.trim());
  };
  input.oninput = () => input.value || find("");
  addEventListener("outdated", () => showing && find(showing));
  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog")) return;
    if (event.key === "Escape" && showing) look("");
    if (event.key !== "/" || event.target.matches("input, select")) return;
    event.preventDefault();
    input.focus();
    input.select();
  });
}
