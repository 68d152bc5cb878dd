import { Chart } from "./chart.js";
import { HOUR_MS, element, get, number, texts } from "./common.js";
import { rememberFields } from "./context.js";
import { startMap } from "./map.js";
import { startSearch } from "./search.js";

const POLL_MS = 30_000;
const UNDISTURBED_MS = 120_000;

/** A page left open follows new data, and turns stale, but not under a reader's hands. */
function reloadOnNews(version) {
  let usedAt = -Infinity;
  for (const name of ["pointerdown", "keydown", "wheel"]) addEventListener(name, () => (usedAt = Date.now()), { passive: true });
  setInterval(async () => {
    if (document.hidden || Date.now() - usedAt < UNDISTURBED_MS) return;
    const health = await get("/api/v1/health").then((response) => response.json(), () => null);
    if (health && `${health.revision} ${health.status}` !== version) location.reload();
  }, POLL_MS);
}

/** The age of the data goes on from that which the server stated, whatever the reader's clock says. */
function countAge(host) {
  const since = Date.now() - host.dataset.ageHours * HOUR_MS;
  setInterval(() => {
    const hours = (Date.now() - since) / HOUR_MS;
    const [value, unit] = hours < 2 ? [60 * hours, "min"] : hours < 72 ? [hours, "h"] : [hours / 24, texts.days];
    host.replaceChildren(`${number(value, 0)} `, element("span", "", unit));
  }, POLL_MS / 3);
}

rememberFields();
document.querySelectorAll("[data-age-hours]").forEach(countAge);
document.querySelectorAll(".map").forEach(startMap);
document.querySelectorAll(".chart").forEach((host) => new Chart(host));
document.querySelectorAll(".search").forEach(startSearch);
if (document.body.dataset.version) reloadOnNews(document.body.dataset.version);
