// Round places for an axis' labels.

import { HOUR_MS, clock, local } from "./common.js";

const day = local({ day: "numeric", month: "short" });
const month = local({ month: "short", year: "2-digit" });
const isoTime = local({ dateStyle: "short", timeStyle: "short" }, "sv-SE");
const DAY_MINUTES = 1440;
const STEPS_MINUTES = [30, 60, 120, 180, 360, 720, ...[1, 2, 3, 7, 14].map((days) => days * DAY_MINUTES)];

/** The smallest of 1, 2, 5, 10, ... that is at least `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

/** The local wall clock, as if it were UTC. */
const wall = (time) => Date.parse(`${isoTime(time).replace(" ", "T")}Z`);

/** At most about `count` round local times. Time itself runs evenly, so a 25-hour day is wider. */
export function timeTicks(start, end, count) {
  const minutes = STEPS_MINUTES.find((step) => (end - start) / 60_000 / step <= count);
  const step = (minutes ?? DAY_MINUTES) * 60_000;
  let walls = multiples(step, wall(start), wall(end));
  if (!minutes) {
    const firsts = walls.filter((time) => new Date(time).getUTCDate() === 1);
    walls = firsts.filter((_, index) => index % Math.ceil(firsts.length / count) === 0);
  }
  // The zone's offset from UTC on the day before, or on the day after, leads from the wall clock to the time.
  const candidates = (shown) => [-24, 24].map((hours) => shown + hours * HOUR_MS).map((near) => shown - (wall(near) - near));
  const times = walls.flatMap((shown) => candidates(shown).find((time) => wall(time) === shown) ?? []);
  return times.map((x) => {
    const midnight = clock(x) === "00:00";
    return { x, label: (!minutes ? month : midnight ? day : clock)(x), strong: midnight && minutes < DAY_MINUTES };
  });
}
