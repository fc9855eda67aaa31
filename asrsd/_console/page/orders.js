// Buttons that give an order: who sees them, a word of caution where one is due, and the outcome.

import { signIn } from "./account.js";
import { button, h } from "./dom.js";
import { openForm, say } from "./forms.js";
import { ask, link } from "./link.js";

const ROLES = ["viewer", "operator", "engineer"];

/** Only to leave out what would be refused. The daemon checks each order itself. */
const isFor = (role, op) => ROLES.indexOf(role) >= ROLES.indexOf(/^(policy|shadow)_/.test(op) ? "engineer" : "operator");

async function give(op, fields, done) {
  const result = await ask(op, fields);
  say(typeof done === "function" ? done(result) : done);
  dispatchEvent(new Event("outdated"));
}

/** A button for an order that is easily undone, and so asks nothing. */
export function quickOrder(label, op, fields, done) {
  return orderButton(label, op, fields, () => give(op, fields, done).catch((error) => say(error.message, true)));
}

/**
 * A button that opens a form. `inputs` may be slow. Each input's name is a field of the order, unless `read`
 * says otherwise. `stands` says whether the reason for the order still holds when the form is sent.
 */
export function askedOrder(label, op, fields, { title, text, verb = label.replace("…", ""), inputs, read = (given) => given, stands, done }) {
  const submit = (given) => {
    if (stands && !stands()) throw new Error("Not sent: this has been settled, or has changed, since you opened it. Look again.");
    return give(op, read({ ...fields, ...given }), done);
  };
  return orderButton(label, op, fields, async () => {
    try {
      openForm(title, [h("p", text), await inputs?.()], verb, submit);
    } catch (error) {
      say(error.message, true);
    }
  });
}

function orderButton(label, op, fields, act) {
  if (link.who && !isFor(link.who.role, op)) return null;
  const node = button(label, () => (link.who ? act() : signIn()), "order");
  // This sets it apart from a like button for another subject, when a list shifts under the pointer.
  node.dataset.order = JSON.stringify([op, fields]);
  return node;
}
