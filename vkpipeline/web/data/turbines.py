"""Search turbines, and query one turbine's properties, power curve and wind."""

from datetime import datetime

import polars as pl

from vkpipeline.common.nearest import suggestion
from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import NotFound, Reader, Row, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.spelling import NameIndex

# A turbine's district, with the same fallbacks as in the mart district_power.
DISTRICT = pl.coalesce("district", "state", pl.lit("unknown"))
_SEARCHED = ("turbine_id", "farm", "place", "municipality_key", "district", "state", "manufacturer", "model")
_SPELLED_OUT = {"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "-": ""}


def fleet_at(reader: Reader, hour: datetime) -> pl.DataFrame:
    """Return the table of turbines, with each one's `power_kw` in `hour`."""
    power_kw = pl.Series("power_kw", fleet_power(reader, hour)[1], nan_to_null=True)
    return reader.fleet.with_columns(power_kw.cast(pl.Float64).round(2))


def operates(hour: datetime) -> pl.Expr:
    """Return an expression that is true for the rows of `turbines` that are in operation in `hour`."""
    return idle_reason(hour).is_null()


def idle_reason(hour: datetime) -> pl.Expr:
    """Return an expression for why a turbine does not operate in `hour`: the date's column, or null."""
    day = hour.date()
    is_paused = (pl.col("paused_from") <= day) & (pl.col("paused_until") > day).fill_null(True)
    return (
        pl.when(pl.col("commissioned") > day)
        .then(pl.lit("commissioned"))
        .when(pl.col("decommissioned") <= day)
        .then(pl.lit("decommissioned"))
        .when(is_paused)
        .then(pl.lit("paused_from"))
    )


@cached()
def _fleet_now(reader: Reader) -> pl.DataFrame:
    """Return the table of turbines, with each one's `power_kw` in the newest estimated hour."""
    return fleet_at(reader, summary(reader).now.start)


def _folded(text: pl.Expr) -> pl.Expr:
    """Normalise text for searching: lower case, umlauts spelt out, no hyphens.

    This lets "luebben e82" find an E-82 in Lübben.
    """
    return text.str.normalize("NFC").str.to_lowercase().str.replace_many(_SPELLED_OUT)


@cached()
def _search_text(reader: Reader) -> pl.Series:
    """Return each turbine's searchable fields as one normalised string."""
    return reader.fleet.select(
        _folded(pl.concat_str(_SEARCHED, separator=" ", ignore_nulls=True))
    ).to_series()


@cached()
def _index(reader: Reader) -> NameIndex:
    """Return the index for words that are spelt otherwise. An id must be spelt right, so it is not in it."""
    texts = reader.fleet.select(pl.concat_list(_SEARCHED[1:]).list.drop_nulls()).to_series()
    return NameIndex([""] * len(texts), texts.to_list())


def find_turbines(
    reader: Reader, words: str = "", district: str | None = None, hour: datetime | None = None
) -> pl.DataFrame:
    """Return the turbines that match all `words` and lie in `district`, with their power in `hour`.

    They are sorted by id, except that an exact match of the id comes first. Only if no turbine has the words
    as they are typed is their spelling forgiven. Raises NotFound for an unknown district.
    """
    found = _fleet_now(reader) if hour is None else fleet_at(reader, hour)
    if district and district not in (districts := found.select(DISTRICT).to_series()):
        raise NotFound(f"There is no district {district!r}.{suggestion(district, districts.unique())}")
    if terms := pl.select(_folded(pl.lit(words))).item().split():
        text = pl.lit(_search_text(reader))
        literal = found.filter(*(text.str.contains(term, literal=True) for term in terms))
        if literal.is_empty():
            scores = _index(reader).scores(words)
            found = found.filter((scores > 0) & (scores >= 0.85 * scores.max(initial=0)))
        elif words.strip() in reader.position:
            found = literal.sort(pl.col("turbine_id") != words.strip(), maintain_order=True)
        else:
            found = literal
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
