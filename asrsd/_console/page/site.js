// The page's copy of the daemon's board.

import { menu } from "./forms.js";
import { useSiteZone } from "./words.js";

/** An aisle of this crane: the one that it works in, if it serves several. */
export const aisleOfCrane = (name) => [...site.aisles.values()].find((aisle) => aisle.crane?.name === name && (aisle.crane.aisle ?? aisle.name) === aisle.name);

export const site = {
  name: null,
  shifts: [],
  aisles: new Map(),
  network: null,
  coordinates: null,
  traffic: null,
  status: null,
  trend: null,
  alarms: { count: 0, items: [] },
};

const placeKey = ({ side, column, level, depth }) => `${side} ${column} ${level} ${depth}`;

class Aisle {
  /** `listed` has [name, side, column, level, depth] for each slot, unless the rack is a full grid. */
  constructor({ name, columns, levels, depth = 1, stations, listed }) {
    Object.assign(this, { name, columns, levels, depth, stations });
    this.listed = listed?.map(([name, side, column, level, depth]) => ({ name, side, column, level, depth }));
    this.byPlace = listed && new Map(this.listed.map((slot, index) => [placeKey(slot), index]));
    this.byName = listed && new Map(this.listed.map((slot, index) => [slot.name, index]));
    this.byUpperName = listed && new Map(this.listed.map((slot, index) => [slot.name.toUpperCase(), index]));
    /** By slot index: null if free, or {use, loads: [[id, product]], blocked}. */
    this.cells = new Array(listed?.length ?? 2 * columns * levels * depth).fill(null);
    this.crane = null;
    this.zones = null;
    this.departures = null;
    /** Whether its rack needs painting. */
    this.changed = true;
  }

  /** Null where the rack has no slot. */
  index(side, column, level, depth) {
    if (this.listed) return this.byPlace.get(placeKey({ side, column, level, depth })) ?? null;
    if (column < 1 || column > this.columns || level < 1 || level > this.levels || depth > this.depth) return null;
    return 2 * (((depth - 1) * this.columns + column - 1) * this.levels + level - 1) + side;
  }

  place(index) {
    if (this.listed) return this.listed[index];
    const position = index >> 1;
    const upright = Math.floor(position / this.levels);
    const [column, depth] = [(upright % this.columns) + 1, Math.floor(upright / this.columns) + 1];
    return { side: index % 2, column, level: (position % this.levels) + 1, depth };
  }

  slotName(index) {
    const { name, side, column, level, depth } = this.place(index);
    const numbers = `${String(column).padStart(3, "0")}-${String(level).padStart(2, "0")}`;
    return name ?? `${this.name}-${"LR"[side]}-${numbers}${depth === 1 ? "" : `-${depth}`}`;
  }

  /** The other slot of a double-deep lane, or null. */
  laneMate(index) {
    const { side, column, level, depth } = this.place(index);
    return this.index(side, column, level, 3 - depth);
  }

  /** Seconds until the slot's load is expected to leave, or NaN. */
  leavesInS(index) {
    return this.departures ? this.departures.time + this.departures.aheadS[index] - site.status.time : NaN;
  }
}

export function slotCalled(name) {
  for (const [names, key] of [["byName", name], ["byUpperName", name.toUpperCase()]]) {
    for (const aisle of site.aisles.values()) if (aisle[names]?.has(key)) return { aisle, index: aisle[names].get(key) };
  }
  const [, prefix, side, column, level, depth = 1] = /^(.+)-([LR])-(\d+)-(\d+)(?:-(2))?$/i.exec(name) ?? [];
  const aisle = site.aisles.get(prefix) ?? site.aisles.get(prefix?.toUpperCase());
  if (!aisle || aisle.listed) return null;
  const index = aisle.index("LR".indexOf(side.toUpperCase()), +column, +level, +depth);
  return index === null ? null : { aisle, index };
}

export function eachLoad(visit) {
  for (const aisle of site.aisles.values()) {
    aisle.cells.forEach((cell, index) => {
      if (cell && cell.use !== "reserved") for (const [id, product] of cell.loads) visit(id, product, aisle, index);
    });
  }
}

export const aisleMenu = () =>
  menu("aisle", [["", "All aisles"], ...[...site.aisles.keys()].map((name) => [name, name])], { "aria-label": "Aisle" });

let layout = null;

export function take(kind, picture, name, start) {
  const aisle = site.aisles.get(name);
  switch (kind) {
    case "site":
      if (layout === JSON.stringify(picture)) return;
      layout = JSON.stringify(picture);
      site.name = picture.name;
      site.shifts = picture.shifts;
      Object.assign(site, { network: picture.network, coordinates: null, traffic: null });
      useSiteZone(picture.zone);
      site.aisles = new Map(picture.aisles.map((fields) => [fields.name, new Aisle(fields)]));
      return;
    case "crane":
      aisle.crane = picture;
      return;
    case "slots":
      picture.forEach((cell, i) => {
        aisle.cells[start + i] = cell ? { use: cell[0], loads: cell[1], blocked: cell[2] } : null;
      });
      break;
    case "zones":
      aisle.zones = picture;
      break;
    case "departures": {
      const bytes = Uint8Array.from(atob(picture.ahead_s), (letter) => letter.charCodeAt(0));
      aisle.departures = { time: picture.time, aheadS: new Float32Array(bytes.buffer) };
      break;
    }
    default:
      site[kind] = picture;
      return;
  }
  aisle.changed = true;
}
