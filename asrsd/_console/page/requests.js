// The requests: those that are open, with why each waits, and those that have ended.

import { requestOrders } from "./actions.js";
import { h } from "./dom.js";
import { choice } from "./forms.js";
import { named, requestNamed } from "./search.js";
import { aisleMenu, site } from "./site.js";
import { dayBoxes, searchBox, tablePage, tag } from "./table.js";
import { between, clock, sentence } from "./words.js";

const below = (text) => text && h("small.quiet", text);
const requestCell = (row) => [requestNamed(row.request), below(row.group && `${row.group}, no. ${row.position}`)];
const loadCell = (row) => row.load && [named(row.load), below([row.sku, row.lot].filter(Boolean).join(", "))];

export const outcome = ({ status, error }) => [error ? tag(sentence(status), "warn") : sentence(status), below(error?.message)];

function job({ type, station, slot }) {
  const place = type === "retrieve" ? station && `to ${station}` : slot ? `to ${slot}` : station && `from ${station}`;
  return [sentence(type), below(place)];
}

const OPEN = [
  { title: "Request", kind: "whole", cell: requestCell },
  { title: "Job", kind: "whole", cell: job },
  { title: "Load", cell: loadCell },
  { title: "Priority", sort: "priority", kind: "number", cell: (row) => (row.priority ? h("b", row.priority) : h("span.quiet", 0)) },
  { title: "Waited", sort: "accepted", kind: "number", cell: (row) => [between(row.accepted, site.status.time), below(row.deadline && `due ${clock(row.deadline)}`)] },
  { title: "Waits for", kind: "wide", cell: (row) => row.waiting_for },
  { title: "Orders", kind: "buttons", cell: requestOrders },
];

const ENDED = [
  { title: "Ended", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Request", cell: requestCell },
  { title: "Job", kind: "whole", cell: job },
  { title: "Load", cell: loadCell },
  { title: "Took", kind: "number", cell: (row) => row.accepted && between(row.accepted, row.time) },
  { title: "Outcome", kind: "wide", cell: outcome },
];

export const LISTS = {
  open: { path: "requests", label: "Open requests", empty: "No request is open.", columns: OPEN },
  ended: { path: "past/requests", label: "Ended requests", empty: "No request has ended yet.", columns: ENDED },
};

export function requestsPage(node, remember) {
  const aisles = aisleMenu();
  const controls = [choice("state", "Which requests", [["open", "Open"], ["ended", "Ended"]]), searchBox("Search request, load, product, lot or group"), aisles, dayBoxes()];
  return tablePage(node, remember, controls, ({ state, aisle, ...query }) => {
    aisles.hidden = state === "ended";
    return { ...LISTS[state], query: { ...query, ...(state === "open" && aisle && { aisle }) } };
  });
}
