"""Translate texts, and format numbers and local time, in English or German."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from vkpipeline.common.states import STATES
from vkpipeline.common.times import DEFAULT_ZONE, HOUR

LANGUAGES = ("en", "de")
# Each text's key, with its translations in the order of `LANGUAGES`.
TEXTS: dict[str, list[str]] = {
    key: texts
    for file in sorted(Path(__file__).with_name("texts").glob("*.toml"))
    for key, texts in tomllib.loads(file.read_text("utf-8")).items()
}
# Shown in place of a missing number.
MISSING = "–"
# Swaps the decimal and thousands separators.
_GERMAN_MARKS = str.maketrans(",.", ".,")


class Note(NamedTuple):
    """A sentence that is not yet in a language: its text's `key`, and the `values` for its placeholders.

    A value is text, a number, or a list of further notes.
    """

    key: str
    values: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Language:
    """A translator and formatter for one language. `code` is "en" or "de". Times are shown in `zone`."""

    code: str
    zone: str = DEFAULT_ZONE

    @classmethod
    def choose(cls, asked: str | None, accept_language: str, zone: str = DEFAULT_ZONE) -> "Language":
        """Pick a request's language: `asked` if supported, else from `accept_language`, else English.

        `asked` is the URL's `lang` parameter. `accept_language` is the browser's header, of which the first
        supported language counts.
        """
        wishes = [asked, *re.findall(r"(?:^|,)\s*([a-z]+)", accept_language.lower())]
        return cls(next((code for code in wishes if code in LANGUAGES), LANGUAGES[0]), zone)

    def __call__(self, key: str, **values: object) -> str:
        """Return the translation of the text `key`, with `values` filled into its placeholders."""
        return TEXTS[key][LANGUAGES.index(self.code)].format(**values)

    def note(self, note: Note) -> str:
        """Return `note` in this language, with its numbers formatted."""

        def text(value: Any) -> str:
            if isinstance(value, list):
                return "; ".join(map(self.note, value))
            if isinstance(value, float):
                return self.number(value, 3 if abs(value) < 1 else 2)
            return self.number(value) if isinstance(value, int) else value

        return self(note.key, **{name: text(value) for name, value in note.values.items()})

    def local(self, time: datetime) -> datetime:
        """Convert a naive UTC time to an aware time in this zone."""
        return time.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone))

    def name(self, group: str, name: str) -> str:
        """Return the translated label of the identifier `name`, or `name` itself if it has none.

        `group` is the kind of identifier: the text is looked up under the key `<group>_<name>`.
        """
        return self(f"{group}_{name}") if f"{group}_{name}" in TEXTS else name

    def number(self, value: float | None, decimals: int = 0, sign: bool = False) -> str:
        """Format a number with this language's separators, or None as a dash. `sign` forces a + or −."""
        if value is None:
            return MISSING
        text = f"{value:{'+' if sign else ''}z,.{decimals}f}".replace("-", "−")
        return text.translate(_GERMAN_MARKS) if self.code == "de" else text

    def amount(self, value: float | None) -> str:
        """Format a number with up to two decimals, and fewer as it grows: 0.12, 12.3, 123.

        More digits would overstate the accuracy.
        """
        size = abs(value or 0)
        return self.number(value, 0 if size >= 100 or not size else 1 if size >= 1 else 2)

    def roughly(self, count: float) -> str:
        """Format a count rounded to two significant digits."""
        return self.number(float(f"{count:.2g}"))

    def percent(self, share: float | None) -> str:
        """Format a share from 0 to 1 as a whole percentage."""
        return MISSING if share is None else f"{self.number(100 * share)}\N{NO-BREAK SPACE}%"

    def day(self, day: date) -> str:
        """Format a date as day, month name and year."""
        return self("format_day", day=day.day, month=self("months").split()[day.month - 1], year=day.year)

    def month(self, day: date) -> str:
        """Format a date as month name and year."""
        return f"{self('months').split()[day.month - 1]} {day.year}"

    def days(self, first: date, last: date) -> str:
        """Format an inclusive range of days, or a single day if `first` equals `last`."""
        return self.day(first) if first == last else self("span", first=self.day(first), last=self.day(last))

    def time(self, time: datetime) -> str:
        """Format a UTC time as the local date, time and zone name."""
        local = self.local(time)
        return f"{self.day(local)}, {local:%H:%M} {self.name('zone', f'{local:%Z}')}"

    def hour(self, hour: datetime) -> str:
        """Format the hour that starts at the UTC time `hour` as the local date, start, end and zone name."""
        start = self.local(hour)
        # The end uses the start's UTC offset, even if the clocks change during the hour.
        return f"{self.day(start)}, {start:%H:%M}–{start + HOUR:%H:%M} {self.name('zone', f'{start:%Z}')}"

    def age(self, hours: float) -> tuple[str, str]:
        """Format a duration as (number, unit): minutes below 2 hours, hours below 72, else days."""
        if hours < 2:
            return self.number(60 * hours), "min"
        return (self.number(hours), "h") if hours < 72 else (self.number(hours / 24), self("days"))

    def span(self, start: datetime, end: datetime) -> str:
        """Format the period from `start` to the exclusive `end` as a range of UTC days.

        UTC is kept so that the days match those that the user gave on the command line.
        """
        return self.days(start.date(), (end - HOUR).date())

    def energy(self, mwh: float) -> str:
        """Format an energy in kWh, MWh or GWh, whichever suits its size, with the unit."""
        if mwh >= 10_000:
            return f"{self.amount(mwh / 1000)} GWh"
        return f"{self.amount(mwh)} MWh" if mwh >= 1 else f"{self.amount(mwh * 1000)} kWh"

    def gwh(self, mwh: float) -> str:
        """Format an energy given in MWh as a number of GWh, without the unit."""
        return self.number(mwh / 1000, 1 if mwh >= 10_000 else 2 if mwh >= 100 else 3)

    def money(self, eur: float | None) -> tuple[str, str]:
        """Format an amount in euros as (number, unit), in millions from one million up."""
        if eur is not None and abs(eur) >= 1e6:
            return self.amount(eur / 1e6), self("million_eur")
        return self.number(eur), "€"

    def region(self, key: str) -> str:
        """Return the display name of a region's `key`: a German state, "germany", "50hertz" or "offshore"."""
        return STATES.get(key) or self(f"region_{key}")

    def credit(self, row: Mapping[str, Any]) -> str:
        """Format a row of the table `credits` (data, credit, licence) as one line of attribution."""
        whom = self.name("credit", row["credit"]) if row["credit"] else self("operator")
        licence = f" ({row['licence']})" if row["licence"] not in (None, "none needed") else ""
        return f"{self.name('data', row['data'])}: {whom}{licence}"

    def wind_from(self, direction_deg: float | None) -> str:
        """Name the nearest of 8 compass points that the wind comes from, or return "" if it is unknown."""
        if direction_deg is None or math.isnan(direction_deg):
            return ""
        return self("wind_from", direction=self("compass").split()[round(direction_deg / 45) % 8])

    def position(self, latitude: float, longitude: float) -> str:
        """Format coordinates as degrees with compass letters."""
        north, east, south, west = self("js_compass").split()
        return (
            f"{self.number(abs(latitude), 4)}° {north if latitude >= 0 else south}, "
            f"{self.number(abs(longitude), 4)}° {east if longitude >= 0 else west}"
        )
