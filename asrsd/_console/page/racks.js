// The aisles: each with its crane's state, and its two faces.

import { button, byId, h, show, sign } from "./dom.js";
import { Face } from "./face.js";
import { conveyors } from "./flow.js";
import { isLive, steadyS } from "./link.js";
import { quickOrder } from "./orders.js";
import { kept } from "./place.js";
import { focus, look } from "./search.js";
import { schemes } from "./shading.js";
import { site, slotCalled } from "./site.js";
import { count, duration, sentence } from "./words.js";

const RETHINK_EVERY_MS = 15_000;
const FACE_GAP = 16;
// Widths of a slot, in pixels: the least for faces side by side, and the least when enlarged.
const SMALL = 5;
const LARGE = 16;
const MARKS = { free: "Empty", reserved: "Load on its way", requested: "Requested", held: "On hold", staged: "Staged", blocked: "Blocked", alarm: "Alarm" };
const dark = matchMedia("(prefers-color-scheme: dark)");

let views = [];
let scheme = null;
let schemeAtMs = -Infinity;
let paintedFor = null;
let colours = new Map();

function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return colours.get(name);
}

class AisleView {
  constructor(aisle) {
    this.aisle = aisle;
    this.faces = [1, 2].slice(0, aisle.depth).flatMap((depth) => [0, 1].map((side) => new Face(aisle, side, depth)));
    this.head = h("header");
    this.body = h("div.faces", this.faces.map((face) => face.node));
    this.foot = h("footer");
    this.node = h("article.aisle.panel", { "aria-label": `Aisle ${aisle.name}` }, this.head, this.body, this.foot);
    this.large = false;
    this.cursor = null;
    this.inSight = true;
    new IntersectionObserver((entries) => (this.inSight = entries.at(-1).isIntersecting)).observe(this.node);
    for (const face of this.faces) {
      face.node.onpointermove = (event) => showTip(aisle, face.slotAt(event), event);
      face.node.onpointerleave = () => showTip(aisle, null);
      face.node.onclick = (event) => face.slotAt(event) !== null && look(aisle.slotName(face.slotAt(event)));
      face.node.onkeydown = (event) => this.press(face, event);
      face.node.onblur = () => {
        this.cursor = null;
        showTip(aisle, null);
      };
    }
  }

  /** The arrow keys go from slot to slot, and Enter opens one. */
  press(face, event) {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    if (event.key === "Enter" && this.cursor !== null) look(this.aisle.slotName(this.cursor));
    if (!step || !face.slots.length) return;
    event.preventDefault();
    this.cursor = this.cursor === null ? face.slots[0] : face.neighbour(this.cursor, ...step);
    showTip(this.aisle, this.cursor, face.pointOf(this.cursor));
  }

  fit() {
    const { span } = this.faces[0];
    const width = Math.max(this.body.clientWidth, this.large ? (span + 2) * LARGE : 0);
    const half = (width - FACE_GAP) / 2;
    const beside = !this.large && half / span >= SMALL;
    const fitting = [width, beside, devicePixelRatio].join();
    if (fitting === this.fitting) return;
    this.fitting = fitting;
    this.body.classList.toggle("stacked", !beside);
    for (const face of this.faces) face.fit(beside ? half : width);
    this.aisle.changed = true;
    this.drawn = null;
  }

  paint() {
    for (const face of this.faces) face.paint(scheme, colour, focus.matches);
    this.aisle.changed = false;
  }

  update(rings) {
    const { aisle } = this;
    const own = rings.filter(([, slot]) => slot?.aisle === aisle).map(([kind, slot]) => [kind, slot.index]);
    if (this.cursor !== null) own.push(["chosen", this.cursor]);
    for (const face of this.faces) face.ring(own);
    if (!aisle.crane) return;
    this.showCrane(aisle.crane);
    show(this.foot, conveyors(aisle), forks(aisle.crane));
  }

