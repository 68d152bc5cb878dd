"""Parsing dates and times in their common spellings. The order of day and month is decided per file."""

from collections.abc import Callable

import polars as pl

from vkpipeline.sources.files.tabular.columns import ColumnError

_ISO_FORMATS = {
    r"^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d+)?Z$": ("%Y-%m-%dT%H:%M:%S%.fZ", 0),
    r"^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d+)?$": ("%Y-%m-%dT%H:%M:%S%.f", None),
    r"^\d{4}-\d\d-\d\d \d\d:\d\d:[0-5]\d(\.\d+)?$": ("%Y-%m-%d %H:%M:%S%.f", None),
}
_MONTH_NAMES = (
    "jan january januar",
    "feb february februar",
    "mar march mär märz mrz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
)
_MONTHS = {name: str(number) for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONE_MINUTES = {"z": 0, "utc": 0, "gmt": 0, "cet": 60, "mez": 60, "cest": 120, "mesz": 120}
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[a-z]*\.?,? "
# Rewrites of compact dates and of dates with a month's name into year-month-day.
# Only numeric dates such as 01/02/2024 then remain ambiguous.
_REWRITES = (
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[t ]?(\d\d)(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[t ]?(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)$", "${1}-${2}-${3} ${4}:00"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)($|[t ])", "${1}-${2}-${3}${4}"),
    (r"^(\d\d?)(?:st|nd|rd|th)?[-./ ]*([a-zä]{3,})[-./, ]*(\d{4}|\d\d)", "${3}-${2}-${1}"),
    (r"^([a-zä]{3,})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})", "${3}-${1}-${2}"),
)
_SPELLING = (
    r"^(?<a>[0-9]{1,4})(?<mark>[-./]) ?(?<b>[0-9]{1,2}|[a-zä]{3,})[-./] ?(?<c>[0-9]{1,4})"
    r"(?:(?:[t_]|,? (?:at |- )?)(?<hour>[0-9]{1,2})"
    r"(?:[:.](?<minute>[0-5][0-9])(?:[:.](?<second>[0-5][0-9])(?:[.,](?<fraction>[0-9]+))?)?)?"
    r" ?(?:(?<half>[ap])\.?m\.?|uhr)? ?\(?(?<zone>z|utc|gmt|cet|cest|mez|mesz)?\)?"
    r" ?(?:(?<sign>[-+])(?<zone_hours>[01]?[0-9])(?::?(?<zone_minutes>[0-5][0-9]))?)?(?: utc)?)?$"
)


def date_orders(cells: pl.Series) -> set[str]:
    """Return the orders of day and month that at least one cell shows unambiguously.

    23/05/2011 shows "day_first", and 05/23/2011 shows "month_first".
    """
    large, small, year = r"(?:1[3-9]|2\d|3[01])", r"(?:0?[1-9]|1[0-2])", r"(?:[-/]\d{4}|/\d\d)(?:$|[ ,T])"
    proofs = {"day_first": f"^{large}[-/]{small}{year}", "month_first": f"^{small}[-/]{large}{year}"}
    return {order for order, proof in proofs.items() if cells.str.contains(proof).any()}


def parse_times(cells: pl.Series, usual_order: Callable[[], str | None]) -> pl.DataFrame:
    """Parse text cells into `clock`, the time as written, and `offset_min`, its minutes ahead of UTC.

    `clock` is null for a cell that is not a time, and `offset_min` for one without a zone. `usual_order` is
    called if the cells do not show whether the day or the month comes first.
    """
    for pattern, (spelling, offset_min) in _ISO_FORMATS.items():
        if cells.head(20).str.contains(pattern).all() and cells.str.contains(pattern).all():
            clock = cells.str.to_datetime(spelling, time_unit="us", strict=False).dt.replace_time_zone(None)
            return clock.to_frame("clock").with_columns(offset_min=pl.lit(offset_min, pl.Int64))
    rows = cells.to_frame("cell").with_row_index("row")
    parts = _split(rows.unique("cell", keep="first", maintain_order=True))
    times = parts.select(
        "cell", clock=_date(_month_first(parts, usual_order)) + _time_of_day(), offset_min=_offset_min()
    )
    return rows.join(times, on="cell", how="left", maintain_order="left").select("clock", "offset_min")


def _split(rows: pl.DataFrame) -> pl.DataFrame:
    """Split the timestamp text in the column `cell` into a column per part, null where a part is absent.

    The date gives `a`, `b` and `c`, its three numbers, and `mark`, their separator. The numbers are in the
    order written, except that dates with a month's name become year, month, day. `year` has four digits, and
    `year_first` says whether it is `a` or `c`. The time gives `hour`, `minute`, `second`, `fraction` and
    `half` ("a" or "p" for am or pm). The zone gives `zone`, a name such as "cet", and the offset's `sign`,
    `zone_hours` and `zone_minutes`.
    """
    text = pl.col("cell").str.to_lowercase().str.replace_all(r"\s+", " ").str.replace(_WEEKDAY, "")
    for pattern, replacement in _REWRITES:
        text = text.str.replace(pattern, replacement)
    parts = rows.with_columns(parts=text.str.extract_groups(_SPELLING)).unnest("parts")
    year_first = (pl.col("a").str.len_chars() == 4) | pl.col("b").str.contains("^[a-z]")
    year = pl.when(year_first).then("a").otherwise("c")
    short_year = year.cast(pl.Int64) + pl.when(year.cast(pl.Int64) < 70).then(2000).otherwise(1900)
    return parts.with_columns(
        pl.col("a", "c", "hour", "minute", "second", "zone_hours", "zone_minutes").cast(pl.Int64),
        b=pl.col("b").replace(_MONTHS).cast(pl.Int64, strict=False),
        year_first=year_first,
        # 24-01-05 stays unread: its year could stand at either end.
        year=pl.when(year.str.len_chars() == 4)
        .then(year.cast(pl.Int64))
        .when((year.str.len_chars() == 2) & (year_first | (pl.col("mark") != "-")))
        .then(short_year),
    )


def _month_first(parts: pl.DataFrame, usual_order: Callable[[], str | None]) -> bool:
    """Return whether dates such as 01/02/2024, with slashes or dashes, put the month first.

    `parts` has a row per date, with its first two numbers in `a` and `b`. Dates with dots never put the month
    first. If the dates are ambiguous or contradict each other, `usual_order()` decides with "day_first" or
    "month_first"; if it returns None, ColumnError is raised.
    """
    year_last = parts.filter(~pl.col("year_first"), pl.col("mark") != ".", pl.col("year").is_not_null())
    first, second = pl.col("a"), pl.col("b")
    day_first = year_last.filter(first.is_between(13, 31), second <= 12)
    month_first = year_last.filter(second.is_between(13, 31), first <= 12)
    if day_first.is_empty() != month_first.is_empty():
        return day_first.is_empty()
    if year_last.height and (order := usual_order()):
        return order == "month_first"
    fix = "Write dates like 2024-03-01."
    if day_first.height:
        other = day_first["cell"][0]
        raise ColumnError(month_first["row"][0], f"has the month first, but {other!r} the day. {fix}")
    if (unsure := year_last.filter(first != second, first <= 12, second <= 12)).height:
        raise ColumnError(unsure["row"][0], f"is ambiguous: the day or the month could come first. {fix}")
    return False


def _date(month_first: bool) -> pl.Expr:
    """Return an expression that builds each row's date, as a datetime at midnight; null if invalid.

    It reads `year` and the date's three numbers `a`, `b` and `c`. They are year, month, day where
    `year_first` is set, and otherwise day, month, year. `month_first` swaps day and month in the latter,
    unless the separator `mark` is a dot.
    """
    swapped = ~pl.col("year_first") & (pl.col("mark") != ".") & month_first
    month = pl.when(swapped).then("a").otherwise("b")
    day = pl.when("year_first").then("c").when(swapped).then("b").otherwise("a")
    text = pl.concat_str("year", month, day, separator="-")
    return text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Datetime("us"))


