// Now: the mode, alarms, flows, units and devices.

import { byId, el, key, show, sized } from "./dom.js";
import { capital, counted, fullTime, kw, money, number, price, since, site, sum } from "./format.js";

const MODES = {
  starting: ["Starting", "warn", "The daemon is starting."],
  control: ["In control", "good", ""],
  shadow: ["Shadow", "info", "Shadow mode: it decides, but writes nothing to the plant."],
  safe_state: ["Safe state", "bad", "Readings are missing, so the site is in its safe state."],
  handed_over: ["Handed over", "bad", "The units have been handed to their local control."],
};
const STATES = { running: "good", starting: "info", cooling: "info", faulted: "bad", unknown: "warn" };

export function showNow(status) {
  const [mode, tone, meaning] = MODES[status.mode];
  const alarms = status.alarms.length ? counted(status.alarms.length, "alarm") : "";
  document.title = [alarms, site.name, "chase-ems"].filter(Boolean).join(" · ");
  show("mode", el(`span.pill.${tone}`, mode), alarms && el("span.pill.bad", alarms));
  show("clock", fullTime(status.at));
  show("headline", [meaning, headline(status), sentence(status.note)].filter(Boolean).join(" "));
  show("alarms", status.alarms.map((alarm) =>
    el("p.alarm", el("strong", capital(alarm.message)), el("span", `since ${since(alarm.since, status.at)}`))));
  show("power", flows(...powerFlows(status)));
  show("heat", flows(...heatFlows(status)));
  byId("heat-card").hidden = !status.signals.heat;
  show("units", status.units.map((unit) => unitRow(unit, status)));
  show("devices", devices(status));
}

const sentence = (text) => text && `${capital(text).replace(/\.$/, "")}.`;

function headline({ units, alarms, price_per_kwh }) {
  const count = (state) => units.filter((unit) => unit.state === state).length;
  const others = ["starting", "faulted", "unknown"].filter(count).map((s) => `, ${count(s)} ${s}`);
  return [
    `${count("running")} of ${counted(units.length, "unit")} running${others.join("")}.`,
    price_per_kwh == null ? "" : `Grid power costs ${price(price_per_kwh)} ${site.currency}/kWh.`,
    alarms.length ? "" : "No alarms.",
  ].filter(Boolean).join(" ");
}

// In the flows, null is a value that is unknown, and undefined one that the site does not have.
const total = (values) => (values.includes(null) ? null : sum(values.map((value) => value ?? 0)));
const part = (value, sign) => (value == null ? value : Math.max(sign * value, 0));
const minus = (value) => (value == null ? value : -value);

function powerFlows({ signals, units }) {
  const [load, wind, solar, battery] = ["load", "wind", "solar", "battery"].map((n) => signals[n]?.value);
  const made = total(units.map((unit) => unit.power_kw));
  const grid = signals.grid ? signals.grid.value : total([load ?? null, ...[made, wind, solar, battery].map(minus)]);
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
    ["Charging", "battery", part(battery, -1) || undefined],
    [`Export${calculated}`, "bought", part(grid, -1) || undefined],
  ];
  return [sources, uses];
}

function heatFlows({ signals, units }) {
  const demand = signals.heat?.value ?? null;
  const recovered = total(units.map((unit) => unit.heat_kw));
  const short = total([demand, minus(recovered)]);
  return [
    [["Units", "actual", recovered], ["Boiler (calculated)", "bought", part(short, 1)]],
    [["Demand", "heat", demand], ["Surplus", "bought", part(short, -1) || undefined]],
  ];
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

function unitRow(unit, status) {
  const state = unit.locked_out ? "locked out" : unit.state;
  const tone = unit.locked_out ? "bad" : STATES[unit.state] ?? "idle";
  const asked = unit.commanded_on ? unit.setpoint_kw : null;
  const differs = asked != null && Math.abs(asked - unit.power_kw) > 0.02 * unit.capacity_kw;
  const output = unit.power_kw == null ? "unknown" : `${number(unit.power_kw)} of ${kw(unit.capacity_kw)}`;
  return el("tr",
    el("th", unit.name),
    el("td.state", el(`span.dot.${tone}`, capital(state)),
      unit.since && el("span.faint.small", `since ${since(unit.since, status.at)}`)),
    el("td",
      el("div.meter", sized(el("i.actual"), "width", unit.power_kw / unit.capacity_kw)),
      el("span.small", output),
      differs && el("span.faint.small", `${status.mode === "shadow" ? "would ask" : "asked"} for ${kw(asked)}`)),
    el("td", nearness(unit)),
    el("td.why.small", unit.hold && el("b.warn", `${sentence(unit.hold)} `),
      !(unit.hold && unit.reason.includes(unit.hold)) && capital(unit.reason)));
}

function nearness({ delta, start_cost, commanded_on, state, hold }) {
  if (!start_cost) return el("span.faint.small", "no start cost to earn back");
  const on = commanded_on ?? state === "running";
  const left = on ? delta + start_cost : -delta;
  const goal = on ? "stop" : "start";
  const distance = left > 0.005 ? `${money(left, start_cost)} from a ${goal}` : `at the ${goal} mark`;
  return [
    el("div.gauge", sized(el("i"), "left", 1 + delta / start_cost)),
    el("span.small", hold ? "not the policy's to decide" : distance),
  ];
}

/** What is wrong comes first, and says why. */
function devices({ devices, signals }) {
  const failing = (name, cause) => el("li.failing", el("span.dot.bad", name), el("span", cause));
  return [
    ...devices.filter((device) => device.problem).map((device) => failing(device.name, device.problem)),
    ...Object.entries(signals).filter(([, signal]) => signal.quality !== "good")
      .map(([name, { quality, cause }]) => failing(`${capital(name)} reading`, [quality, cause].filter(Boolean).join(": "))),
    ...devices.filter((device) => !device.problem).map(({ name, latency_s }) =>
      el("li", el("span.dot.good", name), el("span.faint", latency_s == null ? "answers" : `${number(Math.ceil(1000 * latency_s))} ms`))),
  ];
}
