"""Keep a home's meter readings and levels up to date, apart from the hourly cycle."""

from datetime import datetime
from pathlib import Path

import polars as pl

from vkpipeline.common.times import Window, utc_now
from vkpipeline.pipeline.ingest.ledger import Entry, read_ledger, replace_ledger
from vkpipeline.pipeline.meters.expected import FIRST_MONTH, MONTHS, month_start
from vkpipeline.pipeline.meters.fit import MeterResult, fit_levels
from vkpipeline.pipeline.meters.loading import OWN_FILE, load_readings, named_meters
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import EEG
from vkpipeline.sources.meters.own_file import holds_settlement
from vkpipeline.warehouse.due.methods import fingerprint, fitted_period
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.write import Written

# An automatic fit uses the readings of at most this many of the newest years.
FITTED_YEARS = 3
# The key in the ledger that holds a fingerprint of the readings at hand when the levels were last fitted.
_FITTED = "meters fitted"


def refresh_readings(warehouse: Warehouse) -> Written:
    """Load new readings of the turbines' energy meters from the configured source; return the row count."""
    return Written({"meter_readings": len(load_readings(warehouse, named_meters(warehouse.home)))})


def keep_levelled(warehouse: Warehouse) -> Written:
    """Fit each turbine's wind speed factor to its newest three years of meter readings, if that is due.

    It is due if calibration is on, and the readings have changed or no such fit is in use. Returns the number
    of readings compared, as a row count.
    """
    meters, settings = named_meters(warehouse.home), warehouse.settings
    is_own = not isinstance(meters, str) and not holds_settlement(Path(str(meters)))
    with warehouse.locked_connection() as connection:
        rows = warehouse.query("FROM meter_readings WHERE source = ?", [OWN_FILE if is_own else EEG])
        is_fitted = fitted_period(connection, settings, "meter_fit") and _stamp(rows) in read_ledger(
            warehouse, _FITTED
        )
    if is_fitted or rows.is_empty() or not settings.method.calibration:
        return Written()
    end = rows.select((FIRST_MONTH + MONTHS).max()).item()
    window = Window(*(month_start(month, settings.timezone) for month in (end - 12 * FITTED_YEARS, end)))
    return Written({"turbine_performance": len(fit_and_note(warehouse, rows, window).performance)})


def fit_and_note(warehouse: Warehouse, rows: pl.DataFrame, window: Window) -> MeterResult:
    """Fit and store each turbine's wind speed factor from the meter readings `rows` in `window`.

    A fingerprint of `rows` is recorded, so that the automatic refit skips them until they change. Returns
    metered beside expected energy, and the errors.
    """
    result = fit_levels(warehouse, rows, window)
    replace_ledger(warehouse, _FITTED, [Entry(_stamp(rows))])
    return result


def check_key(warehouse: Warehouse) -> str:
    """Return a text that changes when the meters should be looked at again.

    That is each week, each day while their source fails, and when a local file or the kind of method changes.
    """
    home, settings = warehouse.home, warehouse.settings
    failed = read_ledger(warehouse, "meter_readings problem") or read_ledger(
        warehouse, "turbine_levels problem"
    )
    basis = [settings.generation.meters, settings.sources.weather, settings.method.preset, _modified(home)]
    return f"{utc_now():{'%Y-%m-%d' if failed else '%G-%V'}} {fingerprint(basis)}"


def _modified(home: Home) -> datetime | None:
    path = home.path(home.settings.generation.meters or "")
    files = [path, *path.rglob("*")] if path.exists() else []
    return max(
        (datetime.fromtimestamp(file.stat().st_mtime) for file in files if file.exists()), default=None
    )


def _stamp(rows: pl.DataFrame) -> str:
    return fingerprint(rows.sort("turbine_id", "period").write_csv())
