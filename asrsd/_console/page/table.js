// A page that shows the daemon's answer to a form of filters, and a table that is one of those.

import { button, h, show, sign } from "./dom.js";
import { filledIn } from "./forms.js";
import { call, isLive } from "./link.js";
import { count, zones } from "./words.js";

const TYPING_MS = 200;
// A page rests this many times as long as an answer took, so that many viewers cost the daemon little.
const REST = 300;
// The cost of a live table goes by its size, which a slow network does not distort.
const ROW_COSTS_MS = 0.003;

/** `load` gives a promise, and `draw` shows what it brings. An answer that has been overtaken is dropped. */
export class Refresher {
  constructor(node, load, draw, { leastMs = 2000, mostMs = 30_000 } = {}) {
    Object.assign(this, { node, load, draw, leastMs, mostMs, dueMs: 0, asking: null });
    addEventListener("outdated", () => this.soon());
  }

  soon(afterMs = 0) {
    this.asking?.abort();
    this.asking = null;
    this.dueMs = performance.now() + afterMs;
  }

  /** Call this often while the page is in sight. */
  async tick() {
    const beganMs = performance.now();
    if (this.asking || beganMs < this.dueMs || !isLive()) return;
    const asking = (this.asking = new AbortController());
    const slow = setTimeout(() => (this.node.ariaBusy = "true"), 400);
    const answer = await this.load(asking.signal).catch((error) => error);
    clearTimeout(slow);
    if (asking.signal.aborted) return;
    this.asking = null;
    this.node.ariaBusy = "false";
    const costMs = answer.total === undefined ? performance.now() - beganMs : answer.total * ROW_COSTS_MS;
    this.dueMs = performance.now() + Math.min(this.mostMs, Math.max(this.leastMs, REST * costMs));
    if (!(answer instanceof Error)) return this.draw(answer);
    this.node.parentElement.hidden = false;
    show(this.node, h("p.problem.empty", sign("warn"), answer.message));
  }
}

/** A button that keeps the keyboard's focus when it has nothing more to do. */
export const pager = (label, act) => h("button", { type: "button", onclick: () => act?.(), "aria-disabled": !act && "true" }, label);

const isFiltered = ({ query }) => ["search", "first_day", "last_day"].some((name) => query[name]);

/** A list, a page at a time. `listNow` gives {path, query, label, empty, columns}. A column has {title, cell, sort?, kind?}. */
export class Listing {
  /** `changed` is called when it has been sorted or paged, and `drawn` with each answer. */
  constructor(listNow, changed, drawn = () => {}) {
    Object.assign(this, { listNow, changed, drawn, order: {}, starts: [0], node: h("div.listing") });
    this.refresher = new Refresher(this.node, (signal) => this.load(signal), (page) => this.draw(page));
  }

  get list() {
    const list = this.listNow();
    const sortable = list.columns.some(({ sort }) => sort && sort === this.order.sort);
    return { ...list, query: { ...list.query, ...(sortable && this.order), zone: zones.own } };
  }

  /** Its order and page, for the address. `prefix` sets several lists on one page apart. */
  state(prefix = "") {
    const { sort, descending } = this.order;
    const state = { sort, descending: descending && "true", pages: this.starts.slice(1).join("-") };
    return Object.fromEntries(Object.entries(state).filter(([, value]) => value).map(([name, value]) => [prefix + name, value]));
  }

  restore(filters, prefix = "") {
    this.order = filters.has(`${prefix}sort`) ? { sort: filters.get(`${prefix}sort`), descending: filters.has(`${prefix}descending`) } : {};
    this.turn([0, ...(filters.get(`${prefix}pages`)?.match(/\d+/g) ?? []).map(Number)]);
  }

  turn(starts, afterMs) {
    this.starts = starts;
    this.refresher.soon(afterMs);
    this.changed();
  }

  async load(signal) {
    const { list } = this;
    // A search may read the whole past, and is then seldom repeated.
    this.refresher.mostMs = isFiltered(list) ? 600_000 : 30_000;
    return { list, ...(await call(`${list.path}?${new URLSearchParams({ ...list.query, start: this.starts.at(-1) })}`, undefined, signal)) };
  }

  heading({ title, sort, kind = "" }) {
    const chosen = sort && sort === this.order.sort;
    const resort = () => {
      this.order = { sort, descending: sort === this.order.sort && !this.order.descending };
      this.turn([0]);
    };
    const direction = chosen && (this.order.descending ? "descending" : "ascending");
    return h(`th.${kind}`, { scope: "col", "aria-sort": direction }, sort ? button(title, resort, "sort") : h("span", title));
  }

  draw(page) {
    const { list, rows, next, found, total } = page;
    // The last rows of a later page have gone.
    if (!rows.length && this.starts.length > 1) return this.turn(this.starts.slice(0, -1));
    this.drawn(page);
    const row = (item) => h("tr", { "data-key": item.key }, list.columns.map(({ cell, kind = "" }) => h(`td.${kind}`, cell(item))));
    const first = this.starts.at(-1) + 1;
    const among = found < total ? ` found among ${count(total)}` : "";
    const where = found === undefined ? "Newest first" : `${count(first)} to ${count(first + rows.length - 1)} of ${count(found)}${among}`;
    const back = () => this.starts.length > 1 && this.turn(this.starts.slice(0, -1));
    const on = () => this.starts.at(-1) !== next && this.turn([...this.starts, next]);
    if (!rows.length) return show(this.node, h("p.empty.quiet", isFiltered(list) || total ? "Nothing matches." : list.empty));
    show(
      this.node,
      h("div.scroller", h("table", { "aria-label": list.label }, h("thead", h("tr", list.columns.map((column) => this.heading(column)))), h("tbody", rows.map(row)))),
      h("footer", h("span.quiet", where), pager("Previous", this.starts.length > 1 ? back : null), pager("Next", next === null ? null : on)),
    );
  }
}

/** A form of filters. `changed` is given how long to wait for more typing. */
export function filterForm(controls, changed) {
  const form = h("form.filters", controls);
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = (event) => changed(event.target.type === "search" ? TYPING_MS : 0);
  return form;
}

export function fill(form, filters) {
  form.reset();
  for (const [name, value] of filters) if (form.elements.namedItem(name)) form.elements.namedItem(name).value = value;
}

/** A page of one list. `controls` make the filters, and `listFor(filters)` gives the list that they ask for. */
export function tablePage(node, remember, controls, listFor) {
  const form = filterForm(controls, (afterMs) => listing.turn([0], afterMs));
  const listing = new Listing(() => listFor(filledIn(form)), () => remember({ ...filledIn(form), ...listing.state() }));
  node.replaceChildren(h("section.panel.table", form, listing.node));
  const enter = (filters) => {
    fill(form, filters);
    listing.restore(filters);
  };
  return { enter, tick: () => listing.refresher.tick(), listing };
}

export const dayBoxes = (from = "From") => [[from, "first_day"], ["to", "last_day"]].map(([label, name]) => h("label", label, h("input", { name, type: "date" })));

export const searchBox = (label) =>
  h("input", { name: "search", type: "search", placeholder: label, "aria-label": label, maxlength: 200, autocomplete: "off", spellcheck: "false" });

/** A word in a frame, with a sign if it needs a person. */
export const tag = (text, level = "") => h(`span.tag.${level}`, level ? sign(level) : null, text);
