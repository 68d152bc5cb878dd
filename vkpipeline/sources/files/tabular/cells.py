"""Converting one column of raw cells to typed values, with a reason for each cell that cannot be used."""

import math

import polars as pl

from vkpipeline.sources.files.tabular.columns import Column, ColumnError
from vkpipeline.sources.files.tabular.dates import date_orders, parse_times
from vkpipeline.sources.files.tabular.numbers import out_of_range, parse_numbers
from vkpipeline.sources.files.tabular.sheets import Context

DTYPES: dict[str, pl.DataType] = {
    "number": pl.Float64(),
    "text": pl.String(),
    "time": pl.Datetime("us"),
    "date": pl.Date(),
}
_MISSING = r"(?i)^(?:-+|–|—|\.|\?|#?n/?a|n/e|n\.e\.|n\.a\.|-?nan|nat|null|none|<na>|#nv|k\. ?a\.|\\n)$"
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS_DEG = {point: f"{22.5 * index:g}" for index, point in enumerate(_POINTS.split())}
_UNREADABLE = {
    "number": "is not a number. Write it like 1234.5, without a unit.",
    "time": "is not a time. Write it like 2024-03-01T06:00:00Z.",
    "date": "is not a date. Write it like 2024-03-01.",
}
_SERIAL_DATE_REASON = (
    "is a plain number, like a spreadsheet's serial date or Unix time, whose starting day is unknown. "
    "Format it as a date, like 2024-03-01 06:00."
)


def tidy(raw: pl.Series, column: Column) -> pl.Series:
    """Normalise a raw column before parsing: cells become trimmed text, and gaps such as NA become null.

    Numbers in a number column and datetimes in a time column keep their type.
    """
    if raw.dtype.is_float() and raw.is_nan().any():
        raw = raw.fill_nan(None)
    if column.kind == "number" and raw.dtype.is_numeric():
        return raw
    if column.kind == "time" and raw.dtype == pl.Datetime:
        return raw
    if raw.dtype.is_nested() or raw.dtype in (pl.Binary, pl.Duration, pl.Object):
        raise ColumnError(0, f"has the type {raw.dtype}. Store it as {column.kind}.")
    text = raw.cast(pl.String).str.strip_chars()
    if raw.dtype.is_float():
        text = text.str.strip_suffix(".0")
    if text.str.starts_with('="').any():
        # Spreadsheet exports protect leading zeros as ="00433".
        text = text.str.replace(r'^="([^"]*)"$', "${1}")
    if column.kind == "text":
        # Names that look alike must be equal, also those from macOS or a web page.
        text = text.str.normalize("NFC").str.replace_all("[\u00a0\u202f]", " ")
    missing = text == ""
    # In a text column that must be filled, NA or None may well be an id and not a gap.
    if column.kind != "text" or column.allows_gaps:
        missing |= text.str.contains(_MISSING)
    return text.to_frame().select(pl.when(~missing).then(text)).to_series()


def convert(cells: pl.Series, column: Column, context: Context) -> pl.DataFrame:
    """Parse a column's trimmed `cells` to the type that `column` asks for, and check its limits.

    Returns a frame of `value` and `reason`. For a good cell `reason` is null. For a bad one `value` is null,
    and `reason` is the end of a sentence about the cell, such as "is not a number." `context` has the
    evidence from the rest of the file that decides ambiguous numbers, dates and time zones.
    """
    if _needs_no_checks(cells, column):
        value = cells.cast(DTYPES[column.kind])
        return pl.DataFrame([value.alias("value"), pl.Series("reason", [], pl.String).clear(len(cells))])
    if column.kind == "number":
        result = _numbers(cells, column, context)
    elif column.kind == "time":
        assert context.to_utc
        result = context.to_utc(clock_of(cells, column, context))
    else:
        value = cells if column.kind == "text" else clock_of(cells, column, context)["clock"].dt.date()
        result = value.to_frame("value").with_columns(reason=pl.lit(None, pl.String))
    unreadable = pl.when(cells.is_not_null() & pl.col("value").is_null())
    result = result.with_columns(
        reason=pl.coalesce("reason", unreadable.then(_why_unreadable(cells, column)))
    )
    value_or_gap: pl.Expr = pl.when(pl.col("reason").is_null()).then("value")
    if column.missing_values:
        value_or_gap = value_or_gap.replace(list(map(float, column.missing_values)), None)
    gap = pl.when(value_or_gap.is_null() & (not column.allows_gaps))
    return result.select(
        value=value_or_gap,
        reason=pl.coalesce("reason", gap.then(pl.lit("is missing. Fill it in, or remove the row."))),
    )


