"""The SYNTHETIC sources that a world may have beside its wind: prices, generation and a weather model."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from vkpipeline.common.times import HOUR, Window, floor_hour

RUN_EVERY_HOURS, RUN_HOURS = 12, 30


@dataclass
class Run:
    """One run of the model. It has a file for each height, and no values from `blank_from` hours on."""

    places: list[str]
    heights_m: list[int] = field(default_factory=lambda: [100])
    added_ms: float = 0
    blank_from: int = RUN_HOURS
    has_rolled_out: bool = False


@dataclass
class Extras:
    """`in_use` has the sources that the settings name. The place "1", if there is one, is that station."""

    dice: random.Random
    first: datetime
    positions: dict[str, tuple[float, float] | None]
    in_use: set[str]
    prices: dict[datetime, float | None] = field(default_factory=dict)
    measured_mw: dict[datetime, float | None] = field(default_factory=dict)
    measured_late_hours: int = 2
    runs: dict[datetime, Run] = field(default_factory=dict)
    now: datetime = datetime.min

    def news(self) -> list[Callable[[], None]]:
        model = [self.place_withdrawn, self.level_added, self.run_corrected, self.place_corrected]
        return [
            self.price_revised,
            self.price_revised,
            self.measurement_revised,
            self.measurement_delayed,
            *model,
        ]

    def advance(self, now: datetime) -> None:
        self.now = now
        for issued_at in Window(self.first, floor_hour(now) + HOUR).hours()[::RUN_EVERY_HOURS]:
            self.runs.setdefault(issued_at, Run(list(self.positions)))

    def price_revised(self) -> None:
        self.prices[self.dice.choice(Window(self.first, self.now).hours())] = self.dice.choice(
            [None, -90, 20]
        )

    def measurement_revised(self) -> None:
        self.measured_mw[self.dice.choice(Window(self.first, self.now).hours())] = self.dice.choice(
            [None, 0, 1.5]
        )

    def measurement_delayed(self) -> None:
        self.measured_late_hours = self.dice.choice([0, 3, 14])

    def place_withdrawn(self) -> None:
        self._run().places = self.dice.sample(list(self.positions), self.dice.choice([1, 2]))

    def level_added(self) -> None:
        self._run().heights_m = [100, 10]

    def run_corrected(self) -> None:
        run = self._run()
        run.added_ms, run.blank_from = self.dice.choice([0, 3]), self.dice.choice([5, RUN_HOURS])

    def place_corrected(self) -> None:
        self.positions["P"] = (self.dice.choice([52.45, 52.55]), 13.4)

    def roll_out_oldest_run(self) -> None:
        if len(present := [run for run in self.runs.values() if not run.has_rolled_out]) > 2:
            present[0].has_rolled_out = True

    def files(self, *, with_memory: bool) -> Iterator[tuple[str, str | None]]:
        """Each file's name and text; None for one that has rolled out, unless it is `with_memory`."""
        hours = Window(self.first, self.now + 24 * HOUR).hours()
        prices = [self.prices.get(hour, -40.0 if hour.hour % 7 == 0 else 60.0) for hour in hours]
        yield (
            "prices.csv",
            pl.DataFrame({"time": hours, "price_eur_mwh": pl.Series(prices, strict=False)}).write_csv(),
        )
        hours = Window(self.first - 24 * HOUR, self.now - self.measured_late_hours * HOUR).hours()
        power_mw = pl.Series(
            [self.measured_mw.get(hour, 1 + hour.hour / 12) for hour in hours], dtype=pl.Float64
        )
        yield "generation.csv", pl.DataFrame({"time": hours, "power_mw": power_mw}).write_csv()
        for issued_at, run in self.runs.items():
            for height_m in run.heights_m:
                text = (
                    self._run_file(issued_at, run, height_m)
                    if with_memory or not run.has_rolled_out
                    else None
                )
                yield f"model/{issued_at:%m%d%H}_{height_m}.csv", text

    def _run_file(self, issued_at: datetime, run: Run, height_m: int) -> str:
        lines = ["issued_at,time,station_id,latitude,longitude,height_m,speed_ms,direction_deg"]
        for place in run.places:
            position = "{},{}".format(*(self.positions[place] or ("", "")))
            for lead in range(RUN_HOURS):
                speed_ms = (6 + 2 * math.sin(lead / 4 + ord(place)) + run.added_ms) * (height_m / 100) ** 0.2
                speed = f"{speed_ms:.1f}" if lead < run.blank_from else ""
                lines.append(
                    f"{issued_at},{issued_at + lead * HOUR},{place},{position},{height_m},{speed},240"
                )
        return "\n".join(lines)

    def _run(self) -> Run:
        return self.dice.choice([run for run in self.runs.values() if not run.has_rolled_out])
