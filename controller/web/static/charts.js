// Charts, by uPlot, and schedules, which are one strip for each unit.

import { byId, el, sized, svg } from "./dom.js";
import { clock, kw, tickLabel, ticks, weekdayClock } from "./format.js";

const style = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const charts = new Map();
const FONT = "12px system-ui, sans-serif";
const TICK_SPACE = 60;

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  charts.forEach((chart) => chart.redraw()));

const steps = uPlot.paths.stepped({ align: 1 });
export const straight = uPlot.paths.linear();
export const bars = (align) => uPlot.paths.bars({ size: [0.4, 22], align });

/** A series for `chart`. `colour` names a variable of the style sheet. */
export function series(label, colour, format, { opacity = "", ...options } = {}) {
  return {
    label,
    colour,
    stroke: () => style(colour),
    fill: opacity ? () => style(colour) + opacity : undefined,
    width: 2,
    paths: steps,
    points: { show: false },
    value: (_, value) => (value == null ? "" : format(value)),
    ...options,
  };
}

export const slotAxis = {
  value: weekdayClock,
  splits: (plot, _, start, end) => ticks(start, end, plot.bbox.width / uPlot.pxRatio / TICK_SPACE),
  label: tickLabel,
};

/**
 * Draws `data`, whose first row is x, in the element `id`. It is made anew when its series change.
 * Charts with a `now` share their cursor, and shade what lies after it.
 */
export function chart(id, data, x, allSeries, { height = 150, onPick, now } = {}) {
  const labels = JSON.stringify(allSeries.map(({ label }) => label));
  if (charts.get(id)?.labels === labels) return Object.assign(charts.get(id), { now }).setData(data);
  charts.get(id)?.watcher.disconnect();
  charts.get(id)?.destroy();
  const parent = byId(id);
  const axis = {
    font: FONT,
    stroke: () => style("faint"),
    grid: { stroke: () => style("rule"), width: 1 },
    ticks: { show: false },
  };
  const size = () => ({ width: parent.clientWidth, height });
  const options = {
    ...size(),
    padding: [8, 0, 0, 0],
    cursor: {
      y: false,
      drag: { x: false },
      points: { show: false },
      dataIdx: x.index ?? slotAt,
      sync: now ? { key: "course" } : undefined,
    },
    hooks: { drawClear: now ? [shadeThePlan] : [] },
    legend: { markers },
    scales: { x: { time: false, range: x.range }, y: { range: withZero } },
    series: [{ label: " ", value: (_, at) => (at == null ? "" : x.value(at)) }, ...allSeries],
    axes: [
      { ...axis, size: 26, splits: x.splits, values: (_, all) => all.map((at) => x.label(at)) },
      { ...axis, space: 22, size: () => parseInt(style("gutter")), values: (_, all) => all.map(axisNumber) },
    ],
  };
  const plot = new uPlot(options, data, parent);
  plot.over.addEventListener("click", () => onPick?.(plot.cursor.idx));
  const watcher = new ResizeObserver(() => parent.clientWidth && plot.setSize(size()));
  watcher.observe(parent);
  charts.set(id, Object.assign(plot, { labels, now, watcher }));
}

function shadeThePlan(plot) {
  const { ctx, bbox: { left, top, width, height } } = plot;
  const at = Math.min(Math.max(plot.valToPos(plot.now, "x", true), left), left + width);
  ctx.save();
  ctx.fillStyle = `${style("actual")}14`;
  ctx.fillRect(at, top, left + width - at, height);
  ctx.fillStyle = style("ink");
  ctx.fillRect(at, top, uPlot.pxRatio, height);
  ctx.restore();
}

// By variable, so that they follow a change between light and dark.
const markers = {
  stroke: (plot, i) => `var(--${plot.series[i].colour})`,
  fill: (plot, i) => `var(--${plot.series[i].colour})`,
  dash: (plot, i) => (plot.series[i].dash ? "dashed" : "solid"),
};

function axisNumber(value) {
  const notation = Math.abs(value) < 1e6 ? "standard" : "compact";
  return value.toLocaleString("en-US", { notation, maximumFractionDigits: 4 }).replace("-", "−");
}

const withZero = (_, least, most) =>
  uPlot.rangeNum(Math.min(least ?? 0, 0), Math.max(most ?? 1, 0), 0.1, true);

/** The slot under the pointer. The last point of a stepped series only closes its last slot. */
const slotAt = (plot, _, nearest, at) =>
  Math.max(Math.min(nearest - (plot.data[0][nearest] > at), plot.data[0].length - 2), 0);

/**
 * Rows of `{name, capacity, lines}` over `slots` of `[start, end]`. A line is `{kind, label, kw}`,
 * with null in the slots in which the unit is off.
 */
export function schedule(slots, rows, [start, end], width) {
  const share = (at) => (at - start) / (end - start);
  const marks = ticks(start, end, (width - parseInt(style("gutter"))) / TICK_SPACE);
  const grid = marks.map((at) => `M${1000 * share(at)} 0V100`).join("");
  const strips = rows.map(({ name, capacity, lines }) => {
    const words = lines.map((line) => `${line.label}: ${runsInWords(slots, line.kw)}`).join(". ");
    const paths = lines.map((line) =>
      svg("path", { class: line.kind, d: outline(slots, line.kw, capacity, share) }));
    const frame = { viewBox: "0 0 1000 100", preserveAspectRatio: "none", role: "img" };
    const title = svg("title", {}, `${name}, ${kw(capacity)}. ${words}`);
    const picture = svg("svg", frame, title, svg("path", { class: "grid", d: grid }), ...paths);
    return el("div.strip", el("span.name", name), picture);
  });
  const labels = marks.map((at) => sized(el("span", tickLabel(at)), "left", share(at)));
  return [...strips, el("div.strip", el("span"), el("div.ticks", labels))];
}

/** The runs of a unit, each as the indexes of its slots. A gap in the data ends a run. */
function runs(slots, output) {
  const found = [];
  output.forEach((value, i) => {
    if (value == null) return;
    if (output[i - 1] == null || slots[i - 1][1] !== slots[i][0]) found.push([]);
    found.at(-1).push(i);
  });
  return found;
}

function outline(slots, output, capacity, share) {
  const x = (at) => (1000 * share(at)).toFixed(1);
  // A unit that is on with no output still shows.
  const y = (value) => (88 - 82 * Math.min(value / capacity, 1)).toFixed(1);
  const step = (i) => `V${y(output[i])}H${x(slots[i][1])}`;
  return runs(slots, output)
    .map((run) => `M${x(slots[run[0]][0])} 100${run.map(step).join("")}V100`)
    .join("");
}

function runsInWords(slots, output) {
  const spans = runs(slots, output).map((run) =>
    `${clock(slots[run[0]][0])} to ${clock(slots[run.at(-1)][1])}`);
  return spans.length ? `on from ${spans.join(", ")}` : "off";
}
