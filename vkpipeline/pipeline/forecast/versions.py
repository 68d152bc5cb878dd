"""The home's trained models: one file per version, listed in the table `forecast_models`."""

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
    model: ForecastModel
    version: int = 0
    until: datetime = datetime(1800, 1, 1)


UNTRAINED = Trained(PERSISTENCE)


def active_model(warehouse: Warehouse, name: str) -> Trained | None:
    """None if it was never trained. Raises `UnreadableModel` if its file is lost."""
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
    try:
        return active_model(warehouse, name)
    except UnreadableModel:
        return None


def model_in_use(warehouse: Warehouse, *, tell: bool = False) -> Trained:
    """The model of the settings, or persistence while that one is not to be had."""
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
    """The name and version of `model_in_use`, without keeping its weights."""
    name = home.settings.forecast.model
    found = first_row(connection, "SELECT version FROM forecast_models WHERE active AND model = ?", [name])
    with suppress(UnreadableModel):
        if found and load_model(home.model_file(name, found[0])):
            return name, found[0]
    return PERSISTENCE.name, UNTRAINED.version


def add_version(
    warehouse: Warehouse, model: ForecastModel, facts: dict[str, Any], *, active: bool
) -> dict[str, Any]:
    """Store the model as its next version, and return its row. The file comes first, so no row lacks one."""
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
