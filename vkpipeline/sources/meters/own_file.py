"""Read a user's file of metered months or years."""

from pathlib import Path

import polars as pl

from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_rows, require_rows, without_repeats
from vkpipeline.sources.meters.settlement_files import is_settlement, local_files

_COLUMNS = [
    Column("turbine_id", "text"),
    Column("period", "text", aliases=("month", "year", "monat", "jahr", "zeitraum", "date", "datum")),
    Column("energy_mwh", aliases=("energy", "energie", "ertrag", "yield", "strommenge"), nullable=True),
    Column("meter_id", "text", required=False, aliases=("meter", "zähler")),
]
_YEAR, _MONTH = r"(?<year>(?:19|20|21)\d\d)", r"(?<month>1[0-2]|0?[1-9])"
# A year, a month, or the first day of a month, which is what a spreadsheet makes of 2018-03.
_SPELLINGS = (
    rf"^{_YEAR}(?:[.,]0)?(?<month>)$",
    rf"^{_YEAR}[-/. ]?{_MONTH}$",
    rf"^{_YEAR}[-/.]{_MONTH}[-/.]0?1(?:[T ]00:00.*)?$",
    rf"^(?:0?1[-/.])?{_MONTH}[-/. ]{_YEAR}(?: 00:00.*)?$",
    rf"^{_MONTH}/0?1/{_YEAR}(?: 0?0:00.*)?$",
)


def read_meters(source: Source) -> pl.DataFrame:
    """Read a user's table of turbines' metered energy into turbine_id, period, energy_mwh and meter_id.

    `period` becomes a year ("2018") or a month ("2018-03"). A missing meter_id defaults to the turbine's id.
    An empty energy stays null.
    """
    rows = read_table(source, _COLUMNS)
    require_rows(source, rows, "readings")
    parts = [pl.col("period").str.extract_groups(spelling).struct for spelling in _SPELLINGS]
    year, month = (pl.coalesce(part.field(name) for part in parts) for name in ("year", "month"))
    refuse_rows(source, rows, year.is_null(), "period {period!r} is no year or month. Write 2018 or 2018-03.")
    rows = rows.with_columns(
        period=pl.when(month == "").then(year).otherwise(year + "-" + month.str.zfill(2)),
        meter_id=pl.coalesce("meter_id", "turbine_id"),
    )
    rows = without_repeats(source, rows, ["turbine_id", "period"], "Keep one row, or add the two up.")
    return rows.select("turbine_id", "period", "energy_mwh", "meter_id")


def holds_settlement(path: Path) -> bool:
    """Return whether `path` holds the EEG settlement, the grid operators' list of energy by plant.

    Any folder counts, and so does a file with that list's column headers.
    """
    return path.is_dir() or is_settlement(path)


def check_meters(source: Source) -> str:
    """Validate a source of turbines' meter readings, and return a one-line summary. Raises if invalid.

    The line gives the number of rows of a user's own table, or the years covered by files of the EEG
    settlement (the grid operators' list of energy by plant).
    """
    if not holds_settlement(path := Path(str(source))):
        return f"{len(read_meters(source)):,} rows in {path}"
    return f"the settlement of {', '.join(map(str, sorted(local_files(path))))} in {path}"
