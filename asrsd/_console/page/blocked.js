// The blocked slots, by the reason that was given.

import { unblockOrder } from "./actions.js";
import { byId, h, show } from "./dom.js";
import { named } from "./search.js";
import { site } from "./site.js";
import { count } from "./words.js";

const REASONS_SHOWN = 6;
const SLOTS_NAMED = 3;
// So many names of any length fit in one order.
const SLOTS_AN_ORDER = 300;

function byReason() {
  const found = new Map();
  for (const aisle of site.aisles.values()) {
    aisle.cells.forEach((cell, index) => {
      if (!cell?.blocked) return;
      if (!found.has(cell.blocked)) found.set(cell.blocked, []);
      found.get(cell.blocked).push(aisle.slotName(index));
    });
  }
  return [...found];
}

const entry = ([reason, slots]) =>
  h(
    "div.block",
    { "data-key": reason },
    h("span", h("b", reason), h("span.names", slots.slice(0, SLOTS_NAMED).map(named), slots.length > SLOTS_NAMED && h("span.quiet", `+${count(slots.length - SLOTS_NAMED)}`))),
    unblockOrder(...slots.slice(0, SLOTS_AN_ORDER)),
  );

export function showBlocked() {
  const all = site.status.blocked_slots;
  byId("blocked").hidden = !all;
  const reasons = all ? byReason() : [];
  show(
    byId("blocked"),
    h("header", h("h2", "Blocked slots"), h("span.quiet", count(all))),
    reasons.slice(0, REASONS_SHOWN).map(entry),
    reasons.length > REASONS_SHOWN && h("p.quiet", "The others are crossed out in the racks."),
  );
}
