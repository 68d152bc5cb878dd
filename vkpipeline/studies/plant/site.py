"""Load a study's hourly wind and turbine, from a file or from the warehouse."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.plant.hub_shear import FIXED_EXPONENT, hourly_exponents
from vkpipeline.models.plant.intensity import Hours, from_gusts
from vkpipeline.models.plant.turbine import Turbine
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.settings.studies import PlantStudy, Study
from vkpipeline.sources.files.tabular import user_tables
from vkpipeline.sources.files.wind_file import HourlyWind, read_hourly_wind
from vkpipeline.warehouse.files.build import Warehouse

DEFAULT_HEIGHT_M = 10.0
DEFAULT_RATED_KW = 3000.0
MOST_RATED_KW = 30_000
# The limit on simulated values in one study: time steps times grid points.
MOST_STEPS = 50_000_000


@dataclass(frozen=True)
class Site:
    """The hourly wind that a study runs on: consecutive hours from `start`, with NaN in gaps.

    `shear` is the exponent of the power-law wind profile: one per hour, one for all hours, or None if
    unknown. `turbine` is set only if the site is a turbine in the warehouse.
    """

    name: str
    start: np.datetime64
    speed_ms: np.ndarray
    gust_ms: np.ndarray
    height_m: float
    measured: bool
    shear: np.ndarray | float | None
    turbine: Turbine | None = None

    @property
    def known_hours(self) -> int:
        """The number of hours that have a wind speed."""
        return int(np.isfinite(self.speed_ms).sum())

    @property
    def mean_shear(self) -> float:
        """The mean power-law exponent of the wind profile, or 0.143 (1/7) if the shear is unknown."""
        return FIXED_EXPONENT if self.shear is None else float(np.nanmean(self.shear))

    def at_hub(self, hub_height_m: float, *, published: bool = False) -> Hours:
        """Return each hour's mean wind speed, standard deviation and gust at `hub_height_m`.

        The standard deviation follows from (gust - mean) / peak factor. The peak factor is 2.8, or with
        `published` the literature's 0.5 ln(3600 s / 3 s).
        """
        shear = FIXED_EXPONENT if self.shear is None else self.shear
        return from_gusts(
            self.speed_ms, self.gust_ms, self.height_m, hub_height_m, shear, published=published
        )

    def describe(self, hub_height_m: float) -> str:
        """Describe, for a report, where the wind data comes from and how it is carried to `hub_height_m`."""
        first = self.start.astype("datetime64[us]").astype(datetime)
        carried = f" Carried to {hub_height_m:g} m with "
        if isinstance(self.shear, np.ndarray):
            carried += f"each hour's own shear exponent, {self.mean_shear:.2f} on average."
        else:
            carried += f"a shear exponent of {self.mean_shear:g}."
        if self.shear is None:
            carried += " Over land that is usually too low: give --latitude and --longitude, or --shear."
        return (
            f"Simulated from {self.name}: {self.known_hours:,} h at {self.height_m:g} m from "
            f"{first:%Y-%m-%d %H:%M} UTC, {np.sum(self.gust_ms > self.speed_ms):,} h with a gust. "
            f"Hours left out as gaps: {len(self.speed_ms) - self.known_hours:,}."
            f"{carried if hub_height_m != self.height_m else ''}"
        )

    def require_size(self, step_s: float, points: int = 1) -> None:
        """Raise InputError if all hours at `step_s` on `points` grid points exceed 50 million values."""
        if (values := len(self.speed_ms) * 3600 / step_s * points) > MOST_STEPS:
            raise InputError(
                f"{self.name}: {len(self.speed_ms):,} hours at a step of {step_s:g} s make {values:,.0f} "
                f"values, and the most is {MOST_STEPS:,}. Choose a shorter period (--from, --to)"
                f"{', fewer grid points' if points > 1 else ''} or a longer step."
            )


def load_site(study: Study, warehouse: Warehouse | None) -> Site:
    """Load the study's hourly wind from its file, or its turbine and wind from the warehouse.

    `warehouse` may be None if the study names a file.
    """
    if study.file is None:
        assert warehouse and study.turbine is not None and study.start and study.end
        return _from_warehouse(warehouse, study.turbine, Window(study.start, study.end), study.shear)
    path = Path(study.file)
    table, _ = user_tables([path, getattr(study, "load_file", None)], study.columns, study.timezone)
    wind = read_hourly_wind(table, study.latitude, study.longitude, study.height_m)
    time = wind.rows["time"]
    wanted = time.is_between(study.start or time[0], study.end or datetime.max, closed="left")
    if not len(known := (wanted & wind.rows["speed_ms"].is_not_null()).arg_true()):
        raise InputError(f"{path} has no wind in the chosen period. Choose within {time[0]} to {time[-1]}.")
    rows = wind.rows[known[0] : known[-1] + 1]
    speed_ms, gust_ms = rows["speed_ms"].to_numpy(), rows["gust_ms"].to_numpy()
    if too_low := int(np.sum(gust_ms < speed_ms)):
        log.warning("%s: gusts below their hour's mean are not used. Hours affected: %s.", path, too_low)
    height_m = wind.height_m or DEFAULT_HEIGHT_M
    shear = _shear(study, replace(wind, rows=rows), height_m)
    return Site(path.name, np.datetime64(rows["time"][0]), speed_ms, gust_ms, height_m, wind.measured, shear)


def plant_turbine(study: PlantStudy, site: Site) -> tuple[Turbine, float]:
    """Return the turbine to simulate and its hub height in m.

    This is the site's own turbine if it has one. Otherwise it is a generic turbine, and sizes that the study
    does not give are typical for its rated power.
    """
    if site.turbine:
        return site.turbine, site.height_m
    rated_kw = study.rated_kw or DEFAULT_RATED_KW
    if rated_kw > MOST_RATED_KW:
        raise InputError(f"--rated-kw: one turbine has at most {MOST_RATED_KW:,} kW. Give kW, not W.")
    given = {"rated_kw": rated_kw, "rotor_diameter_m": study.rotor_diameter_m, "hub_height_m": None}
    sizes = complete_fleet(pl.DataFrame([given | {"model": ""}])).row(0, named=True)
    if study.rotor_diameter_m and sizes["rotor_imputed"]:
        raise InputError(
            f"A rotor of {study.rotor_diameter_m:g} m does not suit {rated_kw:,g} kW; about "
            f"{sizes['rotor_diameter_m']:.0f} m is usual. Give the diameter in m and the rating in kW."
        )
    hub_height_m = study.hub_height_m or sizes["hub_height_m"]
    require_clearance(sizes["rotor_diameter_m"], hub_height_m)
    return Turbine.generic(rated_kw, sizes["rotor_diameter_m"]), hub_height_m


def describe_turbine(turbine: Turbine, hub_height_m: float) -> str:
    """Return a sentence for a report with the turbine's rated power, rotor diameter and hub height."""
    return (
        f"Turbine: {turbine.rated_kw:,.0f} kW, rotor {turbine.rotor_diameter_m:g} m, hub {hub_height_m:g} m."
    )


