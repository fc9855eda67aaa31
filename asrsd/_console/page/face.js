// One side of an aisle, at one depth: the slots on a canvas, and the crane above them in SVG, so that moving it paints nothing.

import { h, show, svg } from "./dom.js";

const LEFT = 20;
const TOP = 6;
const BOTTOM = 20;
const WIDEST = 8000;
const STATION_REACH = 2;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Face {
  constructor(aisle, side, depth) {
    Object.assign(this, { aisle, side, depth });
    this.slots = [...aisle.cells.keys()].filter((index) => this.has(index));
    const columns = aisle.stations.map((station) => station.column);
    // A station far from the rack is drawn beside it.
    this.first = Math.max(Math.min(1, ...columns), 1 - STATION_REACH);
    this.last = Math.min(Math.max(aisle.columns, ...columns), aisle.columns + STATION_REACH);
    this.canvas = h("canvas");
    this.scale = svg("g.scale");
    this.marks = svg("g");
    this.route = svg("path.route");
    this.mast = svg("g.mast");
    this.carriage = svg("g.carriage");
    this.overlay = svg("svg", this.scale, this.marks, this.route, this.mast, this.carriage);
    const label = `${side ? "Right" : "Left"} face of ${aisle.name}${depth === 2 ? ", back slots" : ""}`;
    this.node = h("div.face", { role: "img", "aria-label": label, tabindex: 0 }, this.canvas, this.overlay);
  }

  has(index) {
    const { side, depth } = this.aisle.place(index);
    return side === this.side && depth === this.depth;
  }

  get span() {
    return this.last - this.first + 1;
  }

  /** Cells are whole device pixels, which keeps thin gaps even. */
  fit(width) {
    const ratio = devicePixelRatio;
    const whole = (length) => Math.max(1, Math.floor(length * ratio)) / ratio;
    this.w = whole(Math.min(clamp((width - LEFT - 2) / this.span, 3, 36), WIDEST / this.span));
    this.h = whole(Math.min(clamp(this.w * 1.1, 5, 26), WIDEST / this.aisle.levels));
    this.gap = whole(this.w < 10 ? 1 : 2) * (this.w >= 3);
    this.floor = TOP + this.aisle.levels * this.h;
    const size = { width: Math.ceil(LEFT + this.span * this.w + 2), height: Math.ceil(this.floor + BOTTOM) };
    for (const [name, length] of Object.entries(size)) {
      this.canvas[name] = Math.round(length * ratio);
      this.canvas.style[name] = `${this.canvas[name] / ratio}px`;
      this.overlay.setAttribute(name, length);
    }
    this.drawScale();
    const [w, high] = [Math.max(this.w, 8) + 3, Math.max(this.h, 8) + 3];
    const mast = `M${-w / 2} 1V${this.floor + 1}m-4 0h${w + 8}`;
    show(this.mast, svg("path.halo", { d: mast }), svg("path", { d: mast }));
    show(
      this.carriage,
      svg("rect.frame", { x: -w / 2, y: -high / 2, width: w, height: high, rx: 2 }),
      svg("rect.cargo", { x: 3 - w / 2, y: 3 - high / 2, width: w - 6, height: high - 6, rx: 1 }),
    );
  }

  x(column) {
    return LEFT + (clamp(column, this.first, this.last) - this.first + 0.5) * this.w;
  }

  y(level) {
    return this.floor - (clamp(level, 1, this.aisle.levels) - 0.5) * this.h;
  }

  slotAt(event) {
    const box = this.canvas.getBoundingClientRect();
    const column = this.first + Math.floor((event.clientX - box.left - LEFT) / this.w);
    const level = Math.ceil((this.floor - (event.clientY - box.top)) / this.h);
    return this.aisle.index(this.side, column, level, this.depth);
  }

  /** The next slot in a direction, across any gap. At the edge it is the same slot. */
  neighbour(index, columns, levels) {
    const { column, level } = this.aisle.place(index);
    for (let far = 1; far <= Math.max(this.aisle.columns, this.aisle.levels); far++) {
      const found = this.aisle.index(this.side, column + far * columns, level + far * levels, this.depth);
      if (found !== null) return found;
    }
    return index;
  }

  pointOf(index) {
    const [{ column, level }, box] = [this.aisle.place(index), this.canvas.getBoundingClientRect()];
    return { clientX: box.left + this.x(column), clientY: box.top + this.y(level) };
  }

  drawScale() {
    const { aisle } = this;
    const every = (room, size) => [1, 2, 5, 10, 20, 50, 100, 500].find((step) => step * size >= room);
    const ticks = (most, step) => Array.from({ length: Math.floor(most / step) }, (_, i) => (i + 1) * step);
    const names = new Map();
    for (const { name, column } of aisle.stations) {
      names.set(this.x(column), [...(names.get(this.x(column)) ?? []), name.slice(aisle.name.length + 1)]);
    }
    const isClear = (x) => [...names.keys()].every((taken) => Math.abs(taken - x) > 30);
    const below = this.floor + 15;
    show(
      this.scale,
      svg("path.rail", { d: `M${LEFT} ${this.floor + 1.5}h${this.span * this.w}` }),
      ticks(aisle.levels, every(24, this.h))
        .filter((level) => this.y(level) > TOP + 14)
        .map((level) => svg("text.level", { x: LEFT - 8, y: this.y(level) + 3 }, level)),
      svg("text.side", { x: 1, y: TOP + 9 }, "LR"[this.side] + (this.depth === 2 ? "2" : "")),
      ticks(aisle.columns, every(48, this.w))
        .filter((column) => isClear(this.x(column)))
        .map((column) => svg("text", { x: this.x(column), y: below }, column)),
      aisle.stations.map((station) => this.box("rect.station", station, -1)),
      [...names].map(([x, here]) =>
        svg(`text.name.${x >= this.x(aisle.columns) ? "last" : ""}`, { x, y: below }, here.join("/")),
      ),
    );
  }

  box(selector, { column, level }, grow) {
    const [width, height] = [this.w + 2 * grow, this.h + 2 * grow];
    return svg(selector, { x: this.x(column) - width / 2, y: this.y(level) - height / 2, width, height, rx: 2 });
  }

  /** `colour` turns a shade's name into a colour. Loads that `matches` refuses are faded. */
  paint(scheme, colour, matches) {
    const { aisle, gap } = this;
    const pen = this.canvas.getContext("2d");
    const [w, high] = [this.w - gap, this.h - gap];
    const snap = (length) => Math.round(length * devicePixelRatio) / devicePixelRatio;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.canvas.width / devicePixelRatio, this.canvas.height / devicePixelRatio);
    for (const index of this.slots) {
      const cell = aisle.cells[index];
      const { column, level } = aisle.place(index);
      const [x, y] = [snap(this.x(column) - w / 2), snap(this.y(level) - high / 2)];
      const loaded = cell?.loads.length > 0 && cell.use !== "reserved";
      const shaded = loaded || scheme.tintsFreeSlots;
      pen.globalAlpha = shaded && (!loaded || (matches && !matches(cell))) ? 0.18 : 1;
      pen.fillStyle = colour(shaded ? scheme.shade(aisle, index) : "free");
      pen.fillRect(x, y, w, high);
      pen.globalAlpha = 1;
      if (cell && (cell.use !== "stored" || cell.blocked)) paintUse(pen, cell, colour, x, y, w, high);
    }
  }

  /** `rings` has ["alarm" or "chosen", slot index]. */
  ring(rings) {
    const own = rings.filter(([, index]) => this.has(index));
    const ring = ([kind, index]) => {
      const place = this.aisle.place(index);
      const round = { cx: this.x(place.column), cy: this.y(place.level), r: Math.hypot(this.w, this.h) / 2 + 3 };
      return kind === "alarm" ? this.box("rect.ring.alarm", place, 2.5) : svg("circle.ring.chosen", round);
    };
    show(this.marks, own.map(ring));
  }

  moveCrane(at, route) {
    const [x, y] = [this.x(at.column), this.y(at.level)];
    this.mast.setAttribute("transform", `translate(${x} 0)`);
    this.carriage.setAttribute("transform", `translate(${x} ${y})`);
    const next = route[0];
    const isHere = next && (!next.side || (next.side === "LR"[this.side] && next.depth === this.depth));
    const [toX, toY] = isHere ? [this.x(next.column), this.y(next.level)] : [];
    const target = `m${-this.w / 2} ${-this.h / 2}h${this.w}v${this.h}h${-this.w}z`;
    this.route.setAttribute("d", isHere ? `M${x} ${y}L${toX} ${toY}${target}` : "");
  }
}

