// The page of holds and blocks, and the newest blocks at the side.

import { blockEntry, blockOrder, endHoldOrder, recallOrder, unblockOrder } from "./causes.js";
import { byId, h, show } from "./dom.js";
import { choice } from "./forms.js";
import { named } from "./search.js";
import { site } from "./site.js";
import { dayBoxes, searchBox, tablePage } from "./table.js";
import { clock, count } from "./words.js";

const GIVEN = [
  { title: "Reason", kind: "wide", cell: (row) => h("b", row.reason) },
  { title: "By", cell: (row) => row.author },
  { title: "Since", kind: "whole", cell: (row) => clock(row.since) },
];

const scope = (hold) => [
  h("span.names", [["Load", hold.load], ["Product", hold.sku], ["Lot", hold.lot]].map(([word, name]) => name && h("span", `${word} `, named(name)))),
  hold.exempt && h("small.quiet", `except ${hold.exempt.join(", ")}`),
];

const HOLDS = [
  { title: "Hold", kind: "whole", cell: (row) => row.id },
  { title: "On", cell: scope },
  { title: "Loads", kind: "number", cell: (row) => count(row.loads) },
  ...GIVEN,
  { title: "Orders", kind: "buttons", cell: endHoldOrder },
];

const BLOCKS = [
  { title: "Block", kind: "whole", cell: (row) => row.id },
  { title: "On", cell: (row) => named(row.scope) },
  { title: "Slots", kind: "number", cell: (row) => count(row.slots) },
  ...GIVEN,
  { title: "Orders", kind: "buttons", cell: unblockOrder },
];

export const LISTS = {
  holds: { path: "holds", label: "Holds", empty: "Nothing is on hold.", columns: HOLDS },
  blocks: { path: "blocks", label: "Blocks", empty: "No slot is blocked.", columns: BLOCKS },
};

export function holdsPage(node, remember) {
  const give = h("span.last");
  const controls = [choice("list", "Which list", [["holds", "Holds"], ["blocks", "Blocks"]]), searchBox("Search scope, reason or author"), dayBoxes(), give];
  return tablePage(node, remember, controls, ({ list, ...query }) => {
    show(give, list === "holds" ? recallOrder() : blockOrder(undefined, "Block slots…"));
    return { ...LISTS[list], query };
  });
}

export function showBlocked() {
  const { blocked_slots: slots, blocks, block_count: all } = site.status;
  byId("blocked").hidden = !all;
  show(
    byId("blocked"),
    h("header", h("h2", "Blocked slots"), h("span.quiet", count(slots))),
    blocks.map(blockEntry),
    all > blocks.length && h("p", h("a", { href: "#holds?list=blocks" }, `All ${count(all)} blocks`)),
  );
}
