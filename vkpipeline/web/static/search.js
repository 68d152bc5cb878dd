// Suggestions under the search box. Without them the form still leads to the list of matches.

import { address, element, get, number, texts } from "./common.js";
import { pageLink } from "./context.js";

const PAUSE_MS = 120;

const link = (href, ...children) => Object.assign(element("a", "", ...children), { href });

async function suggestions(form) {
  const query = new URLSearchParams(new FormData(form));
  const { rows, count } = await (await get(`/suggestions?${query}`)).json();
  const links = rows.map(({ path, name, about }) => link(pageLink(path), name, element("span", "note", about)));
  if (count > rows.length) links.push(link(address(`/turbines?${query}`), `${texts.all_matches} (${number(count)})`));
  return count ? links : [element("p", "", texts.no_match)];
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
