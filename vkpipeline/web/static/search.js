// Suggestions under the search box. Without them the form still leads to the list of matches.

import { element, get, language, number, texts, turbineLink } from "./common.js";

const SUGGESTED = 6;
const FARMS = 3;
const PAUSE_MS = 120;

const link = (href, ...children) => Object.assign(element("a", "", ...children), { href });

async function suggestions(form) {
  const query = new URLSearchParams(new FormData(form));
  const listLink = `/turbines?${query}`;
  query.delete("lang");
  const words = new URLSearchParams({ q: query.get("q"), limit: FARMS });
  const asked = [`/api/v1/turbines?${query}&limit=${SUGGESTED}`, `/api/v1/farms?${words}`];
  const [{ rows, total }, farms] = await Promise.all(asked.map(async (url) => (await get(url)).json()));
  const farmLinks = farms.rows.map(({ farm, place, rated_kw }) => {
    const about = [texts.farm, place, `${number(rated_kw / 1000)} MW`].filter(Boolean).join(" · ");
    return link(`/farms/${encodeURIComponent(farm)}?lang=${language}`, farm, element("span", "note", about));
  });
  const links = rows.map((row) => {
    const about = [row.model, row.place, row.district ?? row.state, `${number(row.rated_kw)} kW`];
    return link(turbineLink(row.turbine_id), row.turbine_id, element("span", "note", about.filter(Boolean).join(" · ")));
  });
  if (total > rows.length) links.push(link(listLink, `${texts.all_matches} (${number(total)})`));
  return total ? [...farmLinks, ...links] : [element("p", "", texts.no_match)];
}

export function startSearch(form) {
  const [input, list] = [form.elements.q, form.querySelector(".suggestions")];
  let timer;
  const suggest = async () => {
    const asked = input.value;
    const found = asked.trim() ? await suggestions(form).catch(() => [element("p", "", texts.failed)]) : [];
    if (asked === input.value) list.replaceChildren(...found);
  };
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(suggest, PAUSE_MS);
  });
  form.addEventListener("keydown", (event) => {
    const stops = [input, ...list.querySelectorAll("a")];
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (move) {
      event.preventDefault();
      stops.at((stops.indexOf(document.activeElement) + move) % stops.length).focus();
    } else if (event.key === "Escape") {
      input.focus();
      list.replaceChildren();
    }
  });
  for (const name of ["pointerdown", "focusin"]) {
    document.addEventListener(name, (event) => form.contains(event.target) || list.replaceChildren());
  }
}
