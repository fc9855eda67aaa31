// The conveyors' layout with its pallets. `layout.py` places the points, and `conveyors.py` tells the rest.

import { byId, h, show, sign, svg } from "./dom.js";
import { field, menu } from "./forms.js";
import { link } from "./link.js";
import { askedOrder } from "./orders.js";
import { look } from "./search.js";
import { site } from "./site.js";
import { plural } from "./words.js";

// A pallet's length on the page. It is longer across, as a label is.
const [ACROSS, DOWN] = [48, 24];
const [MARGIN_X, MARGIN_Y] = [90, 36];
const LETTERS = 6;
const LEAST_SCALE = 0.7;

const keyOf = (from, to) => JSON.stringify([from, to || ""]);
const called = (from, to) => (to ? `${from} to ${to}` : from);
const moved = ([x, y]) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
const part = ([a, b], share) => a.map((start, axis) => start + share * (b[axis] - start));
const short = (name) => ([...name].length > LETTERS ? `…${[...name].slice(1 - LETTERS).join("")}` : name);

/** What stays the same while pallets move: each point's place, and each segment's two ends. */
function planOf({ points, segments }, coordinates) {
  const at = new Map(Object.entries(coordinates).map(([name, [x, y]]) => [name, [MARGIN_X + ACROSS * x, MARGIN_Y + DOWN * y]]));
  const links = new Set(segments.map(([from, to]) => keyOf(from, to)));
  const bearings = new Map(points.map(({ name }) => [name, []]));
  const tracks = segments.map(([from, to, positions]) => {
    const [a, b] = [at.get(from), at.get(to)];
    const angle = Math.atan2(b[1] - a[1], b[0] - a[0]);
    bearings.get(from).push(angle);
    bearings.get(to).push(angle + Math.PI);
    // The two ways between the same points run side by side.
    const aside = links.has(keyOf(to, from)) ? 9 : 0;
    const ends = [a, b].map(([x, y]) => [x - aside * Math.sin(angle), y + aside * Math.cos(angle)]);
    return [keyOf(from, to), { from, to, positions, ends, angle }];
  });
  const size = [MARGIN_X, MARGIN_Y].map((margin, axis) => margin + Math.max(...[...at.values()].map((place) => place[axis])));
  return { coordinates, at, bearings, size, tracks: new Map(tracks), plcOf: new Map(points.map(({ name, plc }) => [name, plc])) };
}

/** The middle of the widest gap between a point's segments, which is where its name has room. */
function clearing(bearings) {
  const turn = 2 * Math.PI;
  const sorted = bearings.map((angle) => (angle + turn) % turn).sort((a, b) => a - b);
  const gaps = sorted.map((angle, i) => [(sorted[i + 1] ?? sorted[0] + turn) - angle, angle]);
  const [width, start] = gaps.sort((a, b) => b[0] - a[0])[0] ?? [0, 0];
  return start + width / 2;
}

const cross = (place) => svg("path.cross", { d: "M-5-5L5 5M5-5L-5 5", transform: moved(place) });

function track({ from, to, ends, angle }, state) {
  const middle = part(ends, 0.5);
  return svg(
    `g.track.${state}`,
    svg("title", [called(from, to), state].filter(Boolean).join(": ")),
    svg("path.belt", { d: `M${ends[0]}L${ends[1]}` }),
    ["stopped", "closed"].includes(state) ? cross(middle) : svg("path.arrow", { d: "M-2-3L2 0L-2 3", transform: `${moved(middle)} rotate(${(angle * 180) / Math.PI})` }),
  );
}

function point({ name, role }, state) {
  const angle = clearing(plan.bearings.get(name));
  const [x, y] = [Math.cos(angle), Math.sin(angle)];
  const anchor = Math.abs(x) < 0.5 ? "middle" : x > 0 ? "start" : "end";
  return svg(
    `g.point.${role ? "stop-at" : "junction"}.${state}`,
    { transform: moved(plan.at.get(name)) },
    svg("title", [name, state].filter(Boolean).join(": ")),
    role ? svg("rect", { x: -24, y: -11, width: 48, height: 22, rx: 4 }) : svg("circle", { r: 4 }),
    state === "closed" && cross([0, 0]),
    svg("text", { x: anchor === "middle" ? 0 : Math.sign(x) * (role ? 28 : 24), y: (anchor === "middle" ? 21 * Math.sign(y) : 16 * y) + 4, "text-anchor": anchor }, name, state === "closed" && ", closed"),
  );
}

