// A bar chart over periods. The table below it has the same numbers, for those who cannot see it.

import { h, svg } from "./dom.js";

const [HEIGHT, LEFT, TOP, BOTTOM] = [150, 44, 8, 20];
const TICK_ROOM = 72;

/** The least of 1, 2, 4, 6, 8, 10, 20, … that reaches the value, so that its half is round too. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

/**
 * `series` has {name, shade, values}. They are stacked, except one with `mark`, which is a dash above each bar.
 * `ticks` and `names` label each period briefly and in full. The axis reaches `least` at least.
 */
export function chart({ title, unit, series, ticks, names, width, least = 2 }) {
  const bars = series.filter(({ mark }) => !mark);
  const heights = ticks.map((_, i) => bars.reduce((sum, { values }) => sum + (values[i] ?? 0), 0));
  const most = ceiling(Math.max(least, ...heights, ...series.flatMap(({ values }) => values.map((value) => value ?? 0))));
  const step = (width - LEFT) / ticks.length;
  const x = (i) => LEFT + (i + 0.15) * step;
  const y = (value) => TOP + (HEIGHT - TOP - BOTTOM) * (1 - value / most);
  const column = (name, i) => {
    let below = 0;
    const parts = series.map(({ shade, values, mark }) => {
      if (!values[i]) return null;
      const box = mark ? { y: y(values[i]) - 1, height: 2.5 } : { y: y((below += values[i])), height: Math.max(1, y(0) - y(values[i])) };
      return svg(`rect.${shade}`, { x: x(i), width: 0.7 * step, ...box });
    });
    const lines = series.map(({ name, values }) => `${name}: ${values[i] === null ? "none" : +values[i].toFixed(1)}`);
    return svg("g", svg("title", [name, ...lines].join("\n")), svg("rect.reach", { x: x(i) - 0.15 * step, y: TOP, width: step, height: y(0) - TOP }), parts);
  };
  const every = Math.ceil(TICK_ROOM / step);
  const tick = (text, i) => i % every === 1 % every && x(i) + 24 < width && svg("text", { x: x(i) + 0.35 * step, y: HEIGHT - 5 }, text);
  return h(
    "figure.panel.chart",
    h("figcaption", h("h2", title), h("span.quiet", unit), h("span.legend", series.map(({ name, shade }) => h("span", h(`i.${shade}`), name)))),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `${title}, in ${unit}` },
      [0, most / 2, most].map((value) => [
        svg(`path.${value ? "grid" : "base"}`, { d: `M${LEFT} ${y(value)}H${width}` }),
        svg("text.value", { x: LEFT - 7, y: y(value) + 3.5 }, value.toLocaleString("en")),
      ]),
      names.map(column),
      ticks.map(tick),
    ),
  );
}
