"""Describe the current method of the estimates, and find the stored hours computed with an older one.

A method is a dict of all that an estimate depends on besides its input data: release, settings and fits.
"""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from vkpipeline.common.times import Window
from vkpipeline.warehouse.files.connection import Connection

if TYPE_CHECKING:
    from vkpipeline.settings.document import Settings
    from vkpipeline.settings.method import MethodSettings

Method = dict[str, Any]
# Increment this with any code change that alters the estimates while the package version stays the same.
REVISION = 3
# The cause that `outdated` reports for each changed key of a method. Any other key counts as "settings".
_CAUSES = {
    "version": "release",
    "revision": "release",
    "calibrated_on": "calibration",
    "fit": "calibration",
    "levels": "calibration",
    "levelled_on": "calibration",
    "terrain": "terrain",
}


# The columns of each table of fitted values that make up its digest.
_DIGESTED = {
    "calibration": "parameter, value, fitted_from, fitted_until",
    "turbine_calibration": "turbine_id, speed_factor",
    "turbine_levels": "turbine_id, level, latitude, longitude",
    "terrain_effects": "*",
}


def fingerprint(value: Any) -> str:
    """Return a stable hash of `value` as 12 hex digits, computed from its JSON form."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


@cache
def release() -> Method:
    """Return the version of the code, as a dict that is stored with computed hours to detect outdated ones.

    `version` is the package's. `revision` is a counter for changes to the estimates within one version.
    """
    return {"version": version("vkpipeline"), "revision": REVISION}


def fit_in_use(connection: Connection, settings: "Settings", table: str, columns: str) -> list[Any]:
    """Return the SQL select list `columns` as row tuples from a stored fit, if that fit applies.

    `table` is "calibration" (parameters fitted to an area's measured generation) or "meter_fit" (the fit to
    turbines' meter readings). A fit applies if `settings` enable calibration, and name the source of wind and
    the parameter preset that it was made for. Otherwise the query sees no rows.
    """
    sql = f"SELECT {columns} FROM {table} WHERE $1 AND coalesce(weather = $2 AND preset = $3, true)"
    method = settings.method
    return connection.execute(sql, [method.calibration, settings.sources.weather, method.preset]).fetchall()


def fitted_method(connection: Connection, settings: "Settings") -> "MethodSettings":
    """Return the parameters of the wind-to-power estimate: the [method] settings, with fitted values.

    Where a stored calibration applies to `settings`, its values replace the configured ones.
    """
    fitted = fit_in_use(connection, settings, "calibration", "parameter, value")
    return settings.method.model_copy(update=dict(fitted))


def fitted_period(connection: Connection, settings: "Settings", table: str = "calibration") -> Window | None:
    """Return the period of measurements behind the fit in `table`; None if no fit applies to `settings`.

    `table` is "calibration" (parameters fitted to an area's measured generation) or "meter_fit" (wind speed
    factors fitted to each turbine's meter readings).
    """
    start, end = fit_in_use(connection, settings, table, "min(fitted_from), max(fitted_until)")[0]
    return Window(start, end) if start else None


def fitted_periods(connection: Connection, settings: "Settings") -> list[Window]:
    """Return the zero to two periods whose measurements the power estimates were fitted to.

    One is that of the calibration to an area's measured generation, the other that of the fit to turbines'
    meter readings.
    """
    periods = (fitted_period(connection, settings, table) for table in ("calibration", "meter_fit"))
    return [period for period in periods if period]


def smard_scale(connection: Connection, settings: "Settings") -> tuple[float, int | None]:
    """Return the factor that scales SMARD's wind generation to metered energy, and the year it comes from.

    SMARD is Germany's electricity market data platform. Returns (1.0, None) unless SMARD is the configured
    source of measured generation and the fit to turbines' meter readings has stored a factor.
    """
    found = fit_in_use(connection, settings, "meter_fit", "smard_scale, settled_year")
    return found[0] if found and found[0][0] and settings.generation.smard_region else (1.0, None)


def chain_method(connection: Connection, settings: "Settings") -> Method:
    """Return a dict of all that the wind and power estimates now depend on, apart from their input data.

    It holds the code's version, the source of wind, the estimate's parameters, the calibration's period, and
    hashes of the calibration and terrain tables. It is stored with computed hours to detect outdated ones.
    """
    fitted, levelled = (fitted_period(connection, settings, table) for table in ("calibration", "meter_fit"))
    # A key that came later is left out at its default, so that stored hours keep their method's id.
    values = fitted_method(connection, settings).model_dump()
    if values["losses"] == "power":
        del values["losses"]
    method = release() | {
        "weather": settings.sources.weather,
        "method": values,
        "calibrated_on": str(fitted) if fitted else None,
        "fit": [_digest(connection, name) for name in ("calibration", "turbine_calibration") if fitted],
        "terrain": _digest(connection, "terrain_effects") if settings.terrain.sites else None,
    }
    if levelled:
        method |= {"levelled_on": str(levelled), "levels": _digest(connection, "turbine_levels")}
    return method


def current_methods(connection: Connection, settings: "Settings") -> dict[str, Method]:
    """Return, by name of each hourly table of estimates, the method that it would be computed with now.

    A method is a dict of the code's version and of the settings and fitted parameters that the table depends
    on. Forecast tables are left out: an issued forecast is kept as it is, and is never outdated.
    """
    chain = chain_method(connection, settings)
    power = chain
    if settings.generation.reconcile:
        measured = [settings.zone_region, *smard_scale(connection, settings)]
        power = chain | {"chain_id": fingerprint(chain), "reconciled": measured}
    minutes = power | {"seed": settings.minutes.seed}
    sources = settings.sources
    weather = {"station_wind": not sources.is_gridded, "reanalysis_wind": sources.has_reanalysis}
    return {
        **{name: release() for name, in_use in weather.items() if in_use},
        **dict.fromkeys(("turbine_wind", "hub_wind"), chain),
        "turbine_power": power,
        **dict.fromkeys(("minute_wind", "region_minutes"), minutes),
    }


def current_method_ids(connection: Connection, settings: "Settings") -> list[tuple[str, str]]:
    """Return a sorted (table name, method id) pair for each hourly table of estimates.

    The id is a hash of the code version, settings and fitted parameters that the table would be computed with
    now.
    """
    return sorted((name, fingerprint(one)) for name, one in current_methods(connection, settings).items())


def outdated(connection: Connection, settings: "Settings") -> tuple[int, list[str]]:
    """Return how many stored hours were computed with other code or parameters than today's, and why.

    The causes are a sorted list out of "calibration", "release", "settings" and "terrain".
    """
    current = current_methods(connection, settings)
    older = " OR ".join(["table_name = ? AND method_id <> ?"] * len(current))
    values = [value for name, method in current.items() for value in (name, fingerprint(method))]
    rows = f"FROM hour_log JOIN methods USING (method_id) WHERE row_count > 0 AND ({older})"
    (count,) = connection.execute(f"SELECT count(DISTINCT hour) {rows}", values).fetchall()[0]
    causes: set[str] = set()
    for name, text in connection.execute(f"SELECT DISTINCT table_name, parameters {rows}", values).fetchall():
        stored = json.loads(text)
        found = {
            _CAUSES.get(key, "settings")
            for key in {*current[name], *stored}
            if stored.get(key) != current[name].get(key)
        }
        # Report the root cause: a release may alter every other key, and a calibration alters the settings.
        causes |= found & {"release"} or found & {"calibration"} or found
    return count, sorted(causes)


def _digest(connection: Connection, table: str) -> str | None:
    """Return an MD5 hash of a small table's rows, or None if empty. DuckDB's `hash` may change by version."""
    texts = f"SELECT concat_ws('|', *COLUMNS(*)) AS text FROM (SELECT {_DIGESTED[table]} FROM {table})"
    return connection.execute(f"SELECT md5(string_agg(text ORDER BY text)) FROM ({texts})").fetchall()[0][0]
