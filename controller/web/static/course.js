// One chart, in panels on a shared axis: measured since midnight, and planned from the present slot.

import { get } from "./api.js";
import { chart, schedule, series, slotAxis, straight } from "./charts.js";
import { byId, el, show } from "./dom.js";
import { capital, kw, kwh, listed, number, price, site, sum, weekdayClock } from "./format.js";

let today = { slots: [] };

export async function refreshToday() {
  try {
    today = await get("today");
  } catch (error) {
    today = { slots: [], problem: `The history could not be read: ${error.message}.` };
  }
}

export function showCourse(status) {
  const { outlook, units, mode } = status;
  const planFrom = outlook.length ? Date.parse(outlook[0].start) : Infinity;
  const known = [...today.slots.filter(({ start }) => Date.parse(start) < planFrom), ...outlook];
  byId("panels").hidden = !known.length;
  const plan = mode === "shadow" ? "what the controller would do" : "the plan, made anew each slot";
  const legend = `Left of the line is what was measured. The shaded part is ${plan}.`;
  show("course-note", today.problem ?? (known.length ? legend : "Nothing is measured or planned yet."));
  if (!known.length) return;

  const slots = evenly(known, Date.parse(today.midnight ?? known[0].start));
  const times = [...slots.map(({ at }) => at), slots.at(-1).at + site.slot_minutes * 6e4];
  const draw = (id, lines, height) => chart(id, [times, ...lines.map((line) => points(line, slots))],
    slotAxis, lines.map((line) => series(line.label, line.colour, line.format, line.options)),
    { height, now: Date.parse(status.at) });
  const panels = {
    power: powerLines(status),
    heat: heatLines(status),
    level: levelLines(status),
    price: priceLines(status),
  };
  for (const [name, lines] of Object.entries(panels)) {
    if (byId(`${name}-part`)) byId(`${name}-part`).hidden = !lines.length;
    if (lines.length) draw(`${name}-panel`, lines, name === "power" ? 170 : 105);
  }
  show("price-title", `Price, ${site.currency}/kWh`);

  const spans = slots.map((_, i) => [times[i], times[i + 1]]);
  const rows = units.map(({ name, capacity_kw }) => ({
    name,
    capacity: capacity_kw,
    lines: [{ kind: "actual", label: "Output", kw: slots.map((slot) => own(slot.units_kw, name)) }],
  }));
  show("plan", schedule(spans, rows, [times[0], times.at(-1)], byId("plan").clientWidth));
  show("course-table", table(slots.filter(({ start }) => start), Object.values(panels).flat()));
}

/** A slot for each step of time from `first`, empty where nothing is known. */
function evenly(known, first) {
  const step = site.slot_minutes * 6e4;
  const byTime = new Map(known.map((slot) => [Date.parse(slot.start), slot]));
  const start = Math.min(first, ...byTime.keys());
  const length = Math.floor((Math.max(...byTime.keys()) - start) / step) + 1;
  return Array.from({ length }, (_, i) => ({ at: start + i * step, ...byTime.get(start + i * step) }));
}

/** A level belongs to its slot's end. A step needs a point there too, or it would not be drawn. */
function points({ of, options }, slots) {
  const values = slots.map((slot) => (slot.start ? of(slot) : null) ?? null);
  if (options.paths === straight) return [null, ...values];
  return [...values, null].map((value, i) => value ?? values[i - 1] ?? null);
}

const own = (table, name) => (table && Object.hasOwn(table, name) ? table[name] : null);
const line = (label, colour, format, of, options = {}) => ({ label, colour, format, of, options });
const AREA = { opacity: "33", width: 1 };
const DASHED = { dash: [5, 4] };

function powerLines({ signals, batteries, peak }) {
  const supplies = ["wind", "solar", "battery"].filter((name) => signals[name]);
  return [
    line("Units", "actual", kw, (slot) => slot.generated_kw, AREA),
    line("Load", "load", kw, (slot) => slot.load_kw),
    supplies.length && line(capital(listed(supplies)), "wind", kw, (slot) => slot.wind_kw),
    batteries.length && line("Discharge", "battery", kw, (slot) => sum(Object.values(slot.batteries_kw))),
    line("Import", "bought", kw, (slot) => slot.grid_kw),
    peak && line("Billed peak", "bad", kw, (slot) => ("peak_kw" in slot ? slot.peak_kw : peak.billed_kw), { ...DASHED, width: 1.5 }),
  ].filter(Boolean);
}

const heatLines = ({ signals }) => (signals.heat ? [
  line("Heat made", "actual", kw, (slot) => slot.heat_made_kw, AREA),
  line("Heat demand", "heat", kw, (slot) => slot.heat_kw),
] : []);

const levelLines = ({ store, batteries }) => [
  store && line("Heat store", "store", kwh, (slot) => slot.store_kwh, { paths: straight }),
  ...batteries.map(({ name }, i) =>
    line(name, "battery", kwh, (slot) => own(slot.batteries_kwh, name), { paths: straight, ...(i % 2 && DASHED) })),
].filter(Boolean);

const priceLines = ({ export_price_per_kwh }) => [
  line("Buying", "ink", price, (slot) => (slot.price_published ? slot.price_per_kwh : null)),
  line("Forecast", "faint", price, (slot) => (slot.price_published ? null : slot.price_per_kwh), DASHED),
  export_price_per_kwh != null && line("Selling", "wind", price, (slot) => slot.export_price_per_kwh),
].filter(Boolean);

function table(slots, lines) {
  const cells = (slot) => [
    ...lines.map(({ of, format }) => (of(slot) == null ? "–" : format(of(slot)))),
    number(Object.keys(slot.units_kw).length),
  ];
  return el("table.figures",
    el("thead", el("tr", ["Slot", ...lines.map(({ label }) => label), "Units on"].map((title) => el("th", title)))),
    el("tbody", slots.map((slot) =>
      el("tr", el("th", weekdayClock(slot.start)), cells(slot).map((cell) => el("td", cell))))));
}
