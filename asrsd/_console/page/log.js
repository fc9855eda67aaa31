// The log: alarms that have ended, and the orders that people gave.

import { h, sign } from "./dom.js";
import { choice } from "./forms.js";
import { TablePage, searchBox, tag } from "./table.js";
import { between, clock, sentence } from "./words.js";

const NOT_ARGUMENTS = new Set(["time", "op", "user", "id", "key", "refused"]);

/** An order over MQTT has no user: the broker knows its sender, and asrsd does not. */
const who = (user) => (user ? h("b", user) : h("span.quiet", "over MQTT"));
const verb = (op) => sentence(op.replaceAll("_", " "));

const ALARMS = [
  { title: "Came", kind: "whole", cell: (row) => clock(row.since) },
  { title: "Went", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Lasted", kind: "number", cell: (row) => between(row.since, row.time) },
  { title: "Alarm", kind: "wide", cell: (row) => [h("b.problem", sign(row.stops ? "stop" : "warn"), row.title), h("small.quiet", row.message)] },
  { title: "Ended by", kind: "whole", cell: (row) => (row.op ? [who(row.user), h("small.quiet", verb(row.op))] : h("span.quiet", "The cause ended")) },
];

function details(order) {
  const text = (value) => (typeof value === "string" ? value : Array.isArray(value) ? value.map(text).join(", ") : JSON.stringify(value));
  const given = Object.entries(order).filter(([name, value]) => !NOT_ARGUMENTS.has(name) && value !== null);
  return h("span.names", given.map(([name, value]) => h("span", h("span.quiet", `${name} `), text(value).slice(0, 200))));
}

const ORDERS = [
  { title: "Time", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Who", kind: "whole", cell: (row) => who(row.user) },
  { title: "Order", kind: "whole", cell: (row) => verb(row.op) },
  { title: "Details", kind: "wide", cell: details },
  { title: "Outcome", cell: (row) => (row.refused ? [tag("Refused", "warn"), h("small.quiet", row.refused)] : "Done") },
];

const LISTS = {
  alarms: { path: "past/alarms", label: "Past alarms", empty: "No alarm has ended yet.", columns: ALARMS },
  orders: { path: "past/orders", label: "Orders", empty: "No order has been given yet.", columns: ORDERS },
};

export function logPage(node) {
  const controls = [choice("list", "Which log", [["alarms", "Past alarms"], ["orders", "Orders"]]), searchBox("Search the log")];
  return new TablePage(node, controls, ({ list, search = "" }) => ({ ...LISTS[list], query: { search } }));
}
