"""Store and load the home's trained models: one file per version, listed in the table `forecast_models`."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl
from filelock import FileLock

from vkpipeline.common.progress import log
from vkpipeline.models.forecast.model import PERSISTENCE, ForecastModel
from vkpipeline.models.forecast.storage import UnreadableModel, load_model, save_model
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection, first_row
from vkpipeline.warehouse.tables.forecast import FORECAST_MODELS
from vkpipeline.warehouse.write import replace


@dataclass(frozen=True)
class Trained:
    """A trained model that forecasts the weather stations' wind, with its version number.

    `until` is the end of the period of observations that it was trained on.
    """

    model: ForecastModel
    version: int = 0
    until: datetime = datetime(1800, 1, 1)


UNTRAINED = Trained(PERSISTENCE)


def active_model(warehouse: Warehouse, name: str) -> Trained | None:
    """Load the active version of the model `name`, or return None if it has none.

    Raises `UnreadableModel` if its file is missing or damaged. Persistence is always available.
    """
    if name == PERSISTENCE.name:
        return UNTRAINED
    found = warehouse.query(
        "SELECT version, trained_until FROM forecast_models WHERE active AND model = ?", [name]
    )
    if found.is_empty():
        return None
    version, until = found.row(0)
    return Trained(load_model(warehouse.home.model_file(name, version))[0], version, until)


def usable_model(warehouse: Warehouse, name: str) -> Trained | None:
    """Load the active version of the wind forecast model `name`; None if it has none that can be read."""
    try:
        return active_model(warehouse, name)
    except UnreadableModel:
        return None


def model_in_use(warehouse: Warehouse, *, tell: bool = False) -> Trained:
    """Load the configured model for the stations' wind forecast; persistence if it is untrained or damaged.

    With `tell`, falling back to persistence logs a warning with the reason.
    """
    name = warehouse.settings.forecast.model
    try:
        if trained := active_model(warehouse, name):
            return trained
        problem = (
            f"The {name} model is not trained yet. `vkpipeline train` trains it, and so does `vkpipeline up`."
        )
    except UnreadableModel as error:
        problem = str(error)
    if tell:
        log.warning("Forecasts use persistence. %s", problem)
    return UNTRAINED


def version_in_use(connection: Connection, home: Home) -> tuple[str, int]:
    """Return the name and active version of the configured model for the stations' wind forecast.

    Gives ("persistence", 0) if that model is untrained or its file is unreadable.
    """
    name = home.settings.forecast.model
    found = first_row(connection, "SELECT version FROM forecast_models WHERE active AND model = ?", [name])
    with suppress(UnreadableModel):
        if found and load_model(home.model_file(name, found[0])):
            return name, found[0]
    return PERSISTENCE.name, UNTRAINED.version


def add_version(
    warehouse: Warehouse, model: ForecastModel, facts: dict[str, Any], *, active: bool
) -> dict[str, Any]:
    """Store `model` as its next version, and return its new row of `forecast_models`.

    `facts` supplies the row's period and scores. With `active`, the version replaces the active one. The file
    is written before the row, so that no row lacks its file.
    """
    warehouse.home.models.mkdir(parents=True, exist_ok=True)
    with FileLock(warehouse.home.models / ".lock"):
        rows = warehouse.query("FROM forecast_models WHERE model = ? ORDER BY version", [model.name])
        facts = {"model": model.name, "version": max(rows["version"], default=0) + 1, **facts}
        save_model(warehouse.home.model_file(model.name, facts["version"]), model, facts)
        row = {name: (facts | {"active": active})[name] for name in FORECAST_MODELS.columns}
        earlier = rows.with_columns(pl.col("active") & (not active))
        rows = pl.concat([earlier, pl.DataFrame([row], rows.schema)])
        replace(warehouse, {FORECAST_MODELS: rows}, where={"model": model.name})
    return row
