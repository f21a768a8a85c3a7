// Polls the daemon, and says plainly when what the page shows is no longer live.

import { showAhead } from "./ahead.js";
import { Refusal, get } from "./api.js";
import { byId, show } from "./dom.js";
import { dateClock, number, price, site } from "./format.js";
import { showNow } from "./now.js";
import { refreshPast } from "./past.js";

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
  last = status;
  document.querySelector("main").hidden = false;
  showNow(status);
  showAhead(status);
  if (!slowPoll) return;
  slowPollAt = performance.now() + SLOW_POLL_MS;
  show("site", site.name);
  show("about", `chase-ems ${site.version} · policy ${status.policy} · times in ${site.timezone}`);
  show("bound", site.bound && boundInWords(site.bound));
  refreshPast();
}

function warn(message) {
  show("banner", message, message && last && ` What you see is from ${dateClock(last.at)}.`);
  document.body.classList.toggle("stale", Boolean(message));
  byId("mode").hidden = Boolean(message);
  if (message) document.title = `Not live · ${site.name ?? "chase-ems"}`;
}

function boundInWords({ ratio, unmet, highest_price_per_kwh }) {
  if (ratio == null) return `No worst-case bound is claimed for this site: ${unmet.join("; ")}.`;
  return `Worst case: over a whole run with exact forecasts and prices up to ` +
    `${price(highest_price_per_kwh)} ${site.currency}/kWh, CHASE costs at most ${number(ratio, 2)} ` +
    "times what Perfect Dispatch does. This is no limit for a single day.";
}

addEventListener("resize", () => last && showAhead(last));
poll();
