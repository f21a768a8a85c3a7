// The first screen: whether all is well, what runs, and what happens next.

import { byId, el, show } from "./dom.js";
import {
  capital, counted, fullTime, kw, listed, percent, price, sentence, since, site, sum, weekdayClock,
} from "./format.js";

const MODES = {
  starting: ["Starting", "warn", "The daemon is starting"],
  control: ["In control", "good", ""],
  shadow: ["Shadow", "info", ""],
  safe_state: ["Safe state", "bad", "The site is in its safe state"],
  handed_over: ["Handed over", "bad", "The units are under their local control"],
};
// The gravest first.
const SEVERITIES = { critical: "bad", warning: "warn", info: "info" };
const MOST_ALARMS = 2;

export function showGlance(status) {
  const [mode, tone, trouble] = MODES[status.mode];
  const alarms = Object.keys(SEVERITIES).flatMap((severity) =>
    status.alarms.filter((alarm) => alarm.severity === severity));
  const count = alarms.length ? counted(alarms.length, "alarm") : "";
  document.title = [count, site.name, "chase-ems"].filter(Boolean).join(" · ");
  show("mode", el(`span.pill.${tone}`, mode));
  show("clock", fullTime(status.at));
  const worst = trouble ? tone : SEVERITIES[alarms[0]?.severity] ?? "good";
  show("health", el(`span.dot.${worst}`, [trouble, count].filter(Boolean).join(": ") || "All is well"));
  showAlarms(alarms, status.at);
  show("headline", [...running(status), ...conditions(status)].filter(Boolean).map(sentence).join(" "));
  show("next", next(status));
  // A shadow run exists for what it would have saved, so that comes first unless something is wrong.
  byId("earned").style.order = status.mode === "shadow" && !alarms.length ? -1 : 0;
}

function showAlarms(alarms, now) {
  const cards = alarms.map(({ severity, message, since: at, consequences }) =>
    el(`div.alarm.${SEVERITIES[severity]}`,
      el("b.small", `${capital(severity)} since ${since(at, now)}`),
      el("p", capital(message)),
      consequences.length > 0 && el("ul.small", consequences.map((each) => el("li", capital(each.message))))));
  const rest = cards.slice(MOST_ALARMS);
  const more = rest.length > 0 && el("details", el("summary", `${rest.length} more`), rest);
  if (more) more.open = byId("alarms").querySelector("details")?.open;
  show("alarms", cards.slice(0, MOST_ALARMS), more);
}

const verb = (names, one, many) => `${listed(names)} ${names.length === 1 ? one : many}`;
const names = (machines) => machines.map(({ name }) => name);

function running({ units, batteries }) {
  const making = (kind, field, what) => {
    const on = units.filter((unit) => unit.kind === kind && unit.state === "running");
    const total = on.some((unit) => unit[field] == null) ? "an unknown amount" : kw(sum(on.map((unit) => unit[field])));
    return on.length > 0 && `Running: ${listed(names(on))}, making ${total}${what}`;
  };
  const others = { starting: "Starting", faulted: "Faulted", unknown: "State unknown" };
  const on = [making("generator", "power_kw", ""), making("heater", "heat_kw", " of heat")].filter(Boolean);
  const known = units.length > 0 && units.every((unit) => unit.state !== "unknown");
  return [
    ...(on.length ? on : [known && "No unit is running"]),
    ...Object.entries(others).map(([state, label]) => {
      const these = units.filter((unit) => unit.state === state);
      return these.length > 0 && `${label}: ${listed(names(these))}`;
    }),
    ...batteries.filter(({ power_kw }) => Math.abs(power_kw) >= 1).map(({ name, power_kw }) =>
      `${power_kw > 0 ? "Discharging" : "Charging"}: ${name}, at ${kw(Math.abs(power_kw))}`),
  ];
}

const conditions = ({ price_per_kwh, store, output_limit_kw, note }) => [
  price_per_kwh != null && `Power costs ${price(price_per_kwh)} ${site.currency}/kWh`,
  store?.level_kwh != null && `The heat store is ${percent(store.level_kwh / store.capacity_kwh, 0)} full`,
  output_limit_kw != null && `An outside limit caps the output at ${kw(output_limit_kw)}`,
  note,
];

function next({ outlook, mode }) {
  if (!outlook.length) return "There is no plan at the moment.";
  const only = (a, b) => Object.keys(a.units_kw).filter((name) => !Object.hasOwn(b.units_kw, name));
  const lead = mode === "shadow" ? "Next, if it were in control" : "Next";
  for (const [i, slot] of outlook.slice(1).entries()) {
    const changes = [[only(slot, outlook[i]), "start"], [only(outlook[i], slot), "stop"]]
      .filter(([changed]) => changed.length)
      .map(([changed, change]) => verb(changed, `${change}s`, change));
    if (changes.length) return [el("b", `${lead}: `), `${changes.join(" and ")} at ${weekdayClock(slot.start)}.`];
  }
  const end = Date.parse(outlook.at(-1).start) + site.slot_minutes * 6e4;
  return [el("b", `${lead}: `), `no start or stop before ${weekdayClock(end)}.`];
}
