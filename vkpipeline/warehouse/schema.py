"""The classes that describe a table once, for its DDL, its comments, its checks and its reference page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from vkpipeline.common.times import Window


def quote_text(text: str) -> str:
    """Quote `text` as a SQL string literal, for statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def quote_name(name: str) -> str:
    """Quote `name` as a SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


@dataclass(frozen=True)
class Field:
    """One column of a table. `required` makes it NOT NULL, and `limits` is its valid range."""

    name: str
    type: str
    description: str
    required: bool = False
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Check:
    """A data quality check: a query, `sql`, that selects the rows that break a rule.

    `description` says what should hold, and `problem` what it means if it does not. If a `blocking` check
    fails, the rows are not stored; any other only warns. The query of a table's check may read `written` (the
    rows being stored) and `hours` (one row for each hour being stored).
    """

    name: str
    description: str
    sql: str
    blocking: bool = True
    problem: str = ""


@dataclass(frozen=True)
class Table:
    """The definition of a DuckDB table that Python writes: its columns, its partitioning and its checks.

    A table with a `time_column` is written in hourly partitions, and a row belongs to the hour of that column
    minus `offset_hours`. Any other is written whole. If `is_record`, as for forecasts, each hour is written
    once and replaced only when the user forces it.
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
        """All checks of the table: a range check if any field has `limits`, then `extra_checks`."""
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
        """The SQL expression for the hourly partition that a row belongs to."""
        # Grouping by the bare column takes half the time.
        hour = '"hour"' if self.time_column == "hour" else f"""date_trunc('hour', "{self.time_column}")"""
        return f"{hour} - INTERVAL {self.offset_hours} HOUR" if self.offset_hours else hour

    @property
    def hash_sql(self) -> str:
        """The SQL aggregate that hashes a set of rows, whatever their order."""
        # Skip the columns that rank source files: the same values from a better file are not a revision.
        columns = ", ".join(f'"{name}"' for name in self.columns if not name.endswith("_rank"))
        # `hash` only xors its last column in. Without a second round, equal changes in rows could cancel.
        return f"(sum(hash(hash({columns}))) % 18446744073709551616)::UBIGINT"

    def rows_in(self, window: Window | None) -> str:
        """Return the SQL condition that a row's partition lies in `window`. None selects all rows."""
        return "true" if window is None else self.rows_in_any([window])

    def rows_in_any(self, windows: Sequence[Window]) -> str:
        """Return the SQL condition that a row's partition lies in one of `windows`."""
        offset = timedelta(hours=self.offset_hours)
        return within(f'"{self.time_column}"', [Window(w.start + offset, w.end + offset) for w in windows])

    def ddl(self) -> list[str]:
        """Return the statements that create the table if needed, add missing columns and set the comments."""
        columns = ", ".join(f'"{f.name}" {f.type}{" NOT NULL" if f.required else ""}' for f in self.fields)
        return [
            f"CREATE TABLE IF NOT EXISTS {self.name} ({columns})",
            *(f'ALTER TABLE {self.name} ADD COLUMN IF NOT EXISTS "{f.name}" {f.type}' for f in self.fields),
            *comments("TABLE", self.name, self.description, {f.name: f.description for f in self.fields}),
        ]


def timestamp(time: datetime) -> str:
    """Return `time` as a SQL TIMESTAMP literal."""
    return f"TIMESTAMP '{time.isoformat(sep=' ')}'"


def within(column: str, windows: Sequence[Window]) -> str:
    """Return the SQL condition that the time in `column` lies in one of `windows`."""
    if not windows:
        return "false"
    # The outer bounds let DuckDB skip the row groups of other times.
    outer = Window(min(window.start for window in windows), max(window.end for window in windows))
    bounds, *each = (
        f"{column} >= {timestamp(w.start)} AND {column} < {timestamp(w.end)}" for w in (outer, *windows)
    )
    return bounds if len(each) == 1 else f"{bounds} AND ({' OR '.join(each)})"


def comments(kind: str, name: str, description: str, columns: dict[str, str]) -> list[str]:
    """Return the COMMENT statements for a table or view and its `columns`. `kind` is "TABLE" or "VIEW"."""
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
    """Return a column for a wind speed in m/s, valid from 0 to 200."""
    return Field(name, "FLOAT", f"{description}, m/s.", required=required, limits=(0, 200))
