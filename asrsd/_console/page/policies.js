// The policies in place, and the results of a shadow.

import { byId, h, show, sign } from "./dom.js";
import { field } from "./forms.js";
import { ask } from "./link.js";
import { askedOrder, quickOrder } from "./orders.js";
import { site } from "./site.js";
import { NONE, clock, count, duration, plural, sentence } from "./words.js";

const SHADOW_EVERY_MS = 2000;
// With fewer jobs, the luck of the first few slots outweighs the policy.
const JOBS_TO_TELL = 200;

let shadow = { state: "none" };

export async function followShadow() {
  for (;;) {
    if (byId("policies").offsetParent) shadow = await ask("shadow_status").catch(() => shadow);
    await new Promise((resolve) => setTimeout(resolve, SHADOW_EVERY_MS));
  }
}

/** `unchanged` puts first an option that names no policy, and so leaves the present one alone. */
function choices(name, seat, unchanged = false) {
  const option = (policy) => h("option", { selected: !unchanged && policy === seat.name }, policy);
  return h("select", { name }, unchanged && h("option", { value: "" }, `As now (${seat.name})`), Object.keys(seat.available).sort().map(option));
}

function seatRow([kind, seat]) {
  const change = askedOrder("Change…", "policy_set", { kind }, {
    title: `Change the ${kind} policy`,
    text: `${seat.name} serves until the new one has passed a trial. No crane stops.`,
    inputs: async () => field("Policy", choices("name", (await ask("policy_list"))[kind])),
    done: `The new ${kind} policy is in place.`,
  });
  const back = seat.earlier && askedOrder("Undo…", "policy_rollback", { kind }, {
    title: `Go back to ${seat.earlier}`,
    text: "It returns with the code and options that it had.",
    verb: "Go back",
    done: `${seat.earlier} is back.`,
  });
  const trouble = seat.running ? seat.faults > 0 && plural(seat.faults, "fault") : "not running: the fallback serves";
  return h(
    "div.seat",
    h("span.quiet", sentence(kind)),
    h("span", h("b", seat.name), trouble && h("small", !seat.running && sign("warn"), trouble)),
    back,
    change,
  );
}

function verdict(saved) {
  if (saved === null) return "Waiting for jobs to compare.";
  const words = `${Math.abs(100 * saved).toFixed(1)}% ${saved < 0 ? "more" : "less"} travel`;
  const jobs = Math.min(shadow.active.completed, shadow.candidate.completed);
  if (jobs < JOBS_TO_TELL) return h("span.quiet", `Too early to tell, after ${plural(jobs, "job")}. So far ${words} a job with the candidate.`);
  return [h("b", words), " a job with the candidate"];
}

function comparison() {
  const row = (name, read) => h("tr", h("td.quiet", name), [shadow.active, shadow.candidate].map((side) => h("td.number", side ? read(side) : NONE)));
  const ifAny = (name, key) => (shadow.active?.[key] > 0 || shadow.candidate?.[key] > 0) && row(name, (side) => count(side[key]));
  return h(
    "table",
    h("tr", h("td"), h("th.number", "Active"), h("th.number", "Candidate")),
    row("Storage", (side) => side.storage),
    row("Routing", (side) => side.routing),
    row("Travel a job", (side) => (side.travel_per_job_s === null ? NONE : `${side.travel_per_job_s.toFixed(1)} s`)),
    row("Mean wait", (side) => duration(side.wait_s.mean)),
    row("Completed", (side) => count(side.completed)),
    ifAny("Late", "late"),
    ifAny("Refused", "refused"),
    ifAny("Fallbacks", "fallbacks"),
  );
}

function shadowReport() {
  const running = shadow.state === "running";
  const start = askedOrder("Try a shadow…", "shadow_start", {}, {
    title: "Try policies in the shadow",
    text: "They get a copy of the live requests, on simulated cranes, and command nothing.",
    verb: "Start",
    inputs: async () => Object.entries(await ask("policy_list")).map(([kind, seat]) => field(sentence(kind), choices(kind, seat, true))),
    done: "The shadow is running.",
  });
  if (shadow.state === "none") return h("div.orders", start);
  const promote = askedOrder("Promote…", "shadow_promote", {}, {
    title: "Promote the candidate",
    text: "What was tried takes over the real cranes, and the shadow ends.",
    done: ({ changes }) => `Now in place: ${Object.values(changes).map(({ name }) => name).join(" and ")}.`,
  });
  const problem = shadow.problem ?? shadow.candidate?.policy_fault;
  const behind = running && shadow.behind > 100 ? `, ${count(shadow.behind)} behind` : "";
  return h(
    "div.shadow",
    h("header", h("h2", "Shadow"), h("span.quiet", `${running ? `since ${clock(shadow.since)}` : shadow.state}${behind}`)),
    problem && h("p.problem", sign("warn"), problem),
    h("p", verdict(shadow.travel_saved)),
    comparison(),
    h("div.orders", running ? [quickOrder("Stop", "shadow_stop", {}, "The shadow has stopped."), promote] : start),
  );
}

export function showPolicies() {
  show(byId("policies"), h("header", h("h2", "Policies")), Object.entries(site.status.policies).map(seatRow), shadowReport());
}
