// Buttons that give an order: who sees them, what the order would change, and the outcome.

import { signIn } from "./account.js";
import { button, facts, h, show, sign } from "./dom.js";
import { complain, filledIn, openForm, say } from "./forms.js";
import { ask, call, link } from "./link.js";
import { clock, lastDay } from "./words.js";

const ROLES = ["viewer", "operator", "engineer"];
const REST_MS = 700;
const TYPING_MS = 250;

/** Only to leave out what would be refused. The daemon checks each order itself. */
const isFor = (role, op) => ROLES.indexOf(role) >= ROLES.indexOf(/^(policy|shadow)_/.test(op) ? "engineer" : "operator");

/** `done` is what to say, or gives that from the result: text, or [text, options] for `say`. */
async function give(op, fields, done) {
  const result = await ask(op, fields);
  say(...[typeof done === "function" ? done(result) : done].flat());
  dispatchEvent(new Event("outdated"));
}

let resting;

/** Take no order for a moment, since what is under the finger is about to change its meaning. */
function rest() {
  clearTimeout(resting);
  document.body.classList.add("resting");
  resting = setTimeout(() => document.body.classList.remove("resting"), REST_MS);
}

/** The second half of a double click, or a key that is held down, gives no order. */
function dropRepeat(event) {
  const isResting = document.body.classList.contains("resting");
  const isOrder = event.target.closest?.(".order");
  const repeated = {
    click: isOrder && (isResting || event.detail > 1),
    keydown: event.repeat && event.key === "Enter",
    mousedown: isResting && event.detail > 1,
  };
  if (!repeated[event.type]) return;
  event.preventDefault();
  event.stopPropagation();
}
for (const type of ["click", "keydown", "mousedown"]) addEventListener(type, dropRepeat, true);

/** A button for an order that is easily undone, and so asks nothing. */
export function quickOrder(label, op, fields, done) {
  return orderButton(label, op, fields, () => {
    rest();
    give(op, fields, done).catch(complain);
  });
}

const written = (part) => (part.time ? clock(part.time) : part.last_day ? lastDay(part.last_day) : part);

/** The part of a dialog that says what its order would change. `previews.py` has the other side. */
class Preview {
  constructor(op) {
    Object.assign(this, { op, facts: h("div"), cautions: h("div.cautions", { "aria-live": "polite" }), shown: null, overtaken: false });
    this.turn = Promise.resolve();
  }

  /** Show what these fields would do. Calls take turns, so the last one stands. */
  follow(fields) {
    const work = () => this.load(fields);
    return (this.turn = this.turn.then(work, work));
  }

  async load(fields) {
    const { op, shown } = this;
    if (shown && JSON.stringify(fields) === JSON.stringify(shown.fields)) return;
    const next = await call("preview", { op, ...fields });
    // Typing must not slip a colleague's change into the dialog unnoticed.
    if (shown) this.overtaken ||= (await call("preview", { op, ...shown.fields })).digest !== shown.digest;
    this.shown = { ...next, fields };
    show(this.facts, facts(next.facts.map(([name, ...parts]) => [name, parts.map(written)])));
    this.facts.hidden = !next.facts.length;
    show(this.facts.closest("form").querySelector("datalist.offers") ?? h("div"), next.offers.map((value) => h("option", { value })));
    if (String(next.cautions) === String(shown?.cautions)) return;
    const agree = h("label", h("input", { type: "checkbox" }), "Yes, I mean this");
    this.cautions.replaceChildren(...next.cautions.map((text) => h("p.problem", sign("warn"), text)), ...(next.cautions.length ? [agree] : []));
  }

  /** Gives the order, unless the operator has yet to read something. */
  async send(fields, done) {
    await this.follow(fields);
    if (!this.overtaken) {
      const unticked = this.cautions.querySelector("input:not(:checked)");
      unticked?.focus();
      if (unticked) throw new Error("Not sent: read the warning, and tick its box if you mean this.");
      const refusal = await give(this.op, { ...fields, shown: this.shown.digest }, done).catch((error) => error);
      if (!refusal) return;
      if (refusal.code !== "outdated") throw refusal;
    }
    Object.assign(this, { shown: null, overtaken: false });
    await this.follow(fields);
    rest();
    throw new Error("Not done: this has changed since you opened it. The dialog now shows how things stand.");
  }
}

/** A button that opens a form. `inputs` may be slow. Each input's name is a field of the order, unless `read` says otherwise. */
export function askedOrder(label, op, fields, { title, text, verb = label.replace("…", ""), inputs, read = (given) => given, done }) {
  const open = async () => {
    const [preview, body] = [new Preview(op), await inputs?.()];
    if (document.querySelector("dialog")) return;
    const order = (given) => read({ ...fields, ...given });
    const dialog = openForm(title, [h("p", text), body, preview.facts, preview.cautions], verb, (given) => preview.send(order(given), done));
    // A preview that fails is tried again when the form is sent.
    const follow = () => dialog.open && preview.follow(order(filledIn(dialog.firstChild))).catch(() => {});
    let typing;
    dialog.oninput = () => {
      clearTimeout(typing);
      typing = setTimeout(follow, TYPING_MS);
    };
    follow();
  };
  return orderButton(label, op, fields, () => open().catch(complain));
}

function orderButton(label, op, fields, act) {
  if (link.who && !isFor(link.who.role, op)) return null;
  const node = button(label, () => (link.who ? act() : signIn()), "order");
  // This sets it apart from a like button for another subject, when a list shifts under the pointer.
  node.dataset.order = JSON.stringify([op, fields]);
  return node;
}
