// The alarms that stand, each with its remedy in words, questions and buttons. `remedies.py` chooses them.

import { cancelOrder, locateOrder } from "./actions.js";
import { unblockOrder } from "./causes.js";
import { button, byId, h, show, sign } from "./dom.js";
import { link } from "./link.js";
import { askedOrder, quickOrder } from "./orders.js";
import { look } from "./search.js";
import { aisleOfCrane, site, slotCalled } from "./site.js";
import { clock, count, plural } from "./words.js";

// With more alarms than this, those that stop no crane start folded.
const OPEN_UP_TO = 3;

const aisleOf = (subject) => {
  const place = subject.split("/")[0];
  return [...site.aisles.values()].find(({ name, stations }) => name === place || stations.some((station) => station.name === place));
};

const pageLink = (label, page, filter) => h("a.button", { href: `#${page}?${new URLSearchParams(filter)}` }, label);

const confirm = (label, alarm, text) =>
  askedOrder(label, "confirm", { crane: alarm.subject }, {
    title: `Release ${alarm.subject}`,
    text: `${text} The crane may move at once.`,
    verb: "Release",
    done: `Released ${alarm.subject}.`,
  });

const story = (label, name) => name && button(label, () => look(name), "name");

const BUTTONS = {
  clear: ({ id }) => quickOrder("Clear", "clear", { alarm: id }, "Cleared."),
  confirm: (alarm) => confirm("Release the crane…", alarm, "You confirm that the record of this aisle and its fork is right as it stands."),
  sensor_right: (alarm) => confirm("The sensor was right…", alarm, "The slots stay blocked, and the loads that were not found stay missing."),
  undo: ({ subject }) =>
    askedOrder("The sensor was wrong…", "undo", { crane: subject }, {
      title: `Take back what ${subject} reported`,
      text: "The slots are unblocked, and their loads are on record again. The crane may move at once, so mend the sensor first.",
      verb: "Take it back",
      done: ({ slots }) => `Restored ${plural(slots, "slot")}.`,
    }),
  withdraw: ({ subject }) => quickOrder("Withdraw and pause", "withdraw", { crane: subject }, `Paused ${subject}.`),
  skip: ({ subject }) =>
    askedOrder("Skip the position…", "skip", { group: subject }, {
      title: `Skip a position of ${subject}`,
      text: "The pallets after it come out without it.",
      verb: "Skip",
      done: ({ position }) => `Skipped position ${position}.`,
    }),
  locate: () => locateOrder("Locate a load…"),
  fork_load: ({ subject }) => story("Show the load", aisleOfCrane(subject)?.crane.fork),
  record_in_slot: ({ subject }) => locateOrder("Record the load…", { place: subject }),
  unblock: ({ block }) => block && unblockOrder(block),
  missing_stock: () => pageLink("Missing loads", "stock", { show: "missing" }),
  group_requests: ({ subject }) => pageLink("What has come out", "requests", { state: "ended", search: subject }),
  aisle_stock: ({ subject }) => pageLink("Stock list", "stock", { aisle: subject }),
  requests: ({ subject }) => pageLink("Show the requests", "requests", { aisle: aisleOf(subject)?.name ?? "" }),
};

function question({ text, load, place, answers, elsewhere }) {
  const consequences = {
    gone: "It leaves the record, its requests fail, and the WMS is told.",
    missing: "Its requests fail or take another load, and it stays on record as missing.",
  };
  const answer = ({ label, place, request, means }) =>
    request ? cancelOrder({ request, type: "store" }, label) : askedOrder(label, "locate", { load, place }, {
      title: text,
      text: [h("b", `${label}. `), means ?? consequences[place] ?? "This corrects the record, and the crane may move at once."],
      verb: "Record",
      done: "Recorded.",
    });
  const buttons = answers
    ? [answers.map(answer), elsewhere && locateOrder("Somewhere else…", { load })]
    : locateOrder("Enter its label…", { place, guess: load });
  return h("div.question", { role: "group", "aria-label": text, "data-key": text }, h("b", text), h("div.orders", buttons));
}

let shown = null;
/** Whether each alarm is open, by its id. Only the operator changes that, so none folds while it is being read. */
const chosen = new Map();

function entry(alarm, _, all) {
  const level = alarm.stops ? "stop" : "warn";
  if (!chosen.has(alarm.id)) chosen.set(alarm.id, alarm.stops || all.length <= OPEN_UP_TO);
  const open = chosen.get(alarm.id);
  const fold = (event) => {
    event.preventDefault();
    chosen.set(alarm.id, !event.target.closest("details").open);
    shown = null;
    showAlarms();
  };
  const about = ["load_missing", "held_load_left"].includes(alarm.code) ? "Its history" : slotCalled(alarm.subject) && "Show the slot";
  return h(
    `li.${level}`,
    { "data-key": alarm.id },
    h(
      "details",
      { open: open && "" },
      h("summary", { title: alarm.code, onclick: fold }, sign(level), h("h3", alarm.title), h("time.quiet", clock(alarm.since))),
      h("p.message", alarm.message),
      h("p.remedy", alarm.remedy),
      alarm.questions.map(question),
      h("div.orders", alarm.buttons.map((name) => BUTTONS[name](alarm)), about && story(about, alarm.subject)),
    ),
  );
}

export function showAlarms() {
  const { count: all, items } = site.alarms;
  const rest = [link.who?.role, ...[...site.aisles.values()].map((aisle) => aisle.crane?.fork)].join();
  if (shown?.items === items && shown.rest === rest) return;
  shown = { items, rest };
  for (const id of chosen.keys()) if (!items.some((alarm) => alarm.id === id)) chosen.delete(id);
  byId("alarms").classList.toggle("none", !all);
  show(
    byId("alarms"),
    h("header", h("h2", "Alarms"), h("span.quiet", all ? count(all) : "None")),
    all > 0 && h("ul", items.map(entry)),
    all > items.length && h("p.quiet", `${count(all - items.length)} more follow as these end.`),
  );
}
