// Each unit and battery with its reason, and the devices' health.

import { el, show, sized } from "./dom.js";
import { capital, counted, kw, kwh, number, sentence, since } from "./format.js";

const STATES = { running: "good", starting: "info", cooling: "info", faulted: "bad", unknown: "warn" };

export function showUnits(status) {
  show("units",
    status.units.map((unit) => row(unit, output(unit, status), status)),
    status.batteries.map((battery) => row(battery, level(battery), status)));
  const answering = status.devices.filter((device) => !device.problem).length;
  show("devices-title", `${answering} of ${counted(status.devices.length, "device")} answering`);
  show("devices", devices(status));
}

function row(machine, amount, status) {
  const { name, locked_out, hold, reason, booked } = machine;
  const state = locked_out ? "locked out" : machine.state;
  const tone = locked_out ? "bad" : STATES[state] ?? "idle";
  return el("tr",
    el("th", name),
    el("td", el(`span.dot.${tone}`, capital(state)),
      machine.since && el("span.faint.small", `since ${since(machine.since, status.at)}`)),
    el("td", amount),
    el("td.why.small",
      hold && el("b.warn", `${sentence(hold)} `),
      !(hold && reason.includes(hold)) && reason &&
        `${status.mode === "shadow" ? "If it were in control: " : ""}${reason}`,
      booked.map((text) => el("span.info", `Booked: ${sentence(text)}`))));
}

const meter = (colour, share) => el("div.meter", sized(el(`i.${colour}`), "width", share));

function output(unit, { mode }) {
  const heater = unit.kind === "heater";
  const made = heater ? unit.heat_kw : unit.power_kw;
  const asked = unit.commanded_on ? unit.setpoint_kw : null;
  const differs = asked != null && Math.abs(asked - made) > 0.02 * unit.capacity_kw;
  return [
    meter(heater ? "heater" : "actual", made / unit.capacity_kw),
    el("span.small", made == null ? "unknown" : `${number(made)} of ${kw(unit.capacity_kw)}${heater ? " of heat" : ""}`),
    differs && el("span.faint.small", `${mode === "shadow" ? "would ask" : "asked"} for ${kw(asked)}`),
  ];
}

const level = ({ level_kwh, capacity_kwh }) => [
  meter("battery", level_kwh / capacity_kwh),
  el("span.small", level_kwh == null ? "unknown" : `${number(level_kwh)} of ${kwh(capacity_kwh)}`),
];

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
