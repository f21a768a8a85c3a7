// What the controller earned, or in shadow would have, by day, month and year.

import { get } from "./api.js";
import { el, show } from "./dom.js";
import { counted, money, month, shortDay } from "./format.js";
import { showPast } from "./past.js";

const AGAINST = {
  shadow: "Against what the plant really cost. In shadow the controller decides, and writes nothing.",
  control: "Against a thermostat that runs the units whenever their heat is needed.",
};
const PERFECT = "Perfect Dispatch (PD) is the cheapest schedule in hindsight.";

export async function refreshEarnings(mode) {
  let earnings;
  try {
    earnings = await get("earnings");
  } catch (error) {
    return nothing(mode, `The history could not be read: ${error.message}`);
  }
  showPast(earnings.days);
  const { day, month: inMonth, year } = earnings;
  if (!day) return nothing(mode, "No day has been reported yet. The first report comes after midnight.");
  show("earned-title", day.label);
  show("totals",
    tile(shortDay(day.last_date), day),
    tile(`${month(day.last_date).split(" ")[0]}, ${counted(inMonth.days, "day")}`, inMonth),
    tile(`${day.last_date.slice(0, 4)}, ${counted(year.days, "day")}`, year));
  show("earned-note", `${AGAINST[day.mode]} ${PERFECT}`);
}

function nothing(mode, why) {
  show("earned-title", mode === "shadow" ? "What the controller would have saved" : "What the controller earns");
  show("totals");
  show("earned-note", why);
}

const tile = (title, { amount, gap }) =>
  el("div",
    el("dt", title),
    el(amount < 0 ? "dd.big.bad" : "dd.big", amount == null ? "unknown" : money(amount)),
    el("dd.faint.small", gap > 0 ? `${money(gap, gap < 1 ? gap : amount ?? gap)} short of PD` : "as good as PD"));
