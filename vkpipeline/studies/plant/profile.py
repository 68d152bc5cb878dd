"""The profile study: simulate turbulent wind at the hub, as a table or as an input file for OpenFAST."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.models.plant.gusts import LONGEST_GUST_STEP_S, hourly_gusts
from vkpipeline.models.plant.intensity import from_class
from vkpipeline.models.plant.openfast import write_bts, write_uniform
from vkpipeline.models.plant.profile import LATERAL, VERTICAL, Profile
from vkpipeline.settings.studies import ProfileStudy
from vkpipeline.studies.plant.result import Result, series_frame
from vkpipeline.studies.plant.site import Site, require_clearance


@dataclass(frozen=True)
class ProfileRun:
    """A simulation of second-scale turbulent wind at a turbine's hub, from the hourly wind of `site`.

    `study` holds the options. The wind is computed on first use, and can be summarised or written for
    OpenFAST.
    """

    study: ProfileStudy
    site: Site

    def result(self) -> Result:
        """Return the study's `Result`: notes, summary figures, time series and plots."""
        study, profile = self.study, self.profile
        setup = (
            f"Hub {self.hub_height_m:g} m, rotor {self.rotor_diameter_m:g} m, step {study.step_s:g} s, "
            f"{study.spectrum} spectrum, seed {study.seed}. "
        )
        fitted = np.isfinite(profile.hours.gust_ms).any() and study.step_s <= LONGEST_GUST_STEP_S
        setup += f"Hourly means {'and gusts are' if fitted else 'are'} matched by construction."
        return Result(
            f"Turbulent wind at {self.hub_height_m:g} m",
            [self.site.describe(self.hub_height_m), setup],
            self._summary(),
            self._series,
            self._panels,
            self.site.start,
            len(self.site.speed_ms),
        )

    def write_field(self, path: Path, points: int) -> None:
        """Write the wind on a `points` x `points` grid over the rotor as a TurbSim .bts file for OpenFAST."""
        self._require_no_gaps(path)
        require_clearance(self.rotor_diameter_m, self.hub_height_m)
        self.site.require_size(self.study.step_s, points**2)
        field_ms = self.profile.field_ms(self.rotor_diameter_m, points, self.site.mean_shear)
        write_bts(path, field_ms, self.study.step_s, self.hub_height_m, self.rotor_diameter_m)

    def write_uniform(self, path: Path) -> None:
        """Write the wind at the hub as a uniform wind file (.wnd) for OpenFAST."""
        self._require_no_gaps(path)
        hub_ms = np.array([component.ravel() for component in self._components.values()])
        write_uniform(path, hub_ms, self.study.step_s, self.hub_height_m, self.site.mean_shear)

    @property
    def hub_height_m(self) -> float:
        return self.study.hub_height_m or self.site.height_m

    @property
    def rotor_diameter_m(self) -> float:
        turbine = self.site.turbine
        return turbine.rotor_diameter_m if turbine else self.study.rotor_diameter_m or self.hub_height_m

    @cached_property
    def profile(self) -> Profile:
        """The simulator of turbulent wind at the hub, set up from the study's options."""
        study = self.study
        if study.rotor_diameter_m:
            require_clearance(study.rotor_diameter_m, self.hub_height_m)
        self.site.require_size(study.step_s)
        hours = self.site.at_hub(self.hub_height_m, published=study.preset == "published")
        if study.turbulence_class:
            hours = from_class(hours.speed_ms, study.turbulence_class)
        return Profile(hours, self.hub_height_m, study.step_s, study.spectrum, study.seed)

    @cached_property
    def _components(self) -> dict[str, np.ndarray]:
        """The downwind, lateral and vertical wind at the hub, each as hours x steps, by column name."""
        return {
            "speed_ms": self.profile.speed_ms,
            "lateral_ms": self.profile.cross_ms(LATERAL),
            "vertical_ms": self.profile.cross_ms(VERTICAL),
        }

    @cached_property
    def _rotor_ms(self) -> np.ndarray:
        """The wind speed averaged over the rotor, as hours x steps."""
        return self.profile.rotor_effective_ms(self.rotor_diameter_m)

    def _series(self) -> pl.DataFrame:
        columns = self._components | {"rotor_effective_ms": self._rotor_ms}
        return series_frame(self.site.start, self.study.step_s, columns)

    def _summary(self) -> pl.DataFrame:
        speed_ms = self.profile.speed_ms
        mean_ms = float(np.nanmean(speed_ms.mean(axis=1)))
        figures = {
            "mean_ms": mean_ms,
            "highest_gust_ms": float(np.nanmax(hourly_gusts(speed_ms, self.study.step_s))),
            "hourly_intensity": float(np.nanmean(speed_ms.std(axis=1))) / mean_ms if mean_ms else None,
        }
        return pl.DataFrame([{"input": "hub", **figures}])

    def _panels(self) -> dict[str, dict[str, np.ndarray]]:
        hours = self.profile.hours
        along = {"simulated": self.profile.speed_ms, "hourly mean": hours.speed_ms}
        if np.isfinite(hours.gust_ms).any():
            along["hourly gust"] = hours.gust_ms
        return {
            "At the hub, m/s": along,
            "Over the rotor, m/s": {"rotor-effective": self._rotor_ms, "hourly mean": hours.speed_ms},
        }

    def _require_no_gaps(self, path: Path) -> None:
        if len(gaps := np.flatnonzero(np.isnan(self.site.speed_ms))):
            first = (self.site.start + np.timedelta64(int(gaps[0]), "h")).astype("datetime64[m]")
            raise InputError(
                f"{self.site.name} has no wind at {first}, and a {path.suffix} file cannot hold a gap. "
                "Choose a period without one (--from, --to)."
            )