function pallet({ id, at, towards, destination, doubtful, stray, label }, place) {
  const name = stray ? (label ?? "?") : id;
  const words = [stray ? `Unknown pallet ${label ?? "with no label read"}` : id, towards ? `between ${at} and ${towards}` : `at ${at}`, destination && destination !== at && `for ${destination}`, doubtful && "in doubt"];
  const said = words.filter(Boolean).join(", ");
  return svg(
    `g.pallet.${doubtful || stray ? "odd" : ""}`,
    { "data-key": id, transform: moved(place), role: "button", tabindex: 0, "aria-label": said },
    svg("title", said),
    svg("rect", { x: -21, y: -8, width: 42, height: 16, rx: 2 }),
    svg("text", { y: 3.5 }, short(doubtful ? `${name}?` : name)),
  );
}

/** No sensor says where in a segment a pallet is, so they are drawn in order, closed up to its end. */
function placed(pallets) {
  const queues = new Map();
  for (const each of pallets) {
    const key = keyOf(each.at, each.towards);
    queues.set(key, [...(queues.get(key) ?? []), each]);
  }
  const nodes = [...queues].flatMap(([key, queue]) => {
    const { ends, positions } = plan.tracks.get(key) ?? {};
    const places = 1 + Math.max(Math.min(positions, 8), queue.length);
    return queue.map((each, i) => pallet(each, ends ? part(ends, 1 - (i + 1) / places) : plan.at.get(each.at)));
  });
  return nodes.sort((a, b) => (a.dataset.key < b.dataset.key ? -1 : 1));
}

function closeOrder({ points, segments }) {
  const ways = [...points.filter(({ role }) => role).map(({ name }) => [name]), ...segments];
  return askedOrder("Close a way…", "close", {}, {
    title: "Take a station or a segment out of service",
    text: "No more pallets are sent that way. The conveyor does not stop, and those on their way may still come, so this is no lock-out.",
    verb: "Take out of service",
    inputs: () => field("Station or segment", menu("way", ways.map(([from, to], i) => [i, called(from, to)]))),
    read: ({ way }) => ({ point: ways[way][0], to: ways[way][1] }),
    done: "Closed.",
  });
}

const openOrder = ([from, to]) =>
  askedOrder(`Open ${called(from, to)}…`, "open", { point: from, ...(to && { to }) }, {
    title: `Open ${called(from, to)}`,
    text: "Pallets may move that way at once.",
    verb: "Open",
    done: "Opened.",
  });

let plan = null;
let drawn = [];

function drawing({ offline, stopped, closed, pallets }) {
  if (plan?.coordinates !== site.coordinates) plan = planOf(site.network, site.coordinates);
  const states = new Map([...closed.map((way) => [keyOf(...way), "closed"]), ...stopped.map((way) => [keyOf(...way), "stopped"])]);
  const stateOf = (from, to) => states.get(keyOf(from, to)) ?? (offline.includes(plan.plcOf.get(from)) ? "offline" : "");
  // A large layout scrolls, so that its names can still be read.
  const scale = Math.min(1, Math.max(LEAST_SCALE, (byId("conveyors").clientWidth - 30) / plan.size[0]));
  return svg(
    "svg",
    { viewBox: `0 0 ${plan.size.join(" ")}`, width: Math.floor(scale * plan.size[0]), height: Math.floor(scale * plan.size[1]) },
    svg("g", [...plan.tracks.values()].map((each) => track(each, stateOf(each.from, each.to)))),
    svg("g", site.network.points.map((each) => point(each, stateOf(each.name)))),
    svg("g", placed(pallets)),
  );
}

export function showConveyors() {
  const { network, coordinates, traffic } = site;
  const panel = byId("conveyors");
  panel.hidden = !network?.points.length || !traffic;
  if (panel.hidden) return;
  const now = [network, coordinates, traffic, link.who?.role, innerWidth];
  if (now.every((each, i) => each === drawn[i])) return;
  drawn = now;
  const doubts = traffic.pallets.filter(({ doubtful }) => doubtful).length;
  const problem = (level, text) => h("b.problem", sign(level), text);
  const head = h(
    "header",
    h("h2", "Conveyors"),
    h("span.quiet", plural(traffic.pallets.length, "pallet")),
    traffic.offline.map((name) => problem("stop", `${name} is offline`)),
    traffic.stopped.length > 0 && problem("warn", `${plural(traffic.stopped.length, "segment")} stopped`),
    doubts > 0 && problem("warn", `${doubts} in doubt`),
    h("span.orders", closeOrder(network), traffic.closed.map(openOrder)),
  );
  const isPlaced = coordinates && network.points.every(({ name }) => Object.hasOwn(coordinates, name));
  show(panel, head, h("div.plan", isPlaced ? drawing(traffic) : h("p.quiet", coordinates ? "This layout is too large to draw." : "Working out the layout…")));
}

export function startConveyors() {
  const open = (event) => {
    const id = event.target.closest(".pallet")?.dataset.key;
    if (id && (event.type === "click" || event.key === "Enter")) look(id);
  };
  for (const type of ["click", "keydown"]) byId("conveyors").addEventListener(type, open);
}
