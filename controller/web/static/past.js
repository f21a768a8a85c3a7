// Past: savings over time, and one day beside Perfect Dispatch.

import { get } from "./api.js";
import { bars, chart, schedule, series } from "./charts.js";
import { byId, el, key, show, sized } from "./dom.js";
import { counted, fullDay, money, percent, shortDay, site, sum } from "./format.js";

const DAY_MS = 864e5;
const picker = byId("day");
let days = [];
let report = null;

picker.addEventListener("change", () => pick(picker.value));
byId("earlier").addEventListener("click", () => pick(picker.options[picker.selectedIndex + 1]?.value));
byId("later").addEventListener("click", () => pick(picker.options[picker.selectedIndex - 1]?.value));
byId("span").addEventListener("change", showSavings);
new ResizeObserver(() => report && showDay()).observe(byId("reported"));

export async function refreshPast() {
  try {
    ({ days } = await get("days"));
  } catch (error) {
    return show("past-note", `The history could not be read: ${error.message}`);
  }
  byId("reported").hidden = !days.length;
  show("past-note", !days.length && "No day has been reported yet. The first report comes after midnight.");
  if (!days.length) return;
  const dates = days.map((day) => day.date).reverse();
  // It follows the newest day until the operator picks another.
  const chosen = picker.selectedIndex > 0 && dates.includes(picker.value) ? picker.value : dates[0];
  show("day", dates.map((date) => new Option(fullDay(date), date)));
  showTotals();
  showSavings();
  await pick(chosen);
}

function showTotals() {
  const last = days.at(-1);
  const tile = (title, period) => {
    const [saved, ...details] = inWords(period);
    return el("div.card", el("dt", title), el("dd.big", saved), details.map((text) => el("dd.faint.small", text)));
  };
  const over = (period) => (period ? `, ${counted(period.days, "day")}` : "");
  show("totals",
    tile(fullDay(last.date), last),
    tile(`Month to date${over(last.month_to_date)}`, last.month_to_date),
    tile(`Year to date${over(last.year_to_date)}`, last.year_to_date));
  show("latest", `Last report, ${shortDay(last.date)}: ${inWords(last).join("; ")}.`);
}

function inWords(period) {
  if (period?.saving == null) return ["No data"];
  const { saving, captured_share, perfect_saving, shadow } = period;
  const gained = (amount, ...words) => `${money(Math.abs(amount))} ${words[+(amount < 0)]}`;
  return [
    gained(saving, "saved", "lost"),
    captured_share == null
      ? `Perfect Dispatch saves ${money(perfect_saving)}`
      : `${percent(captured_share)} of Perfect Dispatch's saving`,
    shadow && `in control, it would have cost ${gained(shadow.would_have_saved, "less", "more")}`,
  ].filter(Boolean);
}

const dayAxis = {
  value: fullDay,
  label: shortDay,
  index: (_plot, _series, nearest) => nearest,
  range: (_, first, last) => [Math.min(first, last - 6 * DAY_MS) - DAY_MS / 2, last + DAY_MS / 2],
  splits(plot, _, start, end) {
    const step = DAY_MS * Math.ceil((end - start) / DAY_MS / (plot.bbox.width / uPlot.pxRatio / 70));
    const found = [];
    for (let at = start + DAY_MS / 2; at < end - step / 3; at += step) found.push(at);
    return found;
  },
};

function showSavings() {
  const first = Date.parse(days.at(-1).date) - byId("span").value * DAY_MS;
  const shown = days.filter((day) => Date.parse(day.date) > first);
  const column = (name) => shown.map((day) => day[name]);
  show("savings-title", `Saving each day, ${site.currency}`);
  chart("savings", [column("date").map(Date.parse), column("perfect_saving"), column("saving")], dayAxis, [
    series("Perfect Dispatch", "perfect", money, { paths: bars, opacity: "30", width: 1 }),
    series("Actual", "actual", money, { paths: bars, opacity: "ff", width: 0 }),
  ], { height: 190, onPick: (at) => at && pick(new Date(at).toISOString().slice(0, 10)) });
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
  const scale = sum(Object.values(report.gap_by_cause).map(Math.abs));
  const rows = Object.entries(report.gap_by_cause).map(([cause, cost]) =>
    el("div.cause", el("span", site.causes[cause] ?? cause),
      el("div.meter", sized(el("i.perfect"), "width", cost / scale)), el("span", money(cost, scale))));
  return el("div", el("h4", `Where the gap of ${money(report.gap)} came from`), rows);
}
