// The log: alarms that have ended, and the orders that people gave.

import { h, sign } from "./dom.js";
import { choice } from "./forms.js";
import { outcome } from "./requests.js";
import { requestNamed } from "./search.js";
import { dayBoxes, searchBox, tablePage, tag } from "./table.js";
import { between, clock, sentence } from "./words.js";

const NOT_ARGUMENTS = new Set(["time", "op", "user", "id", "key", "refused", "ended", "changes", "policy", "event"]);

/** An order over MQTT has no user: the broker knows its sender, and asrsd does not. */
const who = (user) => (user ? h("b", user) : h("span.quiet", "over MQTT"));
const verb = (op) => sentence(op.replaceAll("_", " "));

const alarmCell = (row) => [h("b.problem", sign(row.stops ? "stop" : "warn"), row.title), h("small.quiet", row.message)];

const STANDING = [
  { title: "Came", kind: "whole", cell: (row) => clock(row.since) },
  { title: "Alarm", kind: "wide", cell: alarmCell },
];

const ALARMS = [
  { title: "Came", kind: "whole", cell: (row) => clock(row.since) },
  { title: "Went", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Lasted", kind: "number", cell: (row) => between(row.since, row.time) },
  { title: "Alarm", kind: "wide", cell: alarmCell },
  { title: "Ended by", kind: "whole", cell: (row) => (row.op ? [who(row.user), h("small.quiet", verb(row.op))] : h("span.quiet", "The cause ended")) },
];

function details(order) {
  const text = (value) => (typeof value === "string" ? value : Array.isArray(value) ? value.map(text).join(", ") : JSON.stringify(value));
  const given = Object.entries(order).filter(([name, value]) => !NOT_ARGUMENTS.has(name) && value !== null);
  return h("span.names", given.map(([name, value]) => h("span", h("span.quiet", `${name} `), text(value).slice(0, 200))));
}

/** An order that made a request has ended as that request did. */
function result({ op, refused, event, ended, changes, policy }) {
  if (refused) return [tag("Refused", "warn"), h("small.quiet", refused)];
  if (event) return [["accepted", "started"].includes(event.status) ? "Still open" : outcome(event), h("small", requestNamed(event.request))];
  const policies = op === "shadow_promote" && Object.entries(changes ?? {}).map(([kind, { name }]) => `${kind}: ${name}`);
  const more = policies || ended?.map(({ reason, scope }) => `ended ${reason} (${scope})`) || (policy ? [`${policy} is in place`] : []);
  return ["Done", more.map((text) => h("small.quiet", text))];
}

const ORDERS = [
  { title: "Time", kind: "whole", cell: (row) => clock(row.time) },
  { title: "Who", kind: "whole", cell: (row) => who(row.user) },
  { title: "Order", kind: "whole", cell: (row) => verb(row.op) },
  { title: "Details", kind: "wide", cell: details },
  { title: "Outcome", cell: result },
];

export const LISTS = {
  standing: { path: "alarms", label: "Alarms that stand", columns: STANDING },
  alarms: { path: "past/alarms", label: "Past alarms", empty: "No alarm has ended yet.", columns: ALARMS },
  orders: { path: "past/orders", label: "Orders", empty: "No order has been given yet.", columns: ORDERS },
};

export function logPage(node, remember) {
  const controls = [choice("list", "Which log", [["alarms", "Past alarms"], ["orders", "Orders"]]), searchBox("Search the log"), dayBoxes()];
  return tablePage(node, remember, controls, ({ list, ...query }) => ({ ...LISTS[list], query }));
}
