"""Search turbines, and query one turbine's properties, power curve and wind."""

from datetime import datetime

import polars as pl

from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary

# A turbine's district, with the same fallbacks as in the mart district_power.
DISTRICT = pl.coalesce("district", "state", pl.lit("unknown"))
_SEARCHED = ("turbine_id", "farm", "place", "municipality_key", "district", "state", "manufacturer", "model")
_SPELLED_OUT = {"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "-": ""}


def fleet_at(reader: Reader, hour: datetime) -> pl.DataFrame:
    """Return the table of turbines, with each one's `power_kw` in `hour`."""
    power_kw = pl.Series("power_kw", fleet_power(reader, hour)[1], nan_to_null=True)
    return reader.fleet.with_columns(power_kw.cast(pl.Float64).round(2))


@cached()
def _fleet_now(reader: Reader) -> pl.DataFrame:
    """Return the table of turbines, with each one's `power_kw` in the newest estimated hour."""
    return fleet_at(reader, summary(reader).now.start)


def folded(text: pl.Expr) -> pl.Expr:
    """Normalise text for searching: lower case, umlauts spelt out, no hyphens.

    This lets "luebben e82" find an E-82 in Lübben.
    """
    return text.str.normalize("NFC").str.to_lowercase().str.replace_many(_SPELLED_OUT)


def matching(text: pl.Expr, words: str) -> pl.Expr:
    """Return an expression that is true where `text`, normalised by `folded`, contains all of `words`."""
    terms = pl.select(folded(pl.lit(words))).item().split()
    return pl.all_horizontal(True, *(text.str.contains(term, literal=True) for term in terms))


@cached()
def _search_text(reader: Reader) -> pl.Series:
    """Return each turbine's searchable fields as one normalised string."""
    return reader.fleet.select(folded(pl.concat_str(_SEARCHED, separator=" ", ignore_nulls=True))).to_series()


def find_turbines(reader: Reader, words: str = "", district: str | None = None) -> pl.DataFrame:
    """Return the turbines that match all `words` and lie in `district` if given, with their newest power.

    They are sorted by id, except that an exact match of the id comes first.
    """
    found = _fleet_now(reader)
    if words.strip():
        found = found.filter(matching(pl.lit(_search_text(reader)), words))
        if words.strip() in reader.position:
            found = found.sort(pl.col("turbine_id") != words.strip(), maintain_order=True)
    return found.filter(DISTRICT.eq(district)) if district else found


def turbine(reader: Reader, turbine_id: str) -> Row:
    """Return one turbine's properties, and its `power_kw` in the newest estimated hour."""
    return _fleet_now(reader).row(reader.position[turbine_id], named=True)


@cached(256)
def power_curve(reader: Reader, curve_id: str, rated_kw: float) -> list[Row]:
    """Return a power curve scaled to `rated_kw`, as rows of `speed_ms` and `power_kw`."""
    return reader.rows(
        "SELECT speed_ms, round(power_fraction * ?, 2) AS power_kw FROM power_curves WHERE curve_id = ?"
        " ORDER BY speed_ms",
        [rated_kw, curve_id],
    )


def hub_wind(reader: Reader, turbine_id: str, hour: datetime) -> Row | None:
    """Return `speed_ms` and `direction_deg` at a turbine's hub in `hour`, or None if there is no estimate."""
    sql = "SELECT speed_ms, direction_deg FROM hub_wind WHERE hour = ? AND turbine_id = ?"
    return next(iter(reader.rows(sql, [hour, turbine_id])), None)
