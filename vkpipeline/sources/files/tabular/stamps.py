"""Assembling each row's timestamp from one or more cells, and converting it to UTC."""

import re
from dataclasses import dataclass, field

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Zone, named_zone
from vkpipeline.sources.files.tabular.columns import Column, ColumnError
from vkpipeline.sources.files.tabular.sheets import Sheet
from vkpipeline.sources.files.tabular.statements import (
    BERLIN,
    CENTRAL_EUROPEAN,
    LOCAL,
    says_stamps_end,
    stated_zone,
    zone_in,
)
from vkpipeline.sources.files.tabular.titles import Title
from vkpipeline.sources.files.tabular.zones import clock_to_utc, refuse_local_time

_PARTS = [
    Column(name, "text", meaning=name)
    for name in ("date", "clock", "time_end", "time_zone", "year", "month", "minute")
]
# The dummy dates that a workbook attaches to a cell that holds only a time of day.
_NO_DAY = r"^(?:1899-12-3[01]|1900-01-0[01])[ T]"
_TIME_OF_DAY = rf"(?i)(?:{_NO_DAY})?\d\d?(?::\d\d(?::[\d.]+)?)? ?(?:[ap]m|uhr)?(?: ?[-–] ?\d\d?:\d\d)?"
_MIDNIGHT = r"[ T]00:00(?::00(?:\.0+)?)?$"
_INTERVAL = (
    r"^(?<start>.*?\d:\d\d(?::\d\d)?)(?:\s*\([^)]*\))?(?:\s+[-–]\s+|\s*–\s*|/)"
    r"(?<end>.*\d:\d\d(?::\d\d)?)\s*(?:\((?<zone>[^)]*)\))?$"
)
_CLOCK = r"(?i)(?<hour>\d\d?):(?<minute>\d\d)(?::\d\d)?\s?(?<half>[ap]m)?"
_MINUTES_A_DAY = 24 * 60


