"""Deliver tomorrow's forecast to a folder, once a day. A delivered file is a record, and never rewritten."""

import os
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
from filelock import FileLock

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.language import Language
from vkpipeline.common.progress import log
from vkpipeline.common.quantiles import parse_percents
from vkpipeline.common.times import local_day, to_utc, utc_now
from vkpipeline.pipeline.forecast.history import require_forecasts
from vkpipeline.settings.home import Home
from vkpipeline.studies.export.formats import write_file
from vkpipeline.studies.forecast.request import Request
from vkpipeline.studies.forecast.table import Forecast
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.forecast import FORECAST_DELIVERIES
from vkpipeline.warehouse.write import replace


def due_day(warehouse: Warehouse, now: datetime) -> date | None:
    """Return tomorrow's date if its delivery is due at `now` and has not been made, else None."""
    settings = warehouse.settings
    if not settings.delivery.folder:
        return None
    today = local_day(now, settings.timezone)
    due_at = to_utc(datetime.combine(today, settings.delivery.local_time, ZoneInfo(settings.timezone)))
    day = today + timedelta(days=1)
    return day if now >= due_at and not _is_delivered(warehouse, day) else None


def deliver(warehouse: Warehouse, day: date) -> None:
    """Write the forecast for the local `day` as [delivery] says, from the newest issue, unless that is done.

    Raises, and writes nothing, if that issue lacks an hour of the day.
    """
    home, settings = warehouse.home, warehouse.settings.delivery
    if not settings.folder:
        raise InputError(
            f"There is nothing to deliver. Name a folder under [delivery] in {home.settings_file}."
        )
    require_forecasts(home)
    path = (
        home.path(settings.folder)
        / f"{'SYNTHETIC_' * home.settings.synthetic}forecast_{day}.{settings.format}"
    )
    with FileLock(home.root / ".delivery.lock"):
        if _is_delivered(warehouse, day):
            log.info("The forecast for %s has been delivered already.", day)
            return
        issued_at = None
        if not path.exists():
            groups = [_from_home(home, name) for name in settings.groups]
            request = Request(
                day, None, groups, settings.by, settings.step, parse_percents(settings.quantiles, "quantiles")
            )
            try:
                issue = request.stored_issue(warehouse)
                assert issue
                write_file(Forecast.of_files(request, issue, Language(settings.locale)).content(), path)
            except (InputError, OSError) as error:
                raise VkpipelineError(f"The forecast for {day} was not delivered. {error}") from None
            issued_at = issue.issued_at
        row = {"day": day, "file": path.name, "issued_at": issued_at, "delivered_at": utc_now()}
        replace(warehouse, {FORECAST_DELIVERIES: pl.DataFrame([row])}, where={"day": day})
    log.info("Delivered %s.", path)


def _is_delivered(warehouse: Warehouse, day: date) -> bool:
    return len(warehouse.query("FROM forecast_deliveries WHERE day = ?", [day])) > 0


def _from_home(home: Home, group: str) -> str:
    """Return `group`, or its whole path if it is a file, as the settings' paths start at the home."""
    # Unlike a Path, this does not raise for a name that is too long for a file.
    return str(home.path(group)) if os.path.isfile(home.path(group)) else group  # noqa: PTH113
