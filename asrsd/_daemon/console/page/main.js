// Start the page, and keep its head and its notices true.

import { showAlarms } from "./alarms.js";
import { button, byId, h, show, sign } from "./dom.js";
import { showFigures, showQueue } from "./figures.js";
import { ageS, follow, isLive, link, takeTokenFromAddress, useToken } from "./link.js";
import { askForToken, askedOrder } from "./orders.js";
import { followShadow, showPolicies } from "./policies.js";
import { showRacks, startRacks } from "./racks.js";
import { startSearch } from "./search.js";
import { site, take } from "./site.js";
import { clock, duration, plural, sentence } from "./words.js";

const REDRAW_EVERY_MS = 200;

const notice = (level, ...content) => h(`p.notice.${level}`, sign(level), h("span", content));

function notices() {
  const { status } = site;
  if (link.refusal?.code === "needs_token") {
    return notice("pause", "This console needs its token. ", button("Enter the token…", askForToken));
  }
  if (!isLive()) {
    const why = link.refusal ? `${sentence(link.refusal.message)}.` : "asrsd is not answering. The page keeps trying.";
    if (!status) return performance.now() > 2000 && notice("warn", why);
    return notice("warn", h("b", "Not live. "), `This is the site as it was at ${clock(status.time)}. ${why}`);
  }
  const resume = askedOrder("End the drain…", "resume", {}, {
    title: "End the drain",
    text: "New work is taken again, and every paused crane resumes.",
    done: "Resumed the site.",
  });
  return [
    Object.values(status.problems).map((text) => notice("stop", h("b", "No work is being done: "), `${text}.`)),
    status.draining && notice("pause", h("b", status.open_requests ? "Draining. " : "Drained. "), "New work is turned away. ", resume),
  ];
}

function showHead() {
  const { count, items } = site.alarms;
  const live = isLive();
  const level = items[0]?.stops ? "stop" : "warn";
  const toAlarms = () => byId("alarms").scrollIntoView({ block: "nearest" });
  document.title = [site.status && !live && "Not live", count > 0 && plural(count, "alarm"), site.name, "asrsd"].filter(Boolean).join(" · ");
  document.body.classList.toggle("stale", !live);
  show(byId("site"), site.name ?? "asrsd");
  show(byId("notices"), notices());
  show(
    byId("condition"),
    count > 0 && button([sign(level), plural(count, "alarm")], toAlarms, `count.${level}`),
    site.status && h("span", live ? [h("i.pulse"), `Live ${clock(site.status.time)}`] : `${duration(Math.round(ageS()))} old`),
    link.mayOrder ? button("Lock", () => useToken("")) : button("View only: unlock…", askForToken),
  );
}

let drawnStatus = null;

function redraw() {
  if (document.hidden) return;
  showHead();
  const main = document.querySelector("main");
  main.hidden = !site.status || !site.trend || link.refusal?.code === "needs_token";
  if (main.hidden) return;
  showRacks();
  showAlarms();
  if (drawnStatus === site.status) return;
  drawnStatus = site.status;
  showFigures();
  showPolicies();
  showQueue();
}

addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
startRacks();
startSearch();
follow(take);
followShadow();
setInterval(redraw, REDRAW_EVERY_MS);
