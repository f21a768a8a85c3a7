// Where power and heat come from and go to, now.

import { byId, el, key, show, sized } from "./dom.js";
import { kw, percent, sum } from "./format.js";

export function showFlows(status) {
  show("power", flows(...powerFlows(status)));
  show("heat", flows(...heatFlows(status)));
  byId("heat-card").hidden = !status.signals.heat;
}

// In the flows, null is a value that is unknown, and undefined one that the site does not have.
const total = (values) => (values.includes(null) ? null : sum(values.map((value) => value ?? 0)));
const part = (value, sign) => (value == null ? value : Math.max(sign * value, 0));
const minus = (value) => (value == null ? value : -value);


function fromKind(units, kind, field) {
  const ofKind = units.filter((unit) => unit.kind === kind);
  return ofKind.length ? total(ofKind.map((unit) => unit[field])) : undefined;
}

function powerFlows({ signals, units, batteries }) {
  const [load, wind, solar] = ["load", "wind", "solar"].map((name) => signals[name]?.value);
  const stored = [signals.battery?.value, ...batteries.map((each) => each.power_kw)];
  const battery = stored.some((value) => value !== undefined) ? total(stored) : undefined;
  const [made, heaters] = ["generator", "heater"].map((kind) => fromKind(units, kind, "power_kw"));
  const grid = signals.grid
    ? signals.grid.value
    : total([load ?? null, ...[made, heaters, wind, solar, battery].map(minus)]);
  const calculated = signals.grid ? "" : " (calculated)";
  const sources = [
    ["Units", "actual", made],
    ["Wind", "wind", wind],
    ["Solar", "solar", solar],
    ["Battery", "battery", part(battery, 1)],
    [`Grid${calculated}`, "bought", part(grid, 1)],
  ];
  const uses = [
    ["Load", "load", load ?? null],
    ["Heaters", "heater", part(heaters, -1)],
    ["Charging", "battery", part(battery, -1) || undefined],
    [`Export${calculated}`, "bought", part(grid, -1) || undefined],
  ];
  return [sources, uses];
}

/** The store takes a surplus until it is full, and covers a shortfall until it is empty. */
function heatFlows({ signals, units, store }) {
  const demand = signals.heat?.value ?? null;
  const [recovered, heaters] = ["generator", "heater"].map((kind) => fromKind(units, kind, "heat_kw"));
  const short = total([demand, minus(recovered), minus(heaters)]);
  const full = store?.level_kwh == null ? null : store.level_kwh / store.capacity_kwh;
  const serves = full !== null && (short > 0 ? full > 0.02 : full < 0.98);
  const [stored, rest] = !store ? [undefined, short] : full === null || short === null
    ? [null, null] : serves ? [short, 0] : [0, short];
  const name = full === null ? "Store" : `Store (${percent(full, 0)} full)`;
  const sources = [
    ["Units", "actual", recovered],
    ["Heaters", "heater", heaters],
    [name, "store", stored < 0 ? undefined : stored],
    ["Boiler (calculated)", "bought", part(rest, 1)],
  ];
  const uses = [
    ["Demand", "heat", demand],
    [name, "store", part(stored, -1) || undefined],
    ["Surplus", "bought", part(rest, -1) || undefined],
  ];
  return [sources, uses];
}

function flows(...sides) {
  const present = sides.map((side) => side.filter(([, , value]) => value !== undefined));
  const scale = Math.max(...present.map((side) => sum(side.map(([, , value]) => part(value, 1)))));
  return present.map((side, i) =>
    el("div.flow",
      el("span.faint", ["From", "To"][i]),
      el("div.stack", side.map(([, colour, value]) => sized(el(`i.${colour}`), "width", value / scale))),
      el("div.keys", side.map(([label, colour, value]) =>
        key(colour, [`${label} `, el(value === null ? "b.warn" : "b", kw(value))])))));
}