function paintUse(pen, cell, colour, x, y, w, high) {
  const stroke = (name, width) => {
    pen.strokeStyle = colour(name);
    pen.lineWidth = width;
    pen.stroke();
  };
  pen.beginPath();
  if (cell.use === "reserved") {
    pen.rect(x + 0.75, y + 0.75, w - 1.5, high - 1.5);
    stroke("ramp-1", 1.5);
  } else if (cell.use === "requested") {
    pen.arc(x + w / 2, y + high / 2, Math.max(1.5, Math.min(w, high) / 4), 0, 2 * Math.PI);
    pen.fillStyle = colour("panel");
    pen.fill();
    stroke("ink", w < 8 ? 0.5 : 1);
  } else if (cell.use === "held" || cell.use === "staged") {
    const corners = cell.use === "held" ? [[1, 4], [9, 4], [9, 6.2], [1, 6.2]] : [[2, 5], [7.5, 2], [7.5, 8]];
    for (const [across, down] of corners) pen.lineTo(x + (across * w) / 10, y + (down * high) / 10);
    pen.closePath();
    pen.fillStyle = colour("panel");
    pen.fill();
    stroke("ink", w < 8 ? 0.5 : 0.8);
  }
  if (cell.blocked) {
    pen.beginPath();
    pen.moveTo(x + 1, y + 1);
    pen.lineTo(x + w - 1, y + high - 1);
    pen.moveTo(x + w - 1, y + 1);
    pen.lineTo(x + 1, y + high - 1);
    if (w >= 8) stroke("panel", 3.5);
    stroke("ink", w < 8 ? 1 : 1.5);
  }
}
