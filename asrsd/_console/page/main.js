// Start the page, and keep its head and its notices true.

import { account, signIn } from "./account.js";
import { showAlarms } from "./alarms.js";
import { showConveyors, startConveyors } from "./conveyors.js";
import { button, byId, h, show, sign } from "./dom.js";
import { figuresPage } from "./figures.js";
import { showGroups } from "./flow.js";
import { holdsPage, showBlocked } from "./holds.js";
import { ageS, follow, isLive, link, takeTokenFromAddress } from "./link.js";
import { logPage } from "./log.js";
import { askedOrder } from "./orders.js";
import { followShadow, showPolicies } from "./policies.js";
import { keepPlace, kept, returnToPlace } from "./place.js";
import { showCranes, showRacks, startRacks } from "./racks.js";
import { requestsPage } from "./requests.js";
import { resultsPage } from "./results.js";
import { startSearch } from "./search.js";
import { site, take } from "./site.js";
import { stockPage } from "./stock.js";
import { showQueue, showTiles } from "./tiles.js";
import { clock, duration, plural, sentence } from "./words.js";

const REDRAW_EVERY_MS = 200;
const NO_BROKER = "So it hears no crane and no WMS. Check the broker and the network to it. asrsd keeps trying.";
/**
 * Each makes a page in its node, and is given a function that puts its filters into the address.
 * `enter` takes them from there, and `tick` is called while the page is in sight.
 */
const PAGES = {
  floor: () => ({
    enter() {},
    tick() {
      showConveyors();
      showRacks();
    },
  }),
  requests: requestsPage,
  stock: stockPage,
  holds: holdsPage,
  figures: figuresPage,
  log: logPage,
  search: resultsPage,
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
    Object.entries(status.problems).map(([code, text]) => notice("stop", h("b", "No work is being done: "), `${text}. `, code === "no_broker" && status.started && NO_BROKER)),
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
  if (live) for (const node of document.querySelectorAll('[data-code="not_live"]')) node.remove();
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

/** The address names the page and its filters, so that Back, a reload and a bookmark all show the same. */
function turnPage() {
  if (pages.aisles !== site.aisles) pages = { aisles: site.aisles, made: {} };
  else if (current.hash === location.hash) return;
  const [asked, filters] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(PAGES, asked) ? asked : "floor";
  for (const other of Object.keys(PAGES)) byId(`page-${other}`).hidden = other !== name;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  if (document.body.dataset.page !== name) scrollTo(0, 0);
  document.body.dataset.page = name;
  const remember = (state) => {
    kept[`page ${name}`] = String(new URLSearchParams(state));
    history.replaceState(null, "", `#${name}${kept[`page ${name}`] && "?"}${kept[`page ${name}`]}`);
    current.hash = location.hash;
  };
  current = { hash: location.hash, page: (pages.made[name] ??= PAGES[name](byId(`page-${name}`), remember)) };
  // A tab's own link has no filters, and leads to the page as it was left.
  current.page.enter(new URLSearchParams(filters ?? kept[`page ${name}`]));
}

function redraw() {
  if (document.hidden) return;
  showHead();
  const main = document.querySelector("main");
  main.hidden = !site.status || !site.trend || link.refusal?.code === "needs_token";
  if (main.hidden) return;
  turnPage();
  current.page.tick();
  returnToPlace();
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
keepPlace();
startRacks();
startConveyors();
startSearch();
follow(take);
followShadow();
setInterval(redraw, REDRAW_EVERY_MS);
