// Giving an order: the token, a word of caution where one is due, and the outcome.

import { button, byId, h, show, sign } from "./dom.js";
import { ask, link, useToken } from "./link.js";

let fading;

function say(text, failed = false) {
  clearTimeout(fading);
  const dismiss = () => show(byId("said"));
  show(byId("said"), h("p", failed && sign("warn"), text, failed && button("Close", dismiss)));
  if (!failed) fading = setTimeout(dismiss, 4000);
}

/** A button for an order that is easily undone, and so asks nothing. */
export function quickOrder(label, op, fields, done) {
  return orderButton(label, [op, fields], () =>
    ask(op, fields).then(
      () => say(done),
      (error) => say(error.message, true),
    ),
  );
}

/** A button that opens a form. `inputs` may be slow; each input's name is a field of the order. */
export function askedOrder(label, op, fields, { title, text, verb = label.replace("…", ""), inputs, done }) {
  return orderButton(label, [op, fields], async () => {
    try {
      openForm(title, [h("p", text), await inputs?.()], verb, async (given) => {
        await ask(op, { ...fields, ...given });
        say(done);
      });
    } catch (error) {
      say(error.message, true);
    }
  });
}

function orderButton(label, order, act) {
  const node = button(label, () => (link.mayOrder ? act() : askForToken()), "order");
  // This sets it apart from a like button for another subject, when a list shifts under the pointer.
  node.dataset.order = JSON.stringify(order);
  return node;
}

export const field = (label, input) => h("label", label, input);

export function askForToken() {
  const text = ["On the daemon's computer, ", h("code", "asrsd console --config SITE.toml"), " prints a link with the token."];
  const input = h("input", { name: "token", type: "password", required: true, autocomplete: "off" });
  openForm("Enter the token", [h("p", text), field("Token or link", input)], "Unlock", async ({ token = "" }) => {
    const taken = await useToken(token.includes("#token=") ? decodeURIComponent(token.split("#token=")[1]) : token);
    if (!taken) throw new Error("That is not this console's token.");
  });
}

function openForm(title, body, verb, submit) {
  const problem = h("p.problem", { role: "alert" });
  const go = h("button.main", verb);
  const form = h("form", h("h2", title), body, problem, h("footer", button("Cancel", () => dialog.close()), go));
  const dialog = h("dialog", { "aria-label": title }, form);
  dialog.onclose = () => dialog.remove();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const given = [...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
    go.disabled = true;
    show(go, "Working…");
    show(problem);
    try {
      await submit(Object.fromEntries(given));
      dialog.close();
    } catch (error) {
      if (dialog.open) show(problem, sign("warn"), error.message);
      else say(error.message, true);
    }
    go.disabled = false;
    show(go, verb);
  };
  document.body.append(dialog);
  dialog.showModal();
}

export const locateOrder = (label, load) =>
  askedOrder(label, "locate", {}, {
    title: "Say where a load is",
    text: "This corrects the record and moves nothing. Look first.",
    verb: "Record",
    inputs: () => [
      field("Load", h("input", { name: "load", value: load, required: true })),
      field("Place: a slot, a station, a crane for its fork, gone or missing", h("input", { name: "place", required: true })),
      field("Product, for a load that asrsd does not know", h("input", { name: "sku" })),
    ],
    done: "Recorded.",
  });

export const unblockOrder = (slot) =>
  askedOrder("Unblock…", "unblock", { slots: [slot] }, {
    title: `Unblock ${slot}`,
    text: "A crane may then put a load there. See that the slot is as the record says.",
    done: `Unblocked ${slot}.`,
  });
