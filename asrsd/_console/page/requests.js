// The requests: those that are open, with why each waits, and those that have ended.

import { requestOrders } from "./actions.js";
import { h } from "./dom.js";
import { choice } from "./forms.js";
import { named } from "./search.js";
import { aisleMenu, site } from "./site.js";
import { TablePage, searchBox, tag } from "./table.js";
import { between, clock, sentence } from "./words.js";

const below = (text) => text && h("small.quiet", text);

function job({ type, station, slot }) {
  const place = type === "retrieve" ? station && `to ${station}` : slot ? `to ${slot}` : station && `from ${station}`;
  return [sentence(type), below(place)];
}

const OPEN = [
  { title: "Request", kind: "whole", cell: (row) => [named(row.request), below(row.group && `${row.group}, no. ${row.position}`)] },
  { title: "Job", kind: "whole", cell: job },
  { title: "Load", cell: (row) => [named(row.load), below(row.sku)] },
  { title: "Priority", sort: "priority", kind: "number", cell: (row) => (row.priority ? h("b", row.priority) : h("span.quiet", 0)) },
  { title: "Waited", sort: "accepted", kind: "number", cell: (row) => [between(row.accepted, site.status.time), below(row.deadline && `due ${clock(row.deadline)}`)] },
  { title: "Waits for", kind: "wide", cell: (row) => row.waiting_for },
  { title: "Orders", kind: "buttons", cell: requestOrders },
];

const ENDED = [
  { title: "Ended", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Request", cell: (row) => named(row.request) },
  { title: "Job", kind: "whole", cell: job },
  { title: "Load", cell: (row) => row.load && named(row.load) },
  { title: "Took", kind: "number", cell: (row) => row.accepted && between(row.accepted, row.time) },
  { title: "Outcome", kind: "wide", cell: (row) => [row.error ? tag(sentence(row.status), "warn") : sentence(row.status), below(row.error?.message)] },
];

export function requestsPage(node) {
  const [box, aisles] = [searchBox("Search the requests"), aisleMenu()];
  const controls = [choice("state", "Which requests", [["open", "Open"], ["ended", "Ended"]]), box, aisles];
  return new TablePage(node, controls, ({ state, search = "", aisle }) => {
    aisles.hidden = state === "ended";
    box.placeholder = state === "ended" ? "Search request, load, place or outcome" : "Search request, load, product or group";
    if (state === "ended") return { path: "past/requests", query: { search }, label: "Ended requests", empty: "No request has ended yet.", columns: ENDED };
    return { path: "requests", query: { search, ...(aisle && { aisle }) }, label: "Open requests", empty: "No request is open.", columns: OPEN };
  });
}