def _time_of_day() -> pl.Expr:
    """Return an expression for the time since midnight, as a duration; null if it is beyond 24:00.

    It reads the columns `hour`, `minute`, `second`, `fraction` (the second's decimals) and `half` ("a" or "p"
    for am or pm). A missing part counts as 0.
    """
    hour, half = pl.col("hour").fill_null(0), pl.col("half")
    hour = (
        pl.when(half.is_null())
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    )
    seconds = 3600 * hour + 60 * pl.col("minute").fill_null(0) + pl.col("second").fill_null(0)
    fraction = pl.col("fraction").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    # 24:00 is the midnight that ends a day.
    return pl.when(seconds <= 86_400).then(pl.duration(microseconds=seconds * 10**6 + fraction))


def _offset_min() -> pl.Expr:
    """Return an expression for how many minutes a timestamp is ahead of UTC; null if it has no zone.

    It reads the offset in the columns `sign`, `zone_hours` and `zone_minutes`, or else a name such as "cest"
    in `zone`.
    """
    written = 60 * pl.col("zone_hours") + pl.col("zone_minutes").fill_null(0)
    named = pl.col("zone").replace_strict(_ZONE_MINUTES, default=None, return_dtype=pl.Int64)
    return pl.coalesce(pl.when(pl.col("sign") == "-").then(-written).otherwise(written), named)
