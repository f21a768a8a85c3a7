// Ahead: prices, forecasts and the planned schedule.

import { chart, schedule, series, slotAxis } from "./charts.js";
import { byId, el, show } from "./dom.js";
import { capital, kw, listed, number, price, site, sum, weekdayClock } from "./format.js";

export function showAhead({ outlook, units, signals, mode }) {
  byId("outlook").hidden = !outlook.length;
  if (!outlook.length) return show("next", "There is no plan at the moment.");
  const slots = outlook.map(({ start }) => [0, site.slot_minutes * 6e4].map((ms) => Date.parse(start) + ms));
  const span = [slots[0][0], slots.at(-1)[1]];
  const times = [...slots.map(([start]) => start), span[1]];
  const closed = [...outlook, outlook.at(-1)];
  show("next", mode === "shadow" && "This is what it would do if it were in control. ", nextChange(outlook, span[1]));

  show("price-title", `Grid price, ${site.currency}/kWh`);
  // A step needs a point at its end too, so the two series share the one where they meet.
  const prices = (published) => closed.map((slot, i) =>
    [slot, closed[i - 1]].find((each) => each?.price_published === published)?.price_per_kwh ?? null);
  chart("prices", [times, prices(true), prices(false)], slotAxis, [
    series("Published", "ink", price, { opacity: "14" }),
    series("Forecast", "faint", price, { dash: [5, 4] }),
  ], { height: 130 });

  const supplies = ["wind", "solar", "battery"].filter((name) => signals[name]);
  const lines = [
    ["Load", "load"],
    supplies.length && [capital(listed(supplies)), "wind"],
    signals.heat && ["Heat", "heat"],
  ].filter(Boolean);
  chart("forecast", [times, ...lines.map(([, name]) => closed.map((slot) => slot[`${name}_kw`]))],
    slotAxis, lines.map(([label, name]) => series(label, name, kw)));

  const rows = units.map(({ name, capacity_kw }) => ({
    name,
    capacity: capacity_kw,
    lines: [{ kind: "actual", label: "Planned", kw: outlook.map((slot) => planned(slot, name)) }],
  }));
  show("plan", schedule(slots, rows, span, byId("plan").clientWidth));
  show("outlook-table", table(outlook, lines));
}

const planned = (slot, name) => (Object.hasOwn(slot.units_kw, name) ? slot.units_kw[name] : null);

function nextChange(outlook, end) {
  const only = (a, b) => Object.keys(a.units_kw).filter((name) => planned(b, name) === null);
  for (const [i, slot] of outlook.slice(1).entries()) {
    const changes = [[only(slot, outlook[i]), "start"], [only(outlook[i], slot), "stop"]]
      .filter(([names]) => names.length)
      .map(([names, verb]) => `${listed(names)} ${verb}${names.length === 1 ? "s" : ""}`);
    if (changes.length) return `Next change, ${weekdayClock(slot.start)}: ${changes.join("; ")}.`;
  }
  return `No start or stop is planned before ${weekdayClock(end)}.`;
}

function table(outlook, lines) {
  const titles = ["Slot", "Price", ...lines.map(([label]) => `${label}, kW`), "Units on", "Output, kW"];
  const row = (slot) => [
    price(slot.price_per_kwh) + (slot.price_published ? "" : " (forecast)"),
    ...lines.map(([, name]) => number(slot[`${name}_kw`])),
    number(Object.keys(slot.units_kw).length),
    number(sum(Object.values(slot.units_kw))),
  ];
  return el("table.figures",
    el("thead", el("tr", titles.map((title) => el("th", title)))),
    el("tbody", outlook.map((slot) =>
      el("tr", el("th", weekdayClock(slot.start)), row(slot).map((cell) => el("td", cell))))));
}
