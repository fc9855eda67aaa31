// The stock: every load on record, with what can be done to it, and its export.

import { loadOrders } from "./actions.js";
import { button, h } from "./dom.js";
import { complain, menu, say } from "./forms.js";
import { download } from "./link.js";
import { named, requestNamed, whereabouts } from "./search.js";
import { aisleMenu, site } from "./site.js";
import { dayBoxes, searchBox, tablePage, tag } from "./table.js";
import { clock, day, lastDay, seconds } from "./words.js";

const SHOWN = [["all", "All loads"], ["held", "On hold"], ["expired", "Expired"], ["staged", "Staged"], ["missing", "Missing"], ["left", "Left the site"]];

const state = ({ holds = [], expires, reserved_by: request, move, staged, where }) =>
  h(
    "span.tags",
    where === "missing" && tag("Missing", "warn"),
    holds.map(({ reason }) => tag(`Held: ${reason}`, "pause")),
    expires && seconds(expires) <= site.status.time && tag("Expired", "warn"),
    request && tag("Requested"),
    move && tag(`Moving to ${move.slot}`),
    staged && tag("Staged"),
  );

const COLUMNS = [
  { title: "Load", sort: "load", cell: (row) => named(row.load) },
  { title: "Product", sort: "sku", cell: (row) => row.sku && named(row.sku) },
  { title: "Lot", sort: "lot", cell: (row) => row.lot && named(row.lot) },
  { title: "Place", sort: "place", cell: whereabouts },
  { title: "Received", sort: "received", kind: "whole.spare", cell: (row) => row.since && day(row.since) },
  { title: "Expires", sort: "expires", kind: "whole", cell: (row) => row.expires && lastDay(row.expires) },
  { title: "State", cell: state },
  { title: "Orders", kind: "buttons", cell: loadOrders },
];

function way({ request, job, outcome, station }) {
  if (!request) return "Written off by an operator or a count";
  const words = job === "retrieve" && outcome === "completed" ? `Retrieved to ${station}` : job === "store" ? `Its store ${outcome === "failed" ? "failed" : `was ${outcome}`}` : "Written off";
  return [words, h("small", requestNamed(request))];
}

const LEFT = [
  { title: "Left", kind: "whole", cell: (row) => clock(row.time) },
  ...COLUMNS.filter(({ sort }) => ["load", "sku", "lot", "expires"].includes(sort)).map(({ sort, ...column }) => column),
  { title: "How", kind: "wide", cell: (row) => [way(row), row.hold && tag(`Held: ${row.hold}`, "warn")] },
];

export const LISTS = {
  here: { path: "stock", label: "Stock", empty: "No load is on record.", columns: COLUMNS },
  left: { path: "past/loads", label: "Left the site", empty: "No load with a product or a lot has left yet.", columns: LEFT },
};

export function stockPage(node, remember) {
  const save = button("Export to Excel", async () => {
    if (save.ariaDisabled === "true") return;
    save.ariaDisabled = "true";
    say("Writing the workbook…");
    const name = `stock-${site.name}-${day(site.status.time)}.xlsx`;
    await download(`stock.xlsx?${new URLSearchParams(page.listing.list.query)}`, name).then(() => say(`Saved ${name}.`), complain);
    save.ariaDisabled = "false";
  }, "last");
  const [aisles, expiry, days] = [aisleMenu(), h("label", "Expires before", h("input", { name: "before", type: "date" })), dayBoxes()];
  const controls = [searchBox("Search load, product, lot, hold or slot"), menu("show", SHOWN, { "aria-label": "Show" }), aisles, expiry, days, save];
  const page = tablePage(node, remember, controls, ({ show, aisle, before, search = "", ...dates }) => {
    const left = show === "left";
    for (const control of [aisles, expiry, save]) control.hidden = left;
    for (const control of days) control.hidden = !left;
    if (left) return { ...LISTS.left, query: { search, ...dates } };
    return { ...LISTS.here, query: { search, ...(show && { show }), ...(aisle && { aisle }), ...(before && { expires_before: seconds(`${before}T00:00:00.001`) }) } };
  });
  return page;
}
