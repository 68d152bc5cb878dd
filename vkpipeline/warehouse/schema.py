"""One description per table yields its DDL, comments, checks and reference page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from vkpipeline.common.times import Window


def quote_text(text: str) -> str:
    """A string literal, for the statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    description: str
    required: bool = False
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Check:
    """`description` says what should hold, and `problem` what it means if it does not.

    `sql` selects the offending rows. It may read `written`, and `hours` (the window, one row each).
    """

    name: str
    description: str
    sql: str
    blocking: bool = True
    problem: str = ""


@dataclass(frozen=True)
class Table:
    """`time_column` marks a table written by the hour; it holds the partition's time + `offset_hours`.

    The hours of a table that `is_record` are written once, and replaced only when the user forces it.
    """

    name: str
    description: str
    fields: tuple[Field, ...]
    time_column: str | None = None
    offset_hours: int = 0
    extra_checks: tuple[Check, ...] = ()
    is_record: bool = False

    @property
    def columns(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def checks(self) -> tuple[Check, ...]:
        outside = [
            f'"{field.name}" NOT BETWEEN {field.limits[0]} AND {field.limits[1]}'
            for field in self.fields
            if field.limits
        ]
        if not outside:
            return self.extra_checks
        sql = f"SELECT * FROM written WHERE {' OR '.join(outside)}"
        return (
            Check(
                "ranges",
                "Values lie within their physical limits.",
                sql,
                problem="Values lie outside their physical limits.",
            ),
            *self.extra_checks,
        )

    @property
    def partition_sql(self) -> str:
        """The hourly partition that a row belongs to."""
        # Grouping by the bare column takes half the time.
        hour = '"hour"' if self.time_column == "hour" else f"""date_trunc('hour', "{self.time_column}")"""
        return f"{hour} - INTERVAL {self.offset_hours} HOUR" if self.offset_hours else hour

    @property
    def hash_sql(self) -> str:
        """The aggregate that fingerprints rows, in any order."""
        # A file's rank says nothing about the weather, so a promoted hour is no revised hour.
        columns = ", ".join(f'"{name}"' for name in self.columns if not name.endswith("_rank"))
        # `hash` only xors its last column in. Without the second round, like changes of rows could cancel.
        return f"(sum(hash(hash({columns}))) % 18446744073709551616)::UBIGINT"

    def rows_in(self, window: Window | None) -> str:
        """The SQL condition for the rows that belong to a window of partitions."""
        return "true" if window is None else self.rows_in_any([window])

    def rows_in_any(self, windows: Sequence[Window]) -> str:
        """The same for several windows."""
        offset = timedelta(hours=self.offset_hours)
        return within(f'"{self.time_column}"', [Window(w.start + offset, w.end + offset) for w in windows])

    def ddl(self) -> list[str]:
        columns = ", ".join(f'"{f.name}" {f.type}{" NOT NULL" if f.required else ""}' for f in self.fields)
        return [
            f"CREATE TABLE IF NOT EXISTS {self.name} ({columns})",
            *(f'ALTER TABLE {self.name} ADD COLUMN IF NOT EXISTS "{f.name}" {f.type}' for f in self.fields),
            *comments("TABLE", self.name, self.description, {f.name: f.description for f in self.fields}),
        ]


def timestamp(time: datetime) -> str:
    return f"TIMESTAMP '{time.isoformat(sep=' ')}'"


def within(column: str, windows: Sequence[Window]) -> str:
    """The SQL condition that a time lies in one of the windows."""
    if not windows:
        return "false"
    # The outer bounds let DuckDB skip the row groups of other times.
    outer = Window(min(window.start for window in windows), max(window.end for window in windows))
    bounds, *each = (
        f"{column} >= {timestamp(w.start)} AND {column} < {timestamp(w.end)}" for w in (outer, *windows)
    )
    return bounds if len(each) == 1 else f"{bounds} AND ({' OR '.join(each)})"


def comments(kind: str, name: str, description: str, columns: dict[str, str]) -> list[str]:
    return [
        f"COMMENT ON {kind} {name} IS {quote_text(description)}",
        *(
            f"COMMENT ON COLUMN {name}.{quote_name(column)} IS {quote_text(text)}"
            for column, text in columns.items()
        ),
    ]


HOUR = Field("hour", "TIMESTAMP", "Start of the hour that the row averages, UTC.", required=True)
TURBINE_ID = Field("turbine_id", "VARCHAR", "The turbine's id in the registry or your file.", required=True)
STATION_ID = Field("station_id", "VARCHAR", "The station's id at DWD or in your file.", required=True)
LATITUDE = Field("latitude", "DOUBLE", "Degrees north, WGS 84.", required=True, limits=(-90, 90))
LONGITUDE = Field("longitude", "DOUBLE", "Degrees east, WGS 84.", required=True, limits=(-180, 180))
DIRECTION = Field(
    "direction_deg", "FLOAT", "Where the wind comes from, degrees clockwise from north.", limits=(0, 360)
)


def speed(description: str, name: str = "speed_ms", required: bool = True) -> Field:
    return Field(name, "FLOAT", f"{description}, m/s.", required=required, limits=(0, 200))
