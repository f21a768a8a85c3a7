// Past: savings over time, and one day beside Perfect Dispatch.

import { get } from "./api.js";
import { bars, chart, schedule, series } from "./charts.js";
import { byId, el, key, show, sized } from "./dom.js";
import { fullDay, money, month, shortDay, site, sum } from "./format.js";

const picker = byId("day");
let days = [];
let periods = [];
let report = null;

picker.addEventListener("change", () => pick(picker.value));
byId("earlier").addEventListener("click", () => pick(picker.options[picker.selectedIndex + 1]?.value));
byId("later").addEventListener("click", () => pick(picker.options[picker.selectedIndex - 1]?.value));
byId("span").addEventListener("change", showSavings);
new ResizeObserver(() => report && byId("reported").open && showDay()).observe(byId("reported"));

/** `earned` is what each reported day earned, oldest first. */
export async function showPast(earned) {
  days = earned.map((day) => ({ ...day, date: day.last_date }));
  byId("reported").hidden = !days.length;
  if (!days.length) return;
  const dates = days.map((day) => day.date).reverse();
  // It follows the newest day until the operator picks another.
  const chosen = picker.selectedIndex > 0 && dates.includes(picker.value) ? picker.value : dates[0];
  show("day", dates.map((date) => new Option(fullDay(date), date)));
  showSavings();
  await pick(chosen);
}

// A bar's x is its place in `periods`.
const periodAxis = {
  value: (i) => periods[i]?.name ?? "",
  label: (i) => periods[i]?.name ?? "",
  index: (_plot, _series, nearest) => nearest,
  range: (_plot, _first, last) => [-0.5, Math.max(last, 6) + 0.5],
  splits(plot, _, start, end) {
    const step = Math.ceil((end - start) / (plot.bbox.width / uPlot.pxRatio / 70));
    return periods.map((_, i) => i).filter((i) => i % step === 0 && i < end - step / 3);
  },
};

/** The last 31 days or 12 months, each with its days in `mode`. One with none stays, as a gap. */
function splitIntoPeriods(byMonth, mode) {
  const last = new Date(days.at(-1).date);
  const [year, monthIndex, date] = [last.getUTCFullYear(), last.getUTCMonth(), last.getUTCDate()];
  const all = Array.from({ length: byMonth ? 12 : 31 }, (_, back) => {
    const start = byMonth ? Date.UTC(year, monthIndex - back) : Date.UTC(year, monthIndex, date - back);
    const prefix = new Date(start).toISOString().slice(0, byMonth ? 7 : 10);
    const reported = days.filter((day) => day.date.startsWith(prefix) && day.mode === mode);
    return { name: (byMonth ? month : shortDay)(start), reported };
  }).reverse();
  // The chart library cannot scale an axis to a single period.
  return all.slice(Math.min(all.findIndex(({ reported }) => reported.length), all.length - 2));
}

function showSavings() {
  const span = byId("span").value;
  const latest = days.at(-1);
  periods = splitIntoPeriods(span === "month", latest.mode);
  const column = (of) => periods.map(({ reported }) => {
    const known = reported.filter(({ amount }) => amount != null);
    return known.length ? sum(known.map(of)) : null;
  });
  const columns = [column(({ amount }) => amount), column(({ amount, gap }) => amount + gap)];
  show("savings-title", `${latest.label}, ${site.currency} a ${span}`);
  chart("savings", [periods.map((_, i) => i), ...columns], periodAxis, [
    series("The controller", "actual", money, { paths: bars(-1), opacity: "ff", width: 0 }),
    series("Perfect Dispatch", "perfect", money, { paths: bars(1), opacity: "ff", width: 0 }),
  ], { height: 190, onPick: (i) => pick(periods[i]?.reported[0]?.date) });
}

async function pick(date) {
  if (!date) return;
  picker.value = date;
  // Not `disabled`, which would take the keyboard's focus away.
  byId("later").setAttribute("aria-disabled", picker.selectedIndex === 0);
  byId("earlier").setAttribute("aria-disabled", picker.selectedIndex === picker.length - 1);
  byId("day-link").href = `reports/${date}.html`;
  try {
    const answer = await get(`days/${date}`);
    if (picker.value !== date) return;
    report = answer;
  } catch (error) {
    report = null;
    show("day-summary", `This report could not be read: ${error.message}`);
    return ["day-schedule", "day-gap"].forEach((id) => show(id));
  }
  showDay();
}

function showDay() {
  const { series: { time, hours, units }, summary, notes } = report;
  show("day-summary", summary, notes.map((note) => el("span.note.small", note)));
  const slots = time.map((start, i) => [0, hours[i] * 36e5].map((ms) => Date.parse(start) + ms));
  const whenOn = (on, output) => output.map((value, i) => (on[i] > 0 ? value : null));
  const rows = units.map((unit) => ({
    name: unit.name,
    capacity: report.units.find(({ name }) => name === unit.name).capacity_kw,
    lines: [
      { kind: "actual", label: "Actual", kw: whenOn(unit.on, unit.kw) },
      { kind: "perfect", label: "Perfect Dispatch", kw: whenOn(unit.perfect_on, unit.perfect_kw) },
    ],
  }));
  const span = [report.from, report.to].map(Date.parse);
  show("day-schedule", rows.length > 0 && [
    el("div.keys", key("actual", "Actual output"), key("perfect", "Perfect Dispatch")),
    ...schedule(slots, rows, span, byId("day-schedule").clientWidth),
  ]);
  show("day-gap", report.gap ? causes() : "", report.costliest_hours.length > 0 &&
    el("div", el("h4", "The costliest hours"), el("ol", report.costliest_hours.map(({ text }) => el("li", text)))));
}

function causes() {
  // In shadow the plant was given no command to follow.
  const labels = { ...site.causes, ...(report.shadow && { not_following_commands: "What the controller would have saved" }) };
  const scale = sum(Object.values(report.gap_by_cause).map(Math.abs));
  const rows = Object.entries(report.gap_by_cause).map(([cause, cost]) =>
    el("div.cause", el("span", labels[cause] ?? cause),
      el("div.meter", sized(el("i.perfect"), "width", cost / scale)), el("span", money(cost, scale))));
  return el("div", el("h4", `Where the ${report.shadow ? "real plant's " : ""}gap of ${money(report.gap)} came from`), rows);
}
