"""The method of the estimates as it stands now, and the stored hours that are on an older one."""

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
# Raise this with any change of the code that alters estimates between two versions of the package.
REVISION = 3
_CAUSES = {
    "version": "release",
    "revision": "release",
    "calibrated_on": "calibration",
    "fit": "calibration",
    "terrain": "terrain",
}


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


@cache
def release() -> Method:
    """The method of a table that no setting and no fit has a say in."""
    return {"version": version("vkpipeline"), "revision": REVISION}


def fitted_method(connection: Connection, settings: "Settings") -> "MethodSettings":
    """[method], with the calibration's values where it is in use."""
    sql = "SELECT parameter, value FROM calibration WHERE ?"
    fitted = connection.execute(sql, [settings.method.calibration]).fetchall()
    return settings.method.model_copy(update=dict(fitted))


def fitted_period(connection: Connection, settings: "Settings") -> Window | None:
    """The hours that the calibration in use was fitted on."""
    sql = "SELECT min(fitted_from), max(fitted_until) FROM calibration WHERE ?"
    start, end = connection.execute(sql, [settings.method.calibration]).fetchall()[0]
    return Window(start, end) if start else None


def chain_method(connection: Connection, settings: "Settings") -> Method:
    """All that an estimate depends on besides its inputs; stored in `methods`."""
    fitted = fitted_period(connection, settings)
    return release() | {
        "weather": settings.sources.weather,
        "method": fitted_method(connection, settings).model_dump(),
        "calibrated_on": str(fitted) if fitted else None,
        "fit": [_digest(connection, name) for name in ("calibration", "turbine_calibration") if fitted],
        "terrain": _digest(connection, "terrain_effects") if settings.terrain.sites else None,
    }


def current_methods(connection: Connection, settings: "Settings") -> dict[str, Method]:
    """The method of each hourly table that is an estimate. Forecasts are a record, and never outdated."""
    chain = chain_method(connection, settings)
    minutes = chain | {"seed": settings.minutes.seed}
    sources = settings.sources
    weather = {"station_wind": not sources.is_gridded, "reanalysis_wind": sources.has_reanalysis}
    return {
        **{name: release() for name, in_use in weather.items() if in_use},
        **dict.fromkeys(("turbine_wind", "hub_wind", "turbine_power"), chain),
        **dict.fromkeys(("minute_wind", "region_minutes"), minutes),
    }


def current_method_ids(connection: Connection, settings: "Settings") -> list[tuple[str, str]]:
    """The rows that the table `current_methods` should have, in order."""
    return sorted((name, fingerprint(one)) for name, one in current_methods(connection, settings).items())


def outdated(connection: Connection, settings: "Settings") -> tuple[int, list[str]]:
    """The number of hours on an older method, and what has changed since, such as "calibration"."""
    current = current_methods(connection, settings)
    older = " OR ".join(["table_name = ? AND method_id <> ?"] * len(current))
    values = [value for name, method in current.items() for value in (name, fingerprint(method))]
    rows = f"FROM hour_log JOIN methods USING (method_id) WHERE row_count > 0 AND ({older})"
    (count,) = connection.execute(f"SELECT count(DISTINCT hour) {rows}", values).fetchall()[0]
    causes: set[str] = set()
    for name, text in connection.execute(f"SELECT DISTINCT table_name, parameters {rows}", values).fetchall():
        stored = json.loads(text)
        found = {
            _CAUSES.get(key, "settings") for key, value in current[name].items() if stored.get(key) != value
        }
        # A release may alter every other key, and a fit alters the settings' values.
        causes |= found & {"release"} or found & {"calibration"} or found
    return count, sorted(causes)


def _digest(connection: Connection, table: str) -> str | None:
    """A fingerprint of a small table's rows that does not rest on DuckDB's `hash`."""
    texts = f"SELECT concat_ws('|', *COLUMNS(*)) AS text FROM {table}"
    return connection.execute(f"SELECT md5(string_agg(text ORDER BY text)) FROM ({texts})").fetchall()[0][0]