def _needs_no_checks(cells: pl.Series, column: Column) -> bool:
    """Return whether `cells` are valid for `column` as they are, so that a cast can replace parsing.

    That holds for text, and for numeric cells within the column's limits, if there are no nulls or
    missing-value codes.
    """
    if cells.is_empty() or cells.has_nulls():
        return False
    if column.kind != "number" or cells.dtype not in (pl.Float64, pl.Int64):
        return column.kind == "text" and not column.missing_values
    values = cells.to_numpy()
    low, high = values.min(), values.max()
    return (
        math.isfinite(low)
        and math.isfinite(high)
        and (column.minimum is None or low >= column.minimum)
        and (column.maximum is None or high <= column.maximum)
        and not any(low <= mark <= high and mark in values for mark in column.missing_values)
    )


def _why_unreadable(cells: pl.Series, column: Column) -> pl.Expr:
    """Return an expression for the error text that each of `cells` gets if it cannot be parsed.

    The text, such as "is not a number.", depends on the type that `column` asks for. A date that looks like a
    spreadsheet's serial number gets a text of its own.
    """
    reason = pl.lit(_UNREADABLE.get(column.kind), pl.String)
    if column.kind in ("time", "date") and cells.dtype == pl.String:
        return (
            pl.when(cells.str.contains(r"^\d{5,}([.,]\d+)?$"))
            .then(pl.lit(_SERIAL_DATE_REASON))
            .otherwise(reason)
        )
    return reason


def _numbers(cells: pl.Series, column: Column, context: Context) -> pl.DataFrame:
    """Parse a number column's `cells` into a frame of the float `value` and the error text `reason`.

    `value` is null where a cell is not a finite number. `reason` is null unless the value is outside the
    limits of `column`. `context`, the evidence from the rest of the file, decides an ambiguous decimal mark.
    In a column of directions, compass points such as NNW become degrees.
    """
    if cells.dtype == pl.String:
        if (column.meaning or column.name) == "direction_deg":
            cells = cells.str.to_uppercase().str.replace_all("O", "E").replace(_COMPASS_DEG)
        values = parse_numbers(cells, column, context)
    elif cells.dtype == pl.Float32:
        # By way of text, 52.4 stays 52.4 and does not become 52.400001525.
        values = cells.cast(pl.String).cast(pl.Float64)
    else:
        values = cells.cast(pl.Float64)
    limits = [
        f"{word} {limit:g}"
        for word, limit in (("at least", column.minimum), ("at most", column.maximum))
        if limit is not None
    ]
    outside = out_of_range(values, column) & ~values.is_in(list(map(float, column.missing_values)))
    return values.to_frame("value").select(
        value=pl.when(pl.col("value").is_finite()).then("value"),
        reason=pl.when(outside).then(pl.lit(f"must be {' and '.join(limits)}. {column.advice}")),
    )


def clock_of(cells: pl.Series, column: Column, context: Context) -> pl.DataFrame:
    """Parse a time column into a frame of `clock`, the time as written, and its UTC offset `offset_min`.

    `cells` are text or datetimes; datetimes with a zone are returned in UTC. `offset_min` is in minutes, and
    null where a cell has no zone. If dates such as 01/02/2024 leave the order of day and month open,
    `context`, the evidence from the rest of the file, decides, or else the default order set on `column` or
    known for the file's format.
    """

    def usual_order() -> str | None:
        orders = context.date_orders or date_orders(context.sample())
        return (
            next(iter(orders)) if len(orders) == 1 else column.slash_dates or context.sheet.layout.slash_dates
        )

    if not isinstance(cells.dtype, pl.Datetime):
        return parse_times(cells, usual_order)
    offset_min = None
    if cells.dtype.time_zone:
        cells, offset_min = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None), 0
    return (
        cells.dt.cast_time_unit("us").to_frame("clock").with_columns(offset_min=pl.lit(offset_min, pl.Int64))
    )
