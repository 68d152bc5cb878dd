"""Words, numbers and Berlin time, in English or German."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from vkpipeline.common.states import STATES
from vkpipeline.common.times import HOUR

LANGUAGES = ("en", "de")
BERLIN = ZoneInfo("Europe/Berlin")
TEXTS: dict[str, list[str]] = {
    key: texts
    for file in sorted(Path(__file__).with_name("texts").glob("*.toml"))
    for key, texts in tomllib.loads(file.read_text("utf-8")).items()
}
MISSING = "–"
_GERMAN_MARKS = str.maketrans(",.", ".,")


def in_berlin(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC).astimezone(BERLIN)


@dataclass(frozen=True)
class Language:
    code: str

    @classmethod
    def choose(cls, asked: str | None, accept_language: str) -> "Language":
        """The one asked for in the link, else the browser's first that is offered, else English."""
        wishes = [asked, *re.findall(r"(?:^|,)\s*([a-z]+)", accept_language.lower())]
        return cls(next((code for code in wishes if code in LANGUAGES), LANGUAGES[0]))

    def __call__(self, key: str, **values: object) -> str:
        return TEXTS[key][LANGUAGES.index(self.code)].format(**values)

    def name(self, group: str, name: str) -> str:
        """The translation of a name from the warehouse, or the name itself if there is none."""
        return self(f"{group}_{name}") if f"{group}_{name}" in TEXTS else name

    def number(self, value: float | None, decimals: int = 0, sign: bool = False) -> str:
        if value is None:
            return MISSING
        text = f"{value:{'+' if sign else ''}z,.{decimals}f}".replace("-", "−")
        return text.translate(_GERMAN_MARKS) if self.code == "de" else text

    def amount(self, value: float | None) -> str:
        """The value as text with about three digits, as more would claim too much."""
        size = abs(value or 0)
        return self.number(value, 0 if size >= 100 or not size else 1 if size >= 1 else 2)

    def roughly(self, count: float) -> str:
        return self.number(float(f"{count:.2g}"))

    def percent(self, share: float | None) -> str:
        return MISSING if share is None else f"{self.number(100 * share)}\N{NO-BREAK SPACE}%"

    def day(self, day: date) -> str:
        return self("format_day", day=day.day, month=self("months").split()[day.month - 1], year=day.year)

    def month(self, day: date) -> str:
        return f"{self('months').split()[day.month - 1]} {day.year}"

    def days(self, first: date, last: date) -> str:
        return self.day(first) if first == last else self("span", first=self.day(first), last=self.day(last))

    def time(self, time: datetime) -> str:
        local = in_berlin(time)
        return f"{self.day(local)}, {local:%H:%M} {self.name('zone', f'{local:%Z}')}"

    def hour(self, hour: datetime) -> str:
        start = in_berlin(hour)
        # In the start's zone, also where the clocks change within the hour.
        return f"{self.day(start)}, {start:%H:%M}–{start + HOUR:%H:%M} {self.name('zone', f'{start:%Z}')}"

    def age(self, hours: float) -> tuple[str, str]:
        """A number and its unit."""
        if hours < 2:
            return self.number(60 * hours), "min"
        return (self.number(hours), "h") if hours < 72 else (self.number(hours / 24), self("days"))

    def span(self, start: datetime, end: datetime) -> str:
        """The UTC days of a period with an exclusive end, as its command named them."""
        return self.days(start.date(), (end - HOUR).date())

    def energy(self, mwh: float) -> str:
        if mwh >= 10_000:
            return f"{self.amount(mwh / 1000)} GWh"
        return f"{self.amount(mwh)} MWh" if mwh >= 1 else f"{self.amount(mwh * 1000)} kWh"

    def gwh(self, mwh: float) -> str:
        return self.number(mwh / 1000, 1 if mwh >= 10_000 else 2 if mwh >= 100 else 3)

    def money(self, eur: float | None) -> tuple[str, str]:
        """A number and its unit."""
        if eur is not None and abs(eur) >= 1e6:
            return self.amount(eur / 1e6), self("million_eur")
        return self.number(eur), "€"

    def region(self, key: str) -> str:
        """The name of what `--region` takes."""
        return STATES.get(key) or self(f"region_{key}")

    def credit(self, row: Mapping[str, Any]) -> str:
        """A row like those of the table `credits`, as one line."""
        whom = self.name("credit", row["credit"]) if row["credit"] else self("operator")
        licence = f" ({row['licence']})" if row["licence"] not in (None, "none needed") else ""
        return f"{self.name('data', row['data'])}: {whom}{licence}"

    def wind_from(self, direction_deg: float | None) -> str:
        if direction_deg is None or math.isnan(direction_deg):
            return ""
        return self("wind_from", direction=self("compass").split()[round(direction_deg / 45) % 8])

    def position(self, latitude: float, longitude: float) -> str:
        north, east, south, west = self("js_compass").split()
        return (
            f"{self.number(abs(latitude), 4)}° {north if latitude >= 0 else south}, "
            f"{self.number(abs(longitude), 4)}° {east if longitude >= 0 else west}"
        )
