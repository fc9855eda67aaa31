// The page's copy of the daemon's board.

export const site = {
  name: null,
  aisles: new Map(),
  status: null,
  trend: null,
  alarms: { count: 0, items: [] },
};

class Aisle {
  constructor({ name, columns, levels, stations }) {
    Object.assign(this, { name, columns, levels, stations });
    /** By slot index: null if free, or {use, loads: [[id, product]], blocked}. */
    this.cells = new Array(2 * columns * levels).fill(null);
    this.crane = null;
    this.zones = null;
    this.departures = null;
    /** Whether its rack needs painting. */
    this.changed = true;
  }

  index(side, column, level) {
    return 2 * ((column - 1) * this.levels + level - 1) + side;
  }

  place(index) {
    const position = index >> 1;
    return { side: index % 2, column: Math.floor(position / this.levels) + 1, level: (position % this.levels) + 1 };
  }

  slotName(index) {
    const { side, column, level } = this.place(index);
    return `${this.name}-${"LR"[side]}-${String(column).padStart(3, "0")}-${String(level).padStart(2, "0")}`;
  }

  /** Seconds until the slot's load is expected to leave, or NaN. */
  leavesInS(index) {
    return this.departures ? this.departures.time + this.departures.aheadS[index] - site.status.time : NaN;
  }
}

export function slotCalled(name) {
  const [, prefix, side, column, level] = /^(.+)-([LR])-(\d+)-(\d+)$/i.exec(name) ?? [];
  const aisle = site.aisles.get(prefix) ?? site.aisles.get(prefix?.toUpperCase());
  if (!aisle || column < 1 || column > aisle.columns || level < 1 || level > aisle.levels) return null;
  return { aisle, index: aisle.index("LR".indexOf(side.toUpperCase()), +column, +level) };
}

export function eachLoad(visit) {
  for (const aisle of site.aisles.values()) {
    aisle.cells.forEach((cell, index) => {
      if (cell && cell.use !== "reserved") for (const [id, product] of cell.loads) visit(id, product, aisle, index);
    });
  }
}

let layout = null;

export function take(kind, picture, name, start) {
  const aisle = site.aisles.get(name);
  switch (kind) {
    case "site":
      if (layout === JSON.stringify(picture)) return;
      layout = JSON.stringify(picture);
      site.name = picture.name;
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
