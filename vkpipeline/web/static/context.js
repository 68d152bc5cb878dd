// What a reader has chosen: the time, which follows every link, and what survives Back and a reload.

import { address, language } from "./common.js";

const TIME = ["first", "last", "span", "ahead", "hour"];
const NEWEST = Date.parse(document.body.dataset.newest);
const hourText = (hour) => `${new Date(hour).toISOString().slice(0, 16)}Z`;

const time = new URLSearchParams([...new URLSearchParams(location.search)].filter(([name, value]) => value && TIME.includes(name)));

/** A link to a page for the same time, or for one `hour` of it. */
export function pageLink(path, hour) {
  const query = new URLSearchParams(time);
  if (hour !== undefined && (hour !== NEWEST || query.has("hour"))) query.set("hour", hourText(hour));
  query.set("lang", language);
  return `${address(path)}?${query}`;
}

const timeOf = (query) => TIME.map((name) => query.get(name) ?? "").join();
// The links and forms that keep this page's time. The others choose a new one.
const keeping = [...document.links].filter(
  (link) => link.search.includes("lang=") && !link.closest(".segments.times, #months") && timeOf(new URLSearchParams(link.search)) === timeOf(time),
);

let pending;

/** Put the hour that the slider has reached into the page's address, its links and its search. */
export function setHour(hour) {
  const withHour = (url) => {
    const changed = new URL(url);
    changed.searchParams.set("hour", hourText(hour));
    return changed;
  };
  time.set("hour", hourText(hour));
  for (const link of keeping) link.href = withHour(link.href);
  for (const form of document.querySelectorAll(".search")) {
    const field = form.elements.hour ?? form.appendChild(Object.assign(document.createElement("input"), { type: "hidden", name: "hour" }));
    field.value = hourText(hour);
  }
  remember("hour", hour);
  // Browsers limit how often the address may change.
  clearTimeout(pending);
  pending = setTimeout(() => history.replaceState(history.state, "", withHour(location.href)), 250);
}

// An entry of the browser's history keeps its state on Back and on a reload. A new visit has none.
if (!history.state?.visit) history.replaceState({ visit: `visit ${Math.random()}` }, "");
const key = history.state.visit;

// A browser may forbid the storage, and then nothing is remembered.
function stored() {
  try {
    return JSON.parse(sessionStorage.getItem(key)) ?? {};
  } catch {
    return {};
  }
}

/** What was remembered on this page, if the reader has come back to it or it was reloaded. */
export const remembered = stored();

export function remember(name, value) {
  remembered[name] = value;
  try {
    sessionStorage.setItem(key, JSON.stringify(remembered));
  } catch {
    // See `stored`.
  }
}

/** Keep what is typed or picked in the page's forms. */
export function rememberFields() {
  for (const field of document.querySelectorAll(".search input[name=q], .picker input[type=date], .picker select")) {
    const name = `field ${field.name}`;
    if (name in remembered) field.value = remembered[name];
    field.addEventListener("input", () => remember(name, field.value));
  }
}
