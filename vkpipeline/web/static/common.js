// Texts, formats and elements. Text only ever enters the page as text nodes, never as markup.

export const language = document.documentElement.lang;
export const texts = JSON.parse(document.getElementById("texts").textContent);
export const HOUR_MS = 3_600_000;

const locale = { en: "en-GB", de: "de-DE" }[language];

export const specOf = (host) => JSON.parse(host.querySelector("script").textContent);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The address of one of the site's paths. It starts from this script's, so any path prefix works. */
export const address = (path) => new URL(`..${path}`, import.meta.url).href;

export function element(name, className, ...children) {
  const made = document.createElement(name);
  made.className = className;
  made.append(...children);
  return made;
}

export async function get(path) {
  const response = await fetch(address(path));
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

export function number(value, decimals) {
  const size = Math.abs(value);
  const maximumFractionDigits = decimals ?? (size >= 100 ? 0 : size >= 10 ? 1 : 2);
  return (value + 0).toLocaleString(locale, { maximumFractionDigits }).replace("-", "−");
}

/** A formatter of times in the site's zone. */
export function local(options, inLocale = locale) {
  let format; // Making one takes milliseconds, and most pages need few.
  return (time) => {
    format ??= new Intl.DateTimeFormat(inLocale, { timeZone: document.documentElement.dataset.zone, hourCycle: "h23", ...options });
    return format.format(time);
  };
}

export const clock = local({ hour: "2-digit", minute: "2-digit" });
export const date = local({ day: "numeric", month: "short", year: "numeric" });
const zoned = local({ hour: "2-digit", timeZoneName: "short" });
export const zone = (time) => zoned(time).split(/\s/).at(-1);

/** An hour or a minute, in the zone of its start, also where the clocks change within it. */
export function interval(start, length) {
  const from = clock(start);
  const to = length === HOUR_MS ? `–${String((parseInt(from) + 1) % 24).padStart(2, "0")}${from.slice(-3)}` : "";
  return `${date(start)}, ${from}${to} ${zone(start)}`;
}

/** Fill a tooltip and put it beside a point, inside its parent. */
export function showTip(tip, x, y, lines) {
  tip.replaceChildren(...lines);
  const { clientWidth: width, clientHeight: height } = tip.parentElement;
  const left = x + 14 + tip.offsetWidth < width ? x + 14 : x - 14 - tip.offsetWidth;
  tip.style.left = `${Math.max(0, left)}px`;
  tip.style.top = `${clamp(y - tip.offsetHeight - 8, 0, height - tip.offsetHeight)}px`;
}
