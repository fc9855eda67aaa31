// The stock: every load on record, with what can be done to it, and its export.

import { loadOrders } from "./actions.js";
import { button, h } from "./dom.js";
import { complain, menu, say } from "./forms.js";
import { download } from "./link.js";
import { named, whereabouts } from "./search.js";
import { aisleMenu, site } from "./site.js";
import { TablePage, searchBox, tag } from "./table.js";
import { day, lastDay, seconds } from "./words.js";

const SHOWN = [["all", "All loads"], ["held", "On hold"], ["expired", "Expired"], ["staged", "Staged"], ["missing", "Missing"]];

const state = ({ holds = [], expires, reserved_by: request, staged, where }) =>
  h(
    "span.tags",
    where === "missing" && tag("Missing", "warn"),
    holds.map(({ reason }) => tag(`Held: ${reason}`, "pause")),
    expires && seconds(expires) <= site.status.time && tag("Expired", "warn"),
    request && tag("Requested"),
    staged && tag("Staged"),
  );

const COLUMNS = [
  { title: "Load", sort: "load", cell: (row) => named(row.load) },
  { title: "Product", sort: "sku", cell: (row) => row.sku },
  { title: "Lot", sort: "lot", cell: (row) => row.lot },
  { title: "Place", sort: "place", cell: whereabouts },
  { title: "Received", sort: "received", kind: "whole.spare", cell: (row) => row.since && day(row.since) },
  { title: "Expires", sort: "expires", kind: "whole", cell: (row) => row.expires && lastDay(row.expires) },
  { title: "State", cell: state },
  { title: "Orders", kind: "buttons", cell: loadOrders },
];

export function stockPage(node) {
  const save = button("Export to Excel", async () => {
    save.disabled = true;
    say("Writing the workbook…");
    const name = `stock-${site.name}-${day(site.status.time)}.xlsx`;
    await download(`stock.xlsx?${new URLSearchParams(page.list.query)}`, name).then(
      () => say(`Saved ${name}.`),
      complain,
    );
    save.disabled = false;
  }, "last");
  const controls = [
    searchBox("Search load, product, lot, hold or slot"),
    menu("show", SHOWN, { "aria-label": "Show" }),
    aisleMenu(),
    h("label", "Expires before", h("input", { name: "before", type: "date" })),
    save,
  ];
  const page = new TablePage(node, controls, ({ before, ...query }) => ({
    path: "stock",
    query: { ...query, ...(before && { expires_before: seconds(`${before}T00:00:00.001`) }) },
    label: "Stock",
    empty: "No load is on record.",
    columns: COLUMNS,
  }));
  return page;
}
