// Holds and blocks. Each is shown, given and ended by itself.

import { h } from "./dom.js";
import { field, menu, textInput } from "./forms.js";
import { askedOrder } from "./orders.js";
import { clock, count, plural } from "./words.js";

const HOLD_MEANS = "No order by product takes a held load. An order that names the load still does.";

export const scopeOf = ({ load, sku, lot }) => (load ? `load ${load}` : [sku && `product ${sku}`, lot && `lot ${lot}`].filter(Boolean).join(", "));

const listed = (causes) => causes.map(({ reason, scope }) => `${reason} (${scope})`).join("; ");
const reasonField = () => field("Reason", textInput("reason", { required: true }));
const held = ({ loads }) => `${plural(loads, "load")} on hold.`;

/** A menu of [fields, label] for a form, and the `read` that goes with it. */
const oneOf = (label, options) => ({
  input: () => field(label, menu("option", options.map(([, text], i) => [i, text]))),
  read: ({ option, reason }) => ({ ...options[option][0], reason }),
});

/** For one load, or for its whole lot or product, as in a recall. */
export function holdOrder({ load, sku, lot }) {
  const scopes = [
    [{ load }, `Only ${load}`],
    lot && [{ lot, ...(sku && { sku }) }, `All of lot ${lot}${sku ? ` of product ${sku}` : ""}`],
    sku && [{ sku }, `All of product ${sku}`],
  ];
  const { input, read } = oneOf("Which loads", scopes.filter(Boolean));
  return askedOrder("Hold…", "hold", { load }, { title: `Hold ${load}`, text: HOLD_MEANS, inputs: () => [input(), reasonField()], read, done: held });
}

export const recallOrder = ({ sku, lot } = {}) =>
  askedOrder("Hold a lot or product…", "hold", {}, {
    title: "Hold a lot or a product",
    text: `${HOLD_MEANS} Name a product, a lot, or both.`,
    verb: "Hold",
    inputs: () => [field("Product", textInput("sku", { value: sku })), field("Lot", textInput("lot", { value: lot })), reasonField()],
    done: held,
  });

function released({ ended, exempt_from: exempt, released: freed, still_held: still, held_by: by }) {
  const words = [
    ended.length > 0 && `Ended: ${listed(ended)}.`,
    exempt.length > 0 && `Now exempt from: ${listed(exempt)}.`,
    `${plural(freed, "load")} released.`,
    still > 0 && `${count(still)} still held: ${listed(by)}.`,
  ];
  return [words.filter(Boolean).join(" "), { stays: true }];
}

export const endHoldOrder = ({ id }) =>
  askedOrder("End…", "release", { hold: id }, { title: `End hold ${id}`, text: "Every other hold stays.", verb: "End the hold", done: released });

/** The narrowest way to let a load go comes first. */
export function releaseOrder({ load, holds }) {
  if (!holds) return null;
  const [own, standing] = [holds.filter((hold) => hold.load), holds.filter((hold) => !hold.load)];
  const ending = (hold) => [{ hold: hold.id }, `End “${hold.reason}” for ${hold.load ? load : `all of ${scopeOf(hold)}`}`];
  const { input, read } = oneOf("What to end", [...(own.length ? own.map(ending) : [[{ load }, `Let only ${load} go`]]), ...standing.map(ending)]);
  return askedOrder("Release…", "release", { load, holds: holds.map(({ id }) => id) }, {
    title: `Release ${load}`,
    text: "A load that no hold covers can be shipped on any order for its product.",
    inputs: input,
    read,
    done: released,
  });
}

export const blockOrder = (slot, label = "Block…") =>
  askedOrder(label, "block", { slot }, {
    title: `Block ${slot ?? "slots"}`,
    text: "No load is put in a blocked slot. One that is there can still be retrieved.",
    verb: "Block",
    inputs: () => [
      field("Slot, or the start of a name and * for a whole bay", textInput("slot", { value: slot, required: true })),
      field("Reason, for whoever reads it later", textInput("reason")),
    ],
    read: ({ slot, reason }) => ({ slots: slot ? [slot] : [], reason }),
    done: ({ slots }) => `Blocked ${plural(slots, "slot")}.`,
  });

export const unblockOrder = ({ id, scope }) =>
  askedOrder("Unblock…", "unblock", { block: id }, {
    title: `Unblock ${scope}`,
    text: "A crane may then put a load there, unless another block stays. See that the rack is as the record says.",
    done: ({ ended, still_blocked: still, blocked_by: by }) => [
      `Ended: ${listed(ended)}.${still ? ` ${plural(still, "slot")} still blocked: ${listed(by)}.` : ""}`,
      { stays: still > 0 },
    ],
  });

const entry = ({ id, reason, author, since }, scope, end) =>
  h("div.cause", { "data-key": id, role: "group", "aria-label": `${id} ${reason}` }, h("span", h("b", reason), h("small", scope), h("small.quiet", `${author}, ${clock(since)}`)), end);

export const holdEntry = (hold) => entry(hold, scopeOf(hold), endHoldOrder(hold));
export const blockEntry = (block) => entry(block, block.slots > 1 ? `${block.scope}, ${plural(block.slots, "slot")}` : block.scope, unblockOrder(block));
