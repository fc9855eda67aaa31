// Signing in with a name or with the token, and signing out.

import { button, h } from "./dom.js";
import { complain, field, openForm, textInput } from "./forms.js";
import { call, link, signOut, useSecret } from "./link.js";

export async function signIn() {
  try {
    if ((await call("session")).has_users) askForPassword();
    else askForToken();
  } catch (error) {
    complain(error);
  }
}

function askForPassword() {
  const useToken = () => {
    dialog.close();
    askForToken();
  };
  const body = [
    field("Name", textInput("name", { required: true, autocomplete: "username" })),
    field("Password", textInput("password", { type: "password", required: true, autocomplete: "current-password" })),
    h("p", button("Use the console's token instead", useToken, "name")),
  ];
  const dialog = openForm("Sign in", body, "Sign in", async (given) => {
    await useSecret((await call("sign-in", { name: "", ...given })).secret);
  });
}

function askForToken() {
  const text = ["On the daemon's computer, ", h("code", "asrsd console --config SITE.toml"), " prints a link with the token."];
  const input = h("input", { name: "token", type: "password", required: true, autocomplete: "off" });
  openForm("Enter the token", [h("p", text), field("Token or link", input)], "Unlock", async ({ token = "" }) => {
    const taken = await useSecret(token.includes("#token=") ? decodeURIComponent(token.split("#token=")[1]) : token);
    if (!taken) throw new Error("That is not this console's token.");
  });
}

export const account = () =>
  link.who
    ? [h("span.who", h("b", link.who.name), h("small", link.who.role)), button("Sign out", signOut)]
    : button("Sign in…", signIn);
