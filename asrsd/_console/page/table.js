// A page that shows the daemon's answer to a form of filters, and a table that is one of those.

import { button, h, show, sign } from "./dom.js";
import { filledIn } from "./forms.js";
import { call, isLive } from "./link.js";
import { count } from "./words.js";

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
    if (answer instanceof Error) show(this.node, h("p.problem.empty", sign("warn"), answer.message));
    else this.draw(answer);
  }
}

/**
 * `controls` make the filters, and `listFor(filters)` gives the list that they ask for:
 * {path, query, label, empty, columns}. A column has {title, cell, sort?, kind?}.
 */
export class TablePage {
  constructor(node, controls, listFor) {
    this.listFor = listFor;
    this.form = h("form.filters", controls);
    this.body = h("div.listing");
    this.refresher = new Refresher(this.body, (signal) => this.load(signal), (page) => this.draw(page));
    this.order = {};
    this.starts = [0];
    this.form.onsubmit = (event) => event.preventDefault();
    this.form.oninput = (event) => this.restart(event.target.type === "search" ? TYPING_MS : 0);
    node.replaceChildren(h("section.panel.table", this.form, this.body));
  }

  get list() {
    const list = this.listFor(filledIn(this.form));
    const sortable = list.columns.some(({ sort }) => sort && sort === this.order.sort);
    return { ...list, query: { ...list.query, ...(sortable && this.order) } };
  }

  /** `filters` come from a link. Without any, the page is as it was left. */
  enter(filters) {
    if (!filters.size) return this.refresher.soon();
    this.form.reset();
    for (const [name, value] of filters) if (this.form.elements.namedItem(name)) this.form.elements.namedItem(name).value = value;
    this.restart();
  }

  tick() {
    this.refresher.tick();
  }

  restart(afterMs) {
    this.starts = [0];
    this.refresher.soon(afterMs);
  }

  async load(signal) {
    const { list } = this;
    return { list, ...(await call(`${list.path}?${new URLSearchParams({ ...list.query, start: this.starts.at(-1) })}`, undefined, signal)) };
  }

  turn(starts) {
    this.starts = starts;
    this.refresher.soon();
  }

  heading({ title, sort, kind = "" }) {
    const chosen = sort && sort === this.order.sort;
    const resort = () => {
      this.order = { sort, descending: sort === this.order.sort && !this.order.descending };
      this.restart();
    };
    const direction = chosen && (this.order.descending ? "descending" : "ascending");
    return h(`th.${kind}`, { scope: "col", "aria-sort": direction }, sort ? button(title, resort, "sort") : h("span", title));
  }

  draw({ list, rows, next, found, total }) {
    // The last rows of a later page have gone.
    if (!rows.length && this.starts.length > 1) return this.turn(this.starts.slice(0, -1));
    const row = (item) => h("tr", { "data-key": item.key }, list.columns.map(({ cell, kind = "" }) => h(`td.${kind}`, cell(item))));
    const first = this.starts.at(-1) + 1;
    const among = found < total ? ` found among ${count(total)}` : "";
    const where = found === undefined ? "Newest first" : `${count(first)} to ${count(first + rows.length - 1)} of ${count(found)}${among}`;
    const pager = (label, starts) => Object.assign(button(label, () => this.turn(starts())), { disabled: !starts() });
    const back = () => this.starts.length > 1 && this.starts.slice(0, -1);
    const on = () => next !== null && (this.starts.at(-1) === next ? this.starts : [...this.starts, next]);
    if (!rows.length) return show(this.body, h("p.empty.quiet", list.query.search || total ? "Nothing matches." : list.empty));
    show(
      this.body,
      h("div.scroller", h("table", { "aria-label": list.label }, h("thead", h("tr", list.columns.map((column) => this.heading(column)))), h("tbody", rows.map(row)))),
      h("footer", h("span.quiet", where), pager("Previous", back), pager("Next", on)),
    );
  }
}

export const searchBox = (label) =>
  h("input", { name: "search", type: "search", placeholder: label, "aria-label": label, maxlength: 200, autocomplete: "off", spellcheck: "false" });

/** A word in a frame, with a sign if it needs a person. */
export const tag = (text, level = "") => h(`span.tag.${level}`, level ? sign(level) : null, text);
