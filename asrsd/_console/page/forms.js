// Controls, dialogs, and the line at the foot of the page that says how an order went.

import { button, byId, h, show, sign } from "./dom.js";

let fading;

/** What has `failed`, or `stays`, is shown until it is closed. */
export function say(text, { failed = false, stays = failed, code } = {}) {
  clearTimeout(fading);
  show(byId("said"), h("p", { "data-code": code }, failed && sign("warn"), h("span", text), stays && button("Close", hush)));
  if (!stays) fading = setTimeout(hush, 4000);
}

export const hush = () => show(byId("said"));
export const complain = (error) => say(error.message, { failed: true, code: error.code });

export const field = (label, input) => h("label", label, input);

export const textInput = (name, more = {}) =>
  h("input", { name, maxlength: 200, autocomplete: "off", autocapitalize: "none", spellcheck: "false", ...more });

/** A text box that offers these values, and takes any other. With none, a dialog's preview gives them. */
export const suggesting = (name, values, more) => [
  textInput(name, { list: `${name}-values`, ...more }),
  h(values ? "datalist" : "datalist.offers", { id: `${name}-values` }, values?.map((value) => h("option", { value }))),
];

/** `options` has [value, label]. */
export const menu = (name, options, more = {}) =>
  h("select", { name, ...more }, options.map(([value, label]) => h("option", { value }, label)));

/** One of a few, as a row of joined buttons. The first is chosen. */
export const choice = (name, legend, options) =>
  h(
    "fieldset.choice",
    { "aria-label": legend },
    options.map(([value, label], i) => h("label", h("input", { type: "radio", name, value, checked: i === 0 }), label)),
  );

/** What a form's controls hold, without those that are empty. */
export const filledIn = (form) =>
  Object.fromEntries(
    [...new FormData(form)].map(([name, value]) => [name, name === "password" ? value : value.trim()]).filter(([, value]) => value),
  );

/** A dialog that stays open, with the reason, if `submit` throws. */
export function openForm(title, body, verb, submit) {
  const problem = h("p.problem", { role: "alert" });
  const go = h("button.main.order", verb);
  const form = h("form", h("h2", title), body, problem, h("footer", button("Close", () => dialog.close()), go));
  const dialog = h("dialog", { "aria-label": title, tabindex: -1 }, form);
  dialog.onclose = () => dialog.remove();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (go.ariaDisabled === "true") return;
    go.ariaDisabled = "true";
    show(go, "Working…");
    show(problem);
    try {
      await submit(filledIn(form));
      dialog.close();
    } catch (error) {
      if (dialog.open) show(problem, h("span.problem", { "data-code": error.code }, sign("warn"), error.message));
      else complain(error);
    }
    go.ariaDisabled = "false";
    show(go, verb);
  };
  document.body.append(dialog);
  dialog.showModal();
  // With nothing to fill in, a second Enter must not be what gives the order.
  ([...form.querySelectorAll("input[required]")].find((input) => !input.value) ?? dialog).focus();
  return dialog;
}
