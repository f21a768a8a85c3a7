// Polls the daemon, and says plainly when what the page shows is no longer live.

import { Refusal, get } from "./api.js";
import { refreshToday, showCourse } from "./course.js";
import { byId, show } from "./dom.js";
import { refreshEarnings } from "./earnings.js";
import { showFlows } from "./flows.js";
import { dateClock, number, price, site } from "./format.js";
import { showGlance } from "./glance.js";
import { showUnits } from "./units.js";

const POLL_MS = 3000;
const SLOW_POLL_MS = 60000;
let last = null;
let slowPollAt = 0;

async function poll() {
  try {
    await refresh();
    warn(last.making_progress ? "" : "The daemon has stalled: it no longer samples or decides.");
  } catch (error) {
    slowPollAt = 0;
    warn(error instanceof Refusal
      ? `The daemon answers with an error: ${error.message}.`
      : "The daemon has stopped answering.");
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
}

async function refresh() {
  const status = await get("status");
  const slowPoll = performance.now() >= slowPollAt || status.slot_start !== last.slot_start;
  if (slowPoll) Object.assign(site, await get("site"));
  if (slowPoll) await refreshToday();
  last = status;
  document.querySelector("main").hidden = false;
  for (const showPart of [showGlance, showCourse, showUnits, showFlows]) showPart(status);
  if (!slowPoll) return;
  slowPollAt = performance.now() + SLOW_POLL_MS;
  show("site", site.name);
  show("about", `chase-ems ${site.version} · policy ${status.policy} · times in ${site.timezone}`);
  show("bound", site.bound && boundInWords(site.bound));
  refreshEarnings(status.mode);
}

function warn(message) {
  show("banner", message, message && last && ` What you see is from ${dateClock(last.at)}.`);
  document.body.classList.toggle("stale", Boolean(message));
  byId("mode").hidden = Boolean(message);
  if (message) document.title = `Not live · ${site.name ?? "chase-ems"}`;
}

function boundInWords({ ratio, unmet, highest_price_per_kwh }) {
  if (ratio == null) return `No worst-case ratio to Perfect Dispatch is claimed, as ${unmet[0]}.`;
  return `Worst case: over a whole run with exact forecasts and prices up to ` +
    `${price(highest_price_per_kwh)} ${site.currency}/kWh, CHASE costs at most ${number(ratio, 2)} ` +
    "times what Perfect Dispatch does. This is no limit for a single day.";
}

addEventListener("resize", () => last && showCourse(last));
// A phone opens on the summary and the chart, with the rest a tap away.
for (const part of document.querySelectorAll("details.wide")) part.open = innerWidth > 760;
poll();
