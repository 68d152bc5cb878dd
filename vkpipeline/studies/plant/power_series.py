"""Load a storage study's power as it is given: a group's simulated minutes, or a series in a file."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, floor_hour
from vkpipeline.common.user_table import UserTable
from vkpipeline.settings.studies import StorageStudy
from vkpipeline.sources.files.generation import is_power_series, read_power
from vkpipeline.sources.files.tabular import user_tables
from vkpipeline.sources.files.wind_file import is_gridded
from vkpipeline.sources.files.wind_table import SPEED
from vkpipeline.studies.plant.site import MOST_STEPS
from vkpipeline.warehouse.files.build import Warehouse


@dataclass(frozen=True)
class PowerSeries:
    """Power in kW at steps of `step_s`, for whole hours from `start`, with NaN in gaps.

    `label` names the series in the results, and `note` says where it comes from.
    """

    label: str
    note: str
    start: np.datetime64
    step_s: float
    power_kw: np.ndarray
    rated_kw: float

    def hourly_kw(self) -> np.ndarray:
        """Return the series with each step at its hour's mean."""
        hours = self.power_kw.reshape(-1, round(3600 / self.step_s))
        means_kw = np.nansum(hours, axis=1) / np.maximum(np.isfinite(hours).sum(axis=1), 1)
        return (means_kw[:, None] + 0 * hours).ravel()


def load_power(study: StorageStudy, warehouse: Warehouse | None) -> PowerSeries | None:
    """Load the power of the study's group or file. Returns None if the study is of wind instead."""
    if study.group is not None:
        assert warehouse and study.start and study.end
        _refuse_unused(study, "a group")
        return _of_group(warehouse, study.group, Window(study.start, study.end), study.seed or None)
    if study.file is None:
        return None
    table, _ = user_tables([Path(study.file), study.load_file], study.columns, study.timezone)
    try:
        is_power = not is_gridded(table) and is_power_series(
            table, [SPEED, replace(SPEED, name="u_ms", aliases=())]
        )
    except InputError:
        # It may be a zip of DWD's. The reader of wind says what else is wrong.
        return None
    if not is_power:
        return None
    _refuse_unused(study, "a power series", "seed")
    return _of_file(table, study)


def _refuse_unused(study: StorageStudy, source: str, *more: str) -> None:
    """Raise InputError if `study` changes a setting that only a simulated rotor uses."""
    for name in ("step_s", "shear", "generator_type", *more):
        if getattr(study, name) != StorageStudy.model_fields[name].default:
            raise InputError(f"The setting {name} has no effect on {source}. Leave it out.")


def _of_group(warehouse: Warehouse, group: str, window: Window, seed: int | None) -> PowerSeries:
    # Imported here, so that a study of a file does not wait for the pipeline's modules to load.
    from vkpipeline.pipeline.estimate.group_minutes import GroupMinutes

    minutes = GroupMinutes.load(warehouse, window, "region", group, seed)
    power_kw = np.concatenate(
        [np.where(day.capacity_kw[0] > 0, day.values[0, 0], np.nan) for day in minutes.days(window)]
    )
    rated_kw = float(minutes.capacity_kw(window)[0])
    note = (
        f"Simulated minutes of the {'SYNTHETIC ' * warehouse.settings.synthetic}group "
        f"{minutes.groups['name'][0]}, {rated_kw:,.0f} kW, from {window}. Hours left out as gaps: "
        f"{np.isnan(power_kw).sum() // 60:,}."
    )
    return PowerSeries("minutes", note, np.datetime64(window.start), 60, power_kw, rated_kw)


def _of_file(table: UserTable, study: StorageStudy) -> PowerSeries:
    """Read a power series with one step that divides the hour. Several turbines' series are added up."""
    rows = read_power(table, measured=False)
    rows = rows.filter(
        pl.col("time").is_between(study.start or datetime.min, study.end or datetime.max, closed="left")
    )
    if not rows["power_mw"].count():
        raise InputError(f"{table} has no power in the chosen period. Choose another --from and --to.")
    step, turbines = rows["step"][0], rows["turbine_id"].n_unique()
    if rows["step"].n_unique() > 1 or HOUR % step:
        raise InputError(f"{table} must have one step throughout, which divides the hour. Resample it.")
    start = floor_hour(rows.select(pl.min("time")).item())
    sums = rows.group_by(position=((pl.col("time") - start) / step).round().cast(pl.Int64)).agg(
        pl.when(pl.col("power_mw").count() == turbines).then(pl.sum("power_mw"))
    )
    per_hour = HOUR // step
    if (count := (sums.select(pl.max("position")).item() // per_hour + 1) * per_hour) > MOST_STEPS:
        raise InputError(
            f"{table} spans {count:,} steps, and the most is {MOST_STEPS:,}. Give --from and --to."
        )
    power_kw = np.full(count, np.nan)
    power_kw[sums["position"].to_numpy()] = 1000 * sums["power_mw"].to_numpy()
    if not (np.nan_to_num(power_kw) > 0).any():
        raise InputError(f"{table} has no step in which all its turbines are known and make power. Check it.")
    if study.rated_kw is None:
        log.info("%s: its highest value stands for the rating. If that is wrong, give --rated-kw.", table)
    rated_kw = study.rated_kw or float(np.nanmax(power_kw))
    note = (
        f"Power from {table.path.name}{f', the sum of {turbines:,} turbines' * (turbines > 1)}: "
        f"{rated_kw:,.0f} kW, in steps of {step.total_seconds():g} s from {start:%Y-%m-%d %H:%M} UTC. Steps "
        f"left out as gaps: {np.isnan(power_kw).sum():,}."
    )
    return PowerSeries("series", note, np.datetime64(start), step.total_seconds(), power_kw, rated_kw)