  showCrane(crane) {
    const { name } = crane;
    const isAway = crane.aisle !== undefined && crane.aisle !== this.aisle.name;
    const { level, word } = condition(this.aisle);
    const { stores, retrievals, moves } = crane.queues;
    const figure = (number, what) => h("span", h("b", count(number)), ` ${what}`);
    this.node.dataset.level = level;
    this.node.classList.toggle("loaded", crane.fork !== null);
    this.node.classList.toggle("away", isAway);
    this.node.classList.toggle("unseen", !crane.online);
    show(
      this.head,
      h("h2", this.aisle.name),
      crane.aisle !== undefined && h("span.quiet", `Crane ${name}`),
      h(`span.state.${level}`, level ? sign(level) : null, sentence(word)),
      crane.fault_text ? h("b.doing.fault", { title: crane.fault_text }, crane.fault_text) : h("span.doing", isAway ? `In aisle ${crane.aisle}` : doing(crane)),
      h(
        "span.queues",
        figure(stores, "to store"),
        figure(retrievals, "to retrieve"),
        moves > 0 && figure(moves, "to move"),
        figure(crane.slots - crane.taken, "empty"),
      ),
      crane.paused
        ? quickOrder("Resume", "resume", { crane: name }, `Resumed ${name}.`)
        : quickOrder("Pause", "pause", { crane: name }, `Paused ${name}. A running cycle finishes.`),
      button(this.large ? "Shrink" : "Enlarge", () => (this.large = !this.large), "size"),
    );
  }

  moveCrane() {
    const { crane } = this.aisle;
    if (!crane || (crane === this.drawn && !(this.gliding && this.inSight))) return;
    const at = crane.column === null ? { ...this.aisle.stations[0] } : { column: crane.column, level: crane.level };
    const share = crane.leg ? Math.min(1, Math.max(0, steadyS() - crane.leg.began_s) / crane.leg.travel_s || 0) : 0;
    const eased = share * share * (3 - 2 * share);
    if (crane.leg) for (const axis of ["column", "level"]) at[axis] += eased * (crane.route[0][axis] - at[axis]);
    for (const face of this.faces) face.moveCrane(at, crane.route);
    this.drawn = crane;
    this.gliding = crane.leg?.travel_s > 0 && share < 1 && isLive();
  }
}

/** `level` is empty for a crane that can be given work. */
function condition({ crane }) {
  const sound = ["idle", "busy", "paused"].includes(crane.state);
  const stuck = site.alarms.items.some((alarm) => alarm.stops && alarm.subject === crane.name);
  const trouble = site.status.problems.no_broker ? "not heard" : sound ? stuck && "stuck" : crane.state;
  if (trouble) return { level: "stop", word: crane.paused ? `${trouble}, paused` : trouble };
  if (crane.paused) return { level: "pause", word: crane.command ? "pausing" : "paused" };
  return { level: "", word: crane.state };
}

/** Every crane at a glance, however many aisles are out of sight. */
export function showCranes() {
  const isHere = ({ name, crane }) => crane && (crane.aisle ?? name) === name;
  const known = [...site.aisles.values()].filter(isHere).map((aisle) => ({ aisle, ...condition(aisle) }));
  const goTo = (aisle) => {
    location.hash = "floor";
    dispatchEvent(new Event("hashchange"));
    views.find((view) => view.aisle === aisle).node.scrollIntoView({ block: "nearest" });
  };
  const chip = ({ aisle, level, word }) => button(level ? [sign(level), `${aisle.crane.name} ${word}`] : aisle.crane.name, () => goTo(aisle), `count.${level}`);
  const serving = `${known.filter(({ level }) => !level).length} of ${known.length} in service`;
  show(byId("cranes"), h("header", h("h2", "Cranes"), h("span.quiet", serving)), h("div.orders", known.map(chip)));
}

/** Each of several forks, with its load and its own pause. */
function forks({ name, forks = [] }) {
  const line = ({ load, paused, in_service }, i) => {
    const order = { crane: name, fork: i + 1 };
    return h(
      "span.fork",
      h("b", `Fork ${order.fork}`),
      !in_service && h(`span.state.${paused ? "pause" : "stop"}`, sign(paused ? "pause" : "stop"), paused ? "Paused" : "Failed"),
      h("span.carries", load ?? "empty"),
      paused
        ? quickOrder(`Resume fork ${order.fork}`, "resume", order, `Resumed fork ${order.fork} of ${name}.`)
        : quickOrder(`Pause fork ${order.fork}`, "pause", order, `Paused fork ${order.fork} of ${name}.`),
    );
  };
  return forks.length > 0 && h("div.forks", forks.map(line));
}

