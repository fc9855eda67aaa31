// Start the page, and keep its head and its notices true.

import { account, signIn } from "./account.js";
import { showAlarms } from "./alarms.js";
import { button, byId, h, show, sign } from "./dom.js";
import { figuresPage } from "./figures.js";
import { showGroups } from "./flow.js";
import { holdsPage, showBlocked } from "./holds.js";
import { ageS, follow, isLive, link, takeTokenFromAddress } from "./link.js";
import { logPage } from "./log.js";
import { askedOrder } from "./orders.js";
import { followShadow, showPolicies } from "./policies.js";
import { showCranes, showRacks, startRacks } from "./racks.js";
import { requestsPage } from "./requests.js";
import { startSearch } from "./search.js";
import { site, take } from "./site.js";
import { stockPage } from "./stock.js";
import { showQueue, showTiles } from "./tiles.js";
import { clock, duration, plural, sentence } from "./words.js";

const REDRAW_EVERY_MS = 200;
/** Each makes a page in its node: `enter` takes a link's filters, and `tick` is called while it is in sight. */
const PAGES = {
  floor: () => ({ enter() {}, tick: showRacks }),
  requests: requestsPage,
  stock: stockPage,
  holds: holdsPage,
  figures: figuresPage,
  log: logPage,
};

const notice = (level, ...content) => h(`p.notice.${level}`, sign(level), h("span", content));

function notices() {
  const { status } = site;
  if (link.refusal?.code === "needs_token") {
    return notice("pause", "Sign in to see this site. ", button("Sign in…", signIn, "main"));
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
  const toAlarms = () => {
    // On a tablet, only the floor has room for them.
    if (!byId("alarms").offsetParent) location.hash = "floor";
    redraw();
    byId("alarms").focus();
  };
  document.title = [site.status && !live && "Not live", count > 0 && plural(count, "alarm"), site.name, "asrsd"].filter(Boolean).join(" · ");
  document.body.classList.toggle("stale", !live);
  show(byId("site"), site.name ?? "asrsd");
  show(byId("notices"), notices());
  show(
    byId("condition"),
    count > 0 && button([sign(level), plural(count, "alarm")], toAlarms, `count.${level}`),
    site.status?.daemons && h("span.live", `${site.status.daemons.active} is active`),
    site.status && h("span.live", live ? [h("i.pulse"), `Live ${clock(site.status.time)}`] : `${duration(Math.round(ageS()))} old`),
    link.refusal?.code !== "needs_token" && account(),
  );
}

let pages = { aisles: null, made: {} };
let current = null;
let drawnStatus = null;

/** The address names the page, so that the browser's Back button and bookmarks work. */
function turnPage() {
  if (pages.aisles !== site.aisles) pages = { aisles: site.aisles, made: {} };
  else if (current.hash === location.hash) return;
  const [asked, filters] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(PAGES, asked) ? asked : "floor";
  for (const other of Object.keys(PAGES)) byId(`page-${other}`).hidden = other !== name;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  if (document.body.dataset.page !== name) scrollTo(0, 0);
  document.body.dataset.page = name;
  const page = (pages.made[name] ??= PAGES[name](byId(`page-${name}`)));
  page.enter(new URLSearchParams(filters));
  // The filters are the page's own from here on, and the same link must work a second time.
  if (filters) history.replaceState(null, "", `#${name}`);
  current = { hash: location.hash, page };
}

function redraw() {
  if (document.hidden) return;
  showHead();
  const main = document.querySelector("main");
  main.hidden = !site.status || !site.trend || link.refusal?.code === "needs_token";
  if (main.hidden) return;
  turnPage();
  current.page.tick();
  showAlarms();
  showCranes();
  if (drawnStatus === site.status) return;
  drawnStatus = site.status;
  showTiles();
  showGroups();
  showBlocked();
  showPolicies();
  showQueue();
}

addEventListener("hashchange", () => {
  takeTokenFromAddress();
  redraw();
});
takeTokenFromAddress();
startRacks();
startSearch();
follow(take);
followShadow();
setInterval(redraw, REDRAW_EVERY_MS);
