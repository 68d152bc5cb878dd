"""Plausibility checks on users' values, which catch wrong units, gap codes and swapped coordinates."""

import math
from dataclasses import dataclass

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.tabular.checks import blank_codes, blank_outside, refuse_rows

# The plausible range, and the likely cause when most of a column lies outside it.
_WEATHER = {
    "direction_deg": ((0, 360), "Give degrees clockwise from north."),
    "gust_ms": ((0, 150), "Give m/s, or state the unit in the title, as in 'gust (km/h)'."),
    "std_ms": ((0, 30), "Give m/s."),
    "temperature_c": ((-95, 65), "Give °C, or state kelvin or °F in the title, as in 'temperature (K)'."),
    "pressure_hpa": ((300, 1150), "Give hPa, not Pa or kPa, or state the unit, as in 'pressure (Pa)'."),
}
# Numbers that files use for a missing value in any column. They become nulls without a warning.
GAP_MARKS = (-999, -9999, -999.9, -999.99, -7999, -99999, 9999, 9999.9, 99999)
# Gap codes that could be true values in another column or unit, so blanking them logs a warning.
_NINES = (99, 99.9, 99.99, 999, 999.9, -99, -99.9, -99.99)
_GAP_CODES = {
    "speed_ms": _NINES,
    "gust_ms": _NINES,
    "mean_at_gust": _NINES,
    "std_ms": _NINES,
    "temperature_c": _NINES,
    "direction_deg": (990, 999, 999.9),
}
_FASTEST_MEAN_MS = 75
# The rating of the largest turbine. A rating up to this number could be in MW rather than kW.
LARGEST_MW = 26
# The shortest record, in hours, whose mean speed is compared with `_STORM_MEAN_MS`.
_STORM_HOURS = 24
# The highest mean speed that any storm keeps up for `_STORM_HOURS`.
_STORM_MEAN_MS = 45
# The shortest record, in hours, that is refused for exceeding a `WindiestClimate`.
_CLIMATE_HOURS = 14 * 24


@dataclass(frozen=True)
class WindiestClimate:
    """Upper bounds on any real site's wind over weeks: its mean speed and its 99th percentile, in m/s."""

    mean_ms: float
    top_percent_ms: float


NEAR_GROUND = WindiestClimate(mean_ms=12, top_percent_ms=32)
ANY_HEIGHT = WindiestClimate(mean_ms=16, top_percent_ms=38)


def check_coordinates(path: Source, rows: pl.DataFrame) -> None:
    """Raise InputError if a row's latitude and longitude are both 0, or look swapped."""
    latitude, longitude = pl.col("latitude"), pl.col("longitude")
    refuse_rows(
        path,
        rows,
        (latitude == 0) & (longitude == 0),
        "latitude and longitude are both 0, which stands for unknown. Fill them in, or remove the row.",
    )
    # Germany, its western neighbours and the British Isles, when swapped, land in and off Somalia.
    mirrored = latitude.is_between(-11, 15.5) & longitude.is_between(47, 59)
    seychelles = latitude.is_between(-4.9, -4.2) & longitude.is_between(55.2, 56)
    vouched_for = pl.col("country").str.contains(
        r"(?i)^(so|som|somali.*|ye|yem|yemen|et|eth|ethiopia|sc|syc|seychelles)$"
    )
    refuse_rows(
        path,
        rows,
        mirrored & ~seychelles & ~vouched_for.fill_null(False),
        "latitude {latitude:g} and longitude {longitude:g} look swapped: that is near the Horn of Africa. "
        "Swap them. If the place is right, name it in a column country "
        "(Somalia, Ethiopia, Yemen or Seychelles).",
    )


def check_ratings(path: Source, rows: pl.DataFrame) -> None:
    """Raise InputError if a turbine's `rated_kw` is 0, is the missing-value code 9999 or looks like MW.

    The rotor diameter or hub height tells a turbine of a few kW from one of a few MW.
    """
    rated_kw = pl.col("rated_kw")
    refuse_rows(path, rows, rated_kw == 0, "rated_kw is 0. Give the rated power, or remove the row.")
    refuse_rows(path, rows, rated_kw == 9999, "rated_kw 9999 is a code for a gap. Give the rated power.")
    specific_w_m2 = 1000 * rated_kw / (math.pi / 4 * pl.col("rotor_diameter_m") ** 2)
    too_large = pl.coalesce(specific_w_m2 < 5, pl.col("hub_height_m") > 50, rated_kw.max() <= LARGEST_MW)
    refuse_rows(
        path,
        rows,
        (rated_kw <= LARGEST_MW) & too_large,
        "rated_kw {rated_kw:g} looks like MW. Give kW, or call the column rated_mw. "
        "If the turbine really is that small, give its true rotor_diameter_m.",
    )


def _check_speed_unit(path: Source, rows: pl.DataFrame, windiest: WindiestClimate) -> None:
    """Warn or raise if `speed_ms` is so high that it looks like km/h or knots.

    `windiest` bounds the mean and the 99th percentile of any real site's wind. A mean above its bound gives a
    warning, as a storm or a summit could explain it. InputError is raised if, in addition, two weeks or more
    of data exceed the percentile's bound, or a day or more averages over 45 m/s.
    """
    speed = pl.col("speed_ms")
    hours, mean_ms, top_ms = (
        rows.drop_nulls("speed_ms")
        .select(pl.col("time").dt.truncate("1h").n_unique(), speed.mean(), top=speed.quantile(0.99))
        .row(0)
    )
    if mean_ms is None or mean_ms <= windiest.mean_ms:
        return
    finding = (
        f"{path}: speed_ms averages {mean_ms:.1f} and reaches {top_ms:.0f}, which looks like km/h or knots."
    )
    if (hours >= _CLIMATE_HOURS and top_ms > windiest.top_percent_ms) or (
        hours >= _STORM_HOURS and mean_ms > _STORM_MEAN_MS
    ):
        raise InputError(f"{finding} Give m/s, or state the unit in the title, as in 'speed (km/h)'.")
    log.warning("%s It is read as m/s.", finding)


def blank_gap_codes(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Set loggers' codes for a gap, such as 99, to null in the weather columns, with warnings."""
    for name, codes in _GAP_CODES.items():
        if name in rows.columns:
            rows = blank_codes(path, rows, name, pl.col(name).is_in(list(map(float, codes))))
    return rows


def clean_weather(path: Source, rows: pl.DataFrame, windiest: WindiestClimate) -> pl.DataFrame:
    """Set missing-value codes and isolated impossible values in the weather columns to null, with warnings.

    Raises InputError for signs of a wrong unit: many impossible values in a column, or speeds far above
    `windiest`, the upper bounds on any real site's wind.
    """
    rows = blank_gap_codes(path, rows)
    _check_speed_unit(path, rows, windiest)
    rows = blank_outside(path, rows, "speed_ms", (0, _FASTEST_MEAN_MS))
    for name, (limits, advice) in _WEATHER.items():
        if name in rows.columns:
            outside = ~pl.col(name).is_between(*limits)
            reason = f"{name} {{{name}:g}} is not between {limits[0]} and {limits[1]}. {advice}"
            # Directions from -180 to 180 would otherwise lose all westerly wind.
            share = 0.5 if name != "direction_deg" else 0.2
            refuse_rows(path, rows, outside & (outside.mean() > share), reason)
            rows = blank_outside(path, rows, name, limits)
    return rows