def require_clearance(rotor_diameter_m: float, hub_height_m: float) -> None:
    """Raise InputError if the rotor would reach the ground."""
    if rotor_diameter_m >= 2 * hub_height_m:
        raise InputError(
            f"A rotor of {rotor_diameter_m:g} m would strike the ground from a hub at {hub_height_m:g} m. "
            "Give a higher hub or a smaller turbine."
        )


def _shear(study: Study, wind: HourlyWind, height_m: float) -> np.ndarray | float | None:
    """Return the power-law exponent that carries the hourly `wind` from `height_m` to other heights.

    It is `study.shear` if set, or 0.143 if the study has the preset "published" (the literature's method).
    Otherwise it is an array with an estimate for each hour, or None if neither `study` nor `wind` gives the
    position that this estimate needs.
    """
    if study.shear is not None:
        return study.shear
    if getattr(study, "preset", None) == "published":
        return FIXED_EXPONENT
    place = (
        wind.place if study.latitude is None or study.longitude is None else (study.latitude, study.longitude)
    )
    if place is None:
        return None
    return hourly_exponents(
        wind.array("speed_ms"), wind.array("speed_10m_ms"), height_m, wind.array("time"), place
    )


def _from_warehouse(warehouse: Warehouse, turbine_id: str, window: Window, shear: float | None) -> Site:
    """Load a turbine's hourly hub-height wind in `window` and its power curve, as the input of a simulation.

    `shear` is the power-law exponent for carrying that wind to other heights, or None if unknown.
    """
    # Imported here, so that a study of a file does not wait for the pipeline's modules to load.
    from vkpipeline.pipeline.estimate.wind_input import turbine_chain, turbine_hourly_wind

    chain, wind = turbine_chain(warehouse, turbine_id), turbine_hourly_wind(warehouse, turbine_id, window)
    fleet = chain.fleet
    curve_kw = fleet.rated_kw[0] * chain.steady_curves[fleet.curve_index[0]].astype(float)
    return Site(
        f"{'SYNTHETIC ' if warehouse.settings.synthetic else ''}turbine {turbine_id}",
        np.datetime64(window.start),
        wind.array("speed_ms"),
        wind.array("gust_ms"),
        float(fleet.hub_height_m[0]),
        wind.measured,
        shear,
        Turbine(curve_kw, float(fleet.rotor_diameter_m[0]), follows_curve=True),
    )
