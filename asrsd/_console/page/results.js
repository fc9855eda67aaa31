// One search over every list, of the present and of the past.

import { h, show } from "./dom.js";
import { filledIn } from "./forms.js";
import { LISTS as CAUSES } from "./holds.js";
import { LISTS as LOGS } from "./log.js";
import { LISTS as REQUESTS } from "./requests.js";
import { named } from "./search.js";
import { site } from "./site.js";
import { LISTS as STOCK } from "./stock.js";
import { Listing, dayBoxes, fill, filterForm, searchBox } from "./table.js";
import { count } from "./words.js";

const ROWS = 10;
const SLOTS_NAMED = 40;

/** The slots of a bay, the empty ones too. */
function slotsFrom(search = "") {
  const start = search.replace(/\*$/, "").toLowerCase();
  const found = [];
  for (const aisle of start.length > 1 ? site.aisles.values() : []) {
    for (const index of aisle.cells.keys()) if (aisle.slotName(index).toLowerCase().startsWith(start)) found.push(aisle.slotName(index));
  }
  return found.sort();
}

export function resultsPage(node, remember) {
  const form = filterForm([searchBox("Search for"), dayBoxes()], (afterMs) => restart((part) => part.listing.turn([0], afterMs)));
  const [summary, slots] = [h("p.summary", { "aria-live": "polite" }), h("section.panel")];
  const changed = () => remember(Object.assign(filledIn(form), ...parts.map((part, i) => part.listing.state(`${i}.`))));
  const lists = [STOCK.here, STOCK.left, CAUSES.holds, CAUSES.blocks, LOGS.standing, REQUESTS.open, REQUESTS.ended, LOGS.alarms, LOGS.orders];
  const parts = lists.map((list) => {
    const drawn = ({ rows, found, next }) => {
      part.found = rows.length ? (found === undefined && (next !== null || part.listing.starts.length > 1) ? `over ${ROWS}` : count(found ?? rows.length)) : null;
      part.node.hidden = !rows.length;
      sumUp();
    };
    const part = { label: list.label, listing: new Listing(() => ({ ...list, query: { ...filledIn(form), rows: ROWS } }), changed, drawn) };
    part.node = h("section.panel.table", { "data-key": list.path }, h("h2", list.label), part.listing.node);
    return part;
  });

  function sumUp() {
    const found = parts.filter((part) => part.found).map((part) => `${part.label}: ${part.found}. `);
    const waiting = parts.some((part) => part.found === undefined);
    show(summary, found, waiting ? h("span.quiet", "Still looking…") : !found.length && slots.hidden && "Nothing matches.");
  }

  function restart(begin) {
    const names = slotsFrom(filledIn(form).search);
    slots.hidden = !names.length;
    const more = names.length > SLOTS_NAMED && h("span.quiet", `and ${count(names.length - SLOTS_NAMED)} more`);
    show(slots, h("p.names", h("b", "Slots"), names.slice(0, SLOTS_NAMED).map(named), more));
    parts.forEach((part, i) => {
      Object.assign(part, { found: undefined }).node.hidden = true;
      begin(part, i);
    });
    sumUp();
  }

  node.replaceChildren(h("section.panel.table", form, summary), slots, ...parts.map((part) => part.node));
  const enter = (filters) => {
    fill(form, filters);
    restart((part, i) => part.listing.restore(filters, `${i}.`));
  };
  return { enter, tick: () => parts.forEach((part) => part.listing.refresher.tick()) };
}
