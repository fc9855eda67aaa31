// The alarms, each with its remedy and the orders that the remedy calls for.

import { byId, h, show, sign } from "./dom.js";
import { askedOrder, locateOrder, quickOrder, unblockOrder } from "./orders.js";
import { named } from "./search.js";
import { site, slotCalled } from "./site.js";
import { clock, count, sentence } from "./words.js";

// To clear one of these would only hide a cause that is still there.
const ENDS_WITH_ITS_CAUSE = new Set([
  "crane_offline",
  "crane_not_automatic",
  "crane_stalled",
  "station_empty",
  "station_full",
  "pallet_not_back",
  "disk_full",
]);

function orders({ id, code, subject, holds }) {
  if (holds) {
    const confirm = askedOrder("Confirm…", "confirm", { crane: subject }, {
      title: `Release ${subject}`,
      text: "You confirm that the record of this aisle and its fork is right as it stands. The crane may move at once.",
      done: `Released ${subject}.`,
    });
    return [locateOrder("Locate a load…", site.aisles.get(subject)?.crane?.in_doubt[0]), confirm];
  }
  switch (code) {
    case "slot_occupied":
    case "slot_empty":
      return [locateOrder("Locate a load…"), unblockOrder(subject)];
    case "load_missing":
      return locateOrder("Locate it…", subject);
    case "fork_stuck":
      return locateOrder("Locate a load…", site.aisles.get(subject)?.crane?.fork);
    case "command_unanswered":
      return quickOrder("Withdraw and pause", "withdraw", { crane: subject }, `Paused ${subject}.`);
    default:
      return !ENDS_WITH_ITS_CAUSE.has(code) && quickOrder("Clear", "clear", { alarm: id }, "Cleared.");
  }
}

function entry(alarm) {
  const level = alarm.stops ? "stop" : "warn";
  const searchable = alarm.code === "load_missing" || slotCalled(alarm.subject);
  return h(
    `li.${level}`,
    h(
      "h3",
      sign(level),
      h("span", sentence(alarm.code.replaceAll("_", " ")), " ", searchable ? named(alarm.subject) : alarm.subject),
      h("time.quiet", clock(alarm.since)),
    ),
    h("p", alarm.message),
    h("p.remedy", alarm.remedy),
    h("div.orders", orders(alarm)),
  );
}

let shown = null;

export function showAlarms() {
  const { count: all, items } = site.alarms;
  const doubts = [...site.aisles.values()].map((aisle) => aisle.crane?.in_doubt).join();
  if (shown?.items === items && shown.doubts === doubts) return;
  shown = { items, doubts };
  show(
    byId("alarms"),
    h("header", h("h2", "Alarms"), h("span.quiet", all ? count(all) : "None")),
    all > 0 && h("ul", items.map(entry)),
    all > items.length && h("p.quiet", `${count(all - items.length)} more: asrsd ctl alarms`),
  );
}