function doing({ command, fork, forks }) {
  const step = command?.steps[command.done];
  if (!step) return fork === null || forks ? "" : `${fork} is on the fork`;
  return { pick: `Fetching ${step.load} from `, drop: `Taking ${step.load} to `, move: "Moving to " }[step.do] + step.at;
}

function showTip(aisle, index, event) {
  const tip = byId("tip");
  tip.hidden = index === null || event.pointerType === "touch";
  if (tip.hidden) return;
  const cell = aisle.cells[index];
  const inS = aisle.leavesInS(index);
  const lines = [
    ...(cell?.loads.map(([id, sku]) => (sku === null ? id : `${id} · ${sku}`)) ?? ["Empty"]),
    { empty: "Empty", reserved: "On its way here", requested: "Requested", held: "On hold", staged: "Staged" }[cell?.use],
    ["stored", "staged"].includes(cell?.use) && !Number.isNaN(inS) && (inS > 0 ? `Expected to leave in ${duration(inS)}` : "Due to leave"),
    aisle.zones && `Zone ${aisle.zones[index]}`,
    cell?.blocked && `Blocked: ${cell.blocked}`,
  ];
  show(tip, h("b", aisle.slotName(index)), lines.filter(Boolean).map((line) => h("div", line)));
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 8)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 8)}px`;
}

const legend = (keys) => keys.map(([shade, label]) => h("span", h(`i.${shade}`), label));

/** The legend changes seldom, so that a colour keeps its meaning while it is being read. */
function chooseScheme() {
  const mode = document.querySelector("#shading :checked").value;
  const shaded = views.filter(({ aisle }) => aisle.departures).length;
  const purpose = [mode, shaded, site.status.policies.storage.name, focus.query, dark.matches].join("\n");
  const patienceMs = scheme?.blank ? 1000 : RETHINK_EVERY_MS;
  if (purpose === paintedFor && performance.now() - schemeAtMs < patienceMs) return;
  const next = schemes[mode]();
  if (!(next.blank && scheme?.blank && purpose === paintedFor)) for (const { aisle } of views) aisle.changed = true;
  [scheme, paintedFor, schemeAtMs, colours] = [next, purpose, performance.now(), new Map()];
  show(byId("legend"), legend(scheme.keys));
}

export function showRacks() {
  const aisles = [...site.aisles.values()];
  if (views[0]?.aisle !== aisles[0]) {
    views = aisles.map((aisle) => new AisleView(aisle));
    byId("aisles").replaceChildren(...views.map((view) => view.node));
    paintedFor = null;
    const lanes = aisles.some(({ depth }) => depth > 1) && "L2 and R2 are the back slots. ";
    show(byId("marks"), legend(Object.entries(MARKS)), h("span.quiet", lanes, "Between its reports, a crane is drawn where it should be."));
  }
  chooseScheme();
  const rings = site.alarms.items.map((alarm) => ["alarm", slotCalled(alarm.subject)]);
  rings.push(["chosen", focus.slot && slotCalled(focus.slot)]);
  for (const view of views) view.fit();
  for (const view of views) view.update(rings);
}

export function startRacks() {
  const shading = byId("shading");
  for (const input of shading.elements) input.checked ||= input.value === kept.shading;
  shading.onchange = (event) => (kept.shading = event.target.value);
  const frame = () => {
    requestAnimationFrame(frame);
    if (document.body.dataset.page !== "floor") return;
    // One rack a frame, so that the cranes never jerk.
    const due = views.filter((view) => view.aisle.changed);
    (due.find((view) => view.inSight) ?? due[0])?.paint();
    for (const view of views) view.moveCrane();
  };
  frame();
}
