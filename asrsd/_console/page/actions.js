// The orders about a load, a slot or a request, which several pages offer.

import { h } from "./dom.js";
import { field, menu, suggesting, textInput } from "./forms.js";
import { holdOrder, releaseOrder } from "./causes.js";
import { askedOrder } from "./orders.js";
import { aisleOfCrane, site, slotCalled } from "./site.js";

const numbers = (...names) => (given) =>
  Object.fromEntries(Object.entries(given).map(([name, value]) => [name, names.includes(name) ? Number(value) : value]));

const priorityInput = (value) => h("input", { name: "priority", type: "number", step: 1, value, required: true });

/** `load` and `place` are asked for unless they are given. `guess` fills the load's box. */
export function locateOrder(label, { load, place, guess } = {}) {
  const fixed = { ...(load && { load }), ...(place && { place }) };
  const forksOf = (crane) => crane?.forks?.map((_, i) => `${crane.name}/${i + 1}`) ?? (crane ? [crane.name] : []);
  const inAisles = () => [...site.aisles.values()].flatMap((aisle) => [...forksOf(aisle.crane), ...aisle.stations.map(({ name }) => name)]);
  const places = () => new Set([...inAisles(), ...site.network.points.map(({ name }) => name)]);
  const measure = (name) => h("input", { name, type: "number", min: 0, step: "any" });
  return askedOrder(label, "locate", fixed, {
    title: load ? `Where is ${load}?` : place ? `Which load is at ${place}?` : "Say where a load is",
    text: "This corrects the record and moves nothing. Look first.",
    verb: "Record",
    inputs: () => [
      !load && field("Load", textInput("load", { value: guess, required: true })),
      !place && field("Place: a slot, a station, a crane for its fork, gone or missing", suggesting("place", ["gone", "missing", ...places()], { required: true })),
      h(
        "details",
        { open: !load },
        h("summary", "Its goods, if the record lacks them or has them wrong"),
        h(
          "div.pairs",
          field("Product", textInput("sku")),
          field("Lot", textInput("lot")),
          field("Expires", h("input", { name: "expires", type: "date" })),
          field("Tags, with commas between", textInput("tags")),
          field("Height in m", measure("height_m")),
          field("Weight in kg", measure("weight_kg")),
        ),
      ),
    ],
    read({ expires, tags, ...rest }) {
      return {
        ...numbers("height_m", "weight_kg")(rest),
        ...(expires && { goods: { expires: expires.startsWith("9999") ? "9999-12-31T23:59:59Z" : new Date(`${expires}T24:00`) } }),
        ...(tags && { tags: tags.split(",").map((tag) => tag.trim()).filter(Boolean) }),
      };
    },
    done: "Recorded.",
  });
}

/** An aisle's own outputs, but for one that a conveyor empties, the stations that this leads to. */
function exitsOf(aisle) {
  const { points, segments } = site.network;
  const own = aisle.stations.filter((station) => station.is_output).map(({ name }) => name);
  const onward = (point) => segments.filter(([from]) => from === point);
  const reached = new Set(own);
  for (const point of reached) for (const [, to] of onward(point)) reached.add(to);
  const stops = points.filter(({ name, role }) => reached.has(name) && ["output", "work", "reject"].includes(role));
  return [...own.filter((name) => !onward(name).length), ...stops.map(({ name }) => name)];
}

export function retrieveOrder({ load }, aisle) {
  const outputs = () => exitsOf(aisle).map((name) => [name, name]);
  return askedOrder("Retrieve…", "retrieve", { load }, {
    title: `Retrieve ${load}`,
    text: "A crane brings it out, and the WMS is told.",
    inputs: () => [field("Output station", menu("station", outputs())), field("Priority: higher goes first", priorityInput(0))],
    read: numbers("priority"),
    done: `${load} is in the queue.`,
  });
}

const moveOrder = ({ load }, { aisle }) =>
  askedOrder("Move…", "move", { load }, {
    title: `Move ${load}`,
    text: `The crane takes it to another slot of ${aisle.name}. The list has the nearest that can take it.`,
    inputs: () => field("To slot", suggesting("slot", null, { required: true })),
    done: `${load} is in the queue.`,
  });

/** All that can be done with a load, given as the inventory has it. */
export function loadOrders(now) {
  const slot = now.slot && slotCalled(now.slot);
  // A load that is stuck on a fork can be sent to an output too.
  const aisle = now.where === "fork" ? aisleOfCrane(now.place) : slot?.aisle;
  const carrying = !now.reserved_by && [aisle && retrieveOrder(now, aisle), slot && !now.move && moveOrder(now, slot)];
  return [carrying, holdOrder(now), releaseOrder(now), locateOrder("Locate…", { load: now.load })];
}

export const cancelOrder = ({ request, type }, label = "Cancel…") =>
  askedOrder(label, "cancel", { request }, {
    title: `Cancel ${request}`,
    text: type === "store" ? "You confirm that its load is off the conveyor. The WMS is told." : "Its load stays where it is, and the WMS is told.",
    verb: "Cancel the request",
    done: `${request} has ended.`,
  });

export function requestOrders({ request, type, priority }) {
  const prioritise = askedOrder("Priority…", "priority", { request }, {
    title: `Priority of ${request}`,
    text: "Most requests have 0. No priority lets a pallet pass another on a conveyor, or in a truck's sequence.",
    verb: "Set",
    inputs: () => field("Priority: higher goes first", priorityInput(priority)),
    read: numbers("priority"),
    done: `${request} has its new priority.`,
  });
  return [prioritise, cancelOrder({ request, type })];
}
