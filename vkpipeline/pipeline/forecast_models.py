"""The home's trained models: one file per version, listed in the table `forecast_models`."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl
from filelock import FileLock

from vkpipeline.forecast.model import PERSISTENCE, Model
from vkpipeline.forecast.storage import UnreadableModel, load_model, save_model
from vkpipeline.home import Home
from vkpipeline.pipeline.forecast_files import model_file
from vkpipeline.progress import log
from vkpipeline.warehouse.build import query
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.tables.forecast import FORECAST_MODELS
from vkpipeline.warehouse.write import replace


@dataclass(frozen=True)
class Trained:
    model: Model
    version: int = 0
    until: datetime = datetime(1800, 1, 1)


UNTRAINED = Trained(PERSISTENCE)


def active_model(home: Home, name: str) -> Trained | None:
    """None if it was never trained. Raises `UnreadableModel` if its file is lost."""
    if name == PERSISTENCE.name:
        return UNTRAINED
    found = query(
        home, "SELECT version, trained_until FROM forecast_models WHERE active AND model = ?", [name]
    )
    if found.is_empty():
        return None
    version, until = found.row(0)
    return Trained(load_model(model_file(home, name, version))[0], version, until)


def usable_model(home: Home, name: str) -> Trained | None:
    try:
        return active_model(home, name)
    except UnreadableModel:
        return None


def model_in_use(home: Home, *, tell: bool = False) -> Trained:
    """The model of the settings, or persistence while that one is not to be had."""
    name = home.settings.forecast.model
    try:
        if trained := active_model(home, name):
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
    found = connection.execute(
        "SELECT version FROM forecast_models WHERE active AND model = ?", [name]
    ).fetchone()
    with suppress(UnreadableModel):
        if found and load_model(model_file(home, name, found[0])):
            return name, found[0]
    return PERSISTENCE.name, UNTRAINED.version


def add_version(home: Home, model: Model, facts: dict[str, Any], *, active: bool) -> dict[str, Any]:
    """Store the model as its next version, and return its row. The file comes first, so no row lacks one."""
    home.models.mkdir(parents=True, exist_ok=True)
    with FileLock(home.models / ".lock"):
        rows = query(home, "FROM forecast_models WHERE model = ? ORDER BY version", [model.name])
        facts = {"model": model.name, "version": max(rows["version"], default=0) + 1, **facts}
        save_model(model_file(home, model.name, facts["version"]), model, facts)
        row = {name: (facts | {"active": active})[name] for name in FORECAST_MODELS.columns}
        earlier = rows.with_columns(pl.col("active") & (not active))
        rows = pl.concat([earlier, pl.DataFrame([row], rows.schema)])
        replace(home, {FORECAST_MODELS: rows}, where={"model": model.name})
    return row