@dataclass
class Stamps:
    """The reader of one time column, which a file may spread over several columns such as date and hour.

    `parts` maps each role (main, clock, year, month, minute, end, zone) to the title that holds it. `ends`
    says that timestamps mark the end of their interval.
    """

    sheet: Sheet
    parts: dict[str, Title]
    ends: bool = False
    # The zone that the cells themselves name. This field and those below are set while reading.
    zone_in_cells: Zone | None = None
    # The name of the zone that was applied to times without an offset, for the note to the user.
    applied: str | None = None
    # Whether UTC was assumed because nothing states a zone.
    assumed_utc: bool = False
    # `line` and the raw cells of each part, named by its role.
    cells: pl.DataFrame = field(default_factory=pl.DataFrame)

    @classmethod
    def find(cls, sheet: Sheet, column: Column, main: Title | None) -> "Stamps | None":
        """Return a timestamp reader for the time `column` of the table `sheet`; None if the table lacks it.

        `main` is the header cell that matched `column`, if any. If `column` is named "time", its timestamps
        may be spread over several of the table's columns, such as date, hour and time zone, and those are
        found too.
        """
        if column.name != "time":
            return cls(sheet, {"main": main}) if main else None
        parts = sheet.find(_PARTS)
        date, clock, end = (parts.get(name) for name in ("date", "clock", "time_end"))
        ends = sheet.layout.stamps_end or says_stamps_end(sheet.above)
        if end and (
            end.pinned or not (main or clock) or (main == date and not clock and _is_clock(sheet, end))
        ):
            main, clock, end, ends = main if main == date and _is_clock(sheet, end) else end, end, None, True
        chosen = {"main": main} if main else {}
        if date and clock and _is_clock(sheet, clock) and (not main or main in (date, clock)):
            if date.key in ("day", "tag") and "year" in parts and "month" in parts:
                chosen = {name: parts[name] for name in ("year", "month", "minute") if name in parts}
                chosen |= {"main": date, "clock": clock}
            elif any(":" in re.sub(_MIDNIGHT, "", cell) for cell in sheet.sample(date)):
                chosen = {"main": date}
            else:
                chosen = {"main": date, "clock": clock}
                chosen |= {"minute": parts["minute"]} if "minute" in parts else {}
        if not chosen and _is_index_of_times(sheet):
            chosen = {"main": sheet.titles[0]}
        if not chosen:
            return None
        # If the time's title states UTC or an offset, a zone column describes the place and not the times.
        zone = parts.get("time_zone") if not isinstance(chosen["main"].zone, int) else None
        further = {"end": end if sheet.layout.name else None, "zone": zone}
        return cls(
            sheet, chosen | {role: title for role, title in further.items() if title}, ends and not end
        )

    @property
    def titles(self) -> list[Title]:
        """The header cells of the columns that form the timestamp, such as date and hour, left to right."""
        return sorted(set(self.parts.values()), key=lambda title: title.position)

    def join(self, cells: pl.DataFrame) -> pl.Series:
        """Combine the parts of each row's timestamp, such as a date and a time of day, into one cell.

        `cells` has the file's columns, named by their position in the header. Of an interval such as "00:00 -
        01:00" the start is returned; the end is stored on this object, to give the interval's length later.
        """
        self.cells = cells.select(
            "line", **{role: pl.col(str(title.position)) for role, title in self.parts.items()}
        )
        stamp = self._from_parts() if "clock" in self.parts else self.cells["main"]
        if stamp.dtype == pl.String and stamp.head(20).str.strip_chars().str.contains(_INTERVAL).any():
            halves = stamp.str.strip_chars().str.extract_groups(_INTERVAL).struct.unnest()
            self.cells = self.cells.with_columns(end=halves["end"])
            if zones := halves["zone"].drop_nulls().unique().sort().to_list():
                self.zone_in_cells = zone_in("/".join(zones))
            return halves["start"].fill_null(stamp)
        return stamp

    def _from_parts(self) -> pl.Series:
        """Concatenate separate date and time-of-day cells into one "date time" string per row."""
        text = self.cells.select(
            pl.all().cast(pl.String).str.strip_chars().str.replace(r"^(\d+)\.0$", "${1}")
        )
        day = pl.col("main").str.replace(_MIDNIGHT, "")
        if "year" in self.parts:
            day = pl.concat_str("year", "month", "main", separator="-")
        clock = pl.col("clock").str.replace(_NO_DAY, "").str.replace(r"(:\d\d)-(\d)", "${1} - ${2}")
        hours = text["clock"].cast(pl.Int64, strict=False)
        if hours.count():
            # Hours that are numbered from 1 to 24 are named after their end.
            self.ends |= hours.min() == 1 and hours.max() == 24
            minute = pl.col("minute").str.zfill(2) if "minute" in self.parts else pl.lit("00")
            clock = pl.concat_str(clock, minute, separator=":")
        return text.select(pl.concat_str(day, clock.fill_null("?"), separator=" ")).to_series()

    def to_utc(self, times: pl.DataFrame, series: pl.Series, default: str | None) -> pl.DataFrame:
        """Convert a time column to the start of each row's interval in UTC.

        `times` has `clock`, the time as written, and `offset_min`, its minutes ahead of UTC or null. `series`
        identifies each row's station or turbine. `default` is the zone to use if neither the file nor the
        user names one. Returns a frame of `value` and `reason`, which says why a time cannot be converted.
        """
        if "zone" in self.parts:
            times = self._with_row_zones(times)
        bare = times.filter(pl.col("offset_min").is_null())["clock"].drop_nulls()
        zone = self._zone(times, bare, default) if len(bare) else 0
        if len(bare):
            self.applied = _zone_name(zone)
        result = clock_to_utc(times, zone, series)
        if not self.ends and self.sheet.layout.hours_end:
            starts = result["value"].drop_nulls()
            self.ends = starts.n_unique() > 1 and (starts.dt.minute() == 0).all()
        if not self.ends:
            return result
        distances = result.with_columns(series=series).unique(["series", "value"]).sort("value")
        step = pl.col("value").diff().over("series").drop_nulls().mode().min()
        usual = distances.select(step).item()
        if usual is None:
            raise ColumnError(
                0, "marks the end of an interval, but one row does not show its length. Add more rows."
            )
        own = distances.group_by("series").agg(step=pl.col("value").diff().drop_nulls().mode().min())
        steps = series.to_frame("series").join(own, on="series", how="left", maintain_order="left")["step"]
        return result.with_columns(value=pl.col("value") - steps.fill_null(usual))

    def _with_row_zones(self, times: pl.DataFrame) -> pl.DataFrame:
        """Apply the file's time-zone column, which names a zone per row, to `times`.

        If it has several fixed offsets, they fill the nulls in `offset_min`, the minutes ahead of UTC.
        Otherwise `times` is returned unchanged, and `self.zone_in_cells` is set to the column's single zone,
        or to "local time" (zone unknown) for any other mix.
        """
        names = self.cells["zone"].cast(pl.String).str.strip_chars()
        zones = {name: zone_in(name) for name in names.drop_nulls().unique() if name}
        if len(set(zones.values())) == 1:
            self.zone_in_cells = next(iter(zones.values()))
            return times
        minutes = {name: 60 if zone == CENTRAL_EUROPEAN else zone for name, zone in zones.items()}
        if not all(isinstance(value, int) for value in minutes.values()):
            self.zone_in_cells = LOCAL
            return times
        offsets = names.replace_strict(minutes, default=None, return_dtype=pl.Int64)
        return times.with_columns(pl.col("offset_min").fill_null(offsets))

    def _zone(self, times: pl.DataFrame, bare: pl.Series, default: str | None) -> Zone:
        """Choose the time zone of `bare`, the times in `times` that have no UTC offset of their own.

        Returns an IANA name or minutes ahead of UTC. The zone that the file states wins, then --timezone or
        `default`, then the usual zone of the file's export format, and last UTC. Raises if the times are
        local but their zone is unknown.
        """
        table, layout = self.sheet.table, self.sheet.layout
        in_titles = [self.parts[role].zone for role in ("main", "clock") if role in self.parts]
        said = [
            zone
            for zone in (self.zone_in_cells, *in_titles, stated_zone(self.sheet.above))
            if zone is not None
        ]
        stated = next((zone for zone in said if zone != LOCAL), LOCAL if said else None)
        name = table.timezone or default
        given = named_zone(name) if name else None
        if layout.civil and stated in (CENTRAL_EUROPEAN, 60):
            return BERLIN
        if given is not None and stated in (None, LOCAL, CENTRAL_EUROPEAN):
            if table.timezone and stated is None and layout.zone is not None and layout.zone != given:
                log.warning(
                    "%s is read in %s as asked, although files of %s are in %s.",
                    *(table, table.timezone, layout.name, _zone_name(layout.zone)),
                )
            return given
        if stated == LOCAL:
            raise InputError(
                f"{table} says that its times are local, or in a zone that is not known. "
                "Name the zone, as in --timezone Europe/Berlin."
            )
        if stated == CENTRAL_EUROPEAN:
            return self._central_european(times, bare)
        zone = layout.zone if stated is None else stated
        if table.timezone and given != zone and zone is not None:
            log.warning("%s states that it is in %s, so --timezone does not apply.", table, _zone_name(zone))
        if zone is None or isinstance(zone, int):
            refuse_local_time(times, can_be_named=stated is None)
        self.assumed_utc = zone is None
        return zone or 0

    def _central_european(self, times: pl.DataFrame, bare: pl.Series) -> Zone:
        """Decide whether a file's "CET" or "MEZ" includes summer time, and return the zone to read it in.

        Returns "Europe/Berlin" if `times`, a frame of naive times and their UTC offsets, show a clock change.
        Otherwise returns 60, a fixed offset in minutes ahead of UTC, and warns if `bare`, the times without
        an offset of their own, reach into summer.
        """
        try:
            refuse_local_time(times, can_be_named=True)
        except ColumnError:
            return BERLIN
        if bare.dt.ordinal_day().is_between(84, 305).any():
            log.warning(
                "%s is in CET or MEZ, which is read as UTC+1 in summer too. "
                "If it follows summer time, give --timezone Europe/Berlin.",
                self.sheet.table,
            )
        return 60

    def steps(self, clock: pl.Series) -> pl.Series:
        """Return the length of each row's interval, or nulls if the file gives no end times.

        `clock` holds the start times as written. Raises if the intervals are longer than an hour.
        """
        if "end" not in self.cells.columns:
            return pl.Series([None] * len(clock), dtype=pl.Duration("us"))
        rows = pl.DataFrame({"clock": clock, "end": self.cells["end"].cast(pl.String)})
        start = 60 * pl.col("clock").dt.hour().cast(pl.Int64) + pl.col("clock").dt.minute()
        # A date alone means midnight.
        end = pl.when(~pl.col("end").str.contains(":")).then(0).otherwise(_minute_of_day("end"))
        minutes = (end - start) % _MINUTES_A_DAY
        if rows.select(minutes.is_between(1, 60).mean() < 0.5).item():
            raise InputError(
                f"{self.sheet.table}: its rows span more than an hour each. "
                "Download it by the hour or quarter of an hour."
            )
        # A row that spans a clock change, such as 01:45 to 03:00, seems an hour longer or shorter than it is.
        return rows.select(pl.duration(minutes=(minutes - 1) % 60 + 1)).to_series()


def _is_index_of_times(sheet: Sheet) -> bool:
    """Return whether the first column is an untitled index of ISO dates, as pandas writes it."""
    first = sheet.titles[0]
    return first.key in ("", "index", "unnamed0") and bool(
        re.match(r"\d{4}-\d\d-", "".join(sheet.sample(first)[:1]))
    )


def _is_clock(sheet: Sheet, title: Title) -> bool:
    """Return whether the column `title` holds times of day, judging by its first value."""
    cells = sheet.sample(title)
    return bool(cells) and bool(re.fullmatch(_TIME_OF_DAY, cells[0].removesuffix(".0")))


def _minute_of_day(name: str) -> pl.Expr:
    """Return an expression for the minutes since midnight of the time in the text column `name`."""
    parts = pl.col(name).str.extract_groups(_CLOCK).struct
    hour, minute = (parts.field(part).cast(pl.Int64) for part in ("hour", "minute"))
    half = parts.field("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm").cast(pl.Int64))
    return pl.when((minute < 60) & (60 * hour + minute <= _MINUTES_A_DAY)).then(60 * hour + minute)


def _zone_name(zone: Zone) -> str:
    return zone if isinstance(zone, str) else f"UTC{zone / 60:+g}" if zone else "UTC"
