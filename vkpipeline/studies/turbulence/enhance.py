"""Enhance a file's hourly wind, that is, add simulated turbulence at a finer time step."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import progress_bar
from vkpipeline.common.times import EPOCH, HOUR, floor_hour
from vkpipeline.common.user_table import Source
from vkpipeline.models.turbulence import fitting, published
from vkpipeline.models.turbulence.enhancement import DEFAULT, enhance, steps_per_hour
from vkpipeline.models.turbulence.hours import filled
from vkpipeline.models.turbulence.model import Conditions, TurbulenceModel, looks_modelled
from vkpipeline.models.turbulence.published import PublishedFit
from vkpipeline.models.turbulence.roughness import LEAST_HEIGHT_RATIO, site_roughness_m
from vkpipeline.models.turbulence.spectra import HOUR_S
from vkpipeline.models.wind.weather import Wind
from vkpipeline.sources.files.tabular import read_header
from vkpipeline.sources.files.wind_file import HourlyWind
from vkpipeline.sources.files.wind_record import WindRecord, read_wind_record
from vkpipeline.studies.turbulence.spectrum import LENGTH_COLUMN, read_parameters

_USUAL_HEIGHT_M = 10.0
_LEAST_ROUGHNESS_M, _MOST_ROUGHNESS_M = 0.0001, 3.0
# The limit on the length of the enhanced series.
_MOST_VALUES = 100_000_000
# The limit on the length of the sample that a model is fitted to.
_MOST_SAMPLE_VALUES = 20_000_000


@dataclass(frozen=True)
class Sample:
    """Measured sub-hourly wind to fit a turbulence model to.

    `speed_ms` is hours x steps, and `first_hour` counts hours since 1970.
    """

    speed_ms: np.ndarray
    first_hour: int
    height_m: float


@dataclass(frozen=True)
class Enhancement:
    """The inputs for simulating sub-hourly wind from hourly means, and its lazily computed results.

    `steps` is the number of steps per hour. `basis` sets the turbulence spectrum: a model to use, a measured
    sample to fit a model to, or None for the literature's baseline, a von Kármán spectrum fitted to the
    hourly means. If the roughness length `roughness_m` is None, it is estimated from the hourly means.
    """

    hourly: HourlyWind
    height_m: float
    steps: int
    seed: int
    basis: TurbulenceModel | Sample | None
    roughness_m: float | None = None

    @property
    def start(self) -> datetime:
        return self.hourly.rows["time"][0]

    @cached_property
    def conditions(self) -> Conditions:
        """The turbulence model's inputs: hourly mean speeds and gusts, height and roughness length.

        They also say whether the means were measured, as opposed to coming from a weather model.
        """
        speed_ms, gust_ms = self.hourly.array("speed_ms"), self.hourly.array("gust_ms")
        measured = self.hourly.measured and not looks_modelled(speed_ms)
        roughness_m = self.roughness_m or site_roughness_m(speed_ms, self.height_m, measured)
        return Conditions(
            speed_ms[None], gust_ms[None], self.height_m, self.hourly.first_hour, measured, roughness_m
        )

    @cached_property
    def model(self) -> TurbulenceModel | PublishedFit:
        """The turbulence model to simulate with, fitted on first use if necessary.

        It is the given model, or one fitted to the given sample of measured wind. If neither was given, it is
        a von Kármán spectrum fitted to the hourly means.
        """
        basis = self.basis
        if basis is None:
            return published.fit_published(self.conditions.speed_ms[0])
        if isinstance(basis, Sample):
            with progress_bar("Fitting", None):
                basis = fitting.fit_model(
                    basis.speed_ms, basis.height_m, basis.first_hour, self.conditions.measured
                )
        return basis if basis is DEFAULT else fitting.for_gusts(basis, self.conditions)

    @cached_property
    def wind(self) -> Wind:
        """The simulated speed and direction, each as an array of hours x steps."""
        speed_ms, direction_deg, gust_ms = map(self.hourly.array, ("speed_ms", "direction_deg", "gust_ms"))
        if isinstance(self.model, PublishedFit):
            enhanced_ms = published.enhance_published(speed_ms, self.model, self.steps, self.seed)
            return Wind(enhanced_ms, np.broadcast_to(direction_deg[:, None], enhanced_ms.shape))
        wind = enhance(
            speed_ms,
            direction_deg if np.isfinite(direction_deg).any() else None,
            gust_ms,
            height_m=self.height_m,
            step_s=HOUR_S / self.steps,
            seed=self.seed,
            first_hour=self.hourly.first_hour,
            model=self.model,
            measured=self.conditions.measured,
            roughness_m=self.roughness_m,
        )
        return Wind(*(values.reshape(-1, self.steps) for values in wind))

    def rows(self) -> pl.DataFrame:
        """Return the simulated wind as a table of `time`, `speed_ms` and, if known, `direction_deg`.

        Gaps have no rows.
        """
        known = np.flatnonzero(np.isfinite(self.wind.speed_ms))
        time = np.datetime64(self.start, "us") + known * np.timedelta64(HOUR / self.steps, "us")
        rows = pl.DataFrame(
            {"time": time, "speed_ms": self.wind.speed_ms.ravel()[known].astype(float).round(3)}
        )
        if self.hourly.rows["direction_deg"].count():
            return rows.with_columns(direction_deg=self.wind.direction_deg.ravel()[known].round() % 360)
        return rows

    def shortened(self, first: int, hours: int) -> "Enhancement | None":
        """Return a copy whose hourly wind is cut to `hours` hours, starting at the index `first`.

        A measured sample for fitting the turbulence model is cut to its first `hours` hours. Returns None if
        either is then too short for a fit.
        """
        basis, hourly = self.basis, replace(self.hourly, rows=self.hourly.rows.slice(first, hours))
        if isinstance(basis, Sample):
            basis = replace(basis, speed_ms=basis.speed_ms[:hours])
            if fitting.usable_hours(basis.speed_ms).sum() < fitting.LEAST_HOURS:
                return None
        return replace(self, hourly=hourly, basis=basis) if _can_fit_published(hourly) else None


def plan_enhancement(
    hourly: HourlyWind,
    height_m: float | None,
    step_s: float,
    seed: int,
    fit_from: Source | None,
    paper: bool,
    roughness_m: float | None = None,
) -> Enhancement:
    """Validate the options for simulating wind at `step_s` from `hourly` means, and return the simulation.

    Nothing is simulated yet. `height_m` is the wind's height; by default the record's own, else 10.
    `fit_from` is a file of measured sub-hourly wind or of spectral parameters, which sets the turbulence.
    `paper` instead selects the literature's baseline, a von Kármán spectrum fitted to the hourly means.
    Raises InputError for options that conflict or do not suit the record.
    """
    try:
        steps = steps_per_hour(step_s)
    except ValueError as error:
        raise InputError(f"--step: {error} Try 1, 10, 60 or 600.") from None
    if HOUR / steps * steps != HOUR or hourly.rows.height * steps > _MOST_VALUES:
        raise InputError(
            f"--step {step_s:g} must be whole microseconds, and make {_MOST_VALUES:,} values at most. "
            "Choose a longer, round step, or split the file."
        )
    height_m = height_m or hourly.height_m or _USUAL_HEIGHT_M
    if roughness_m is not None:
        if paper or fit_from:
            other = "--preset published" if paper else "--fit-from"
            raise InputError(f"{other} sets the turbulence itself. Leave out either that or --roughness.")
        _check_roughness(roughness_m, height_m)
    if paper and fit_from:
        raise InputError("--preset published fits the hourly series itself. Leave out --fit-from.")
    if paper and not _can_fit_published(hourly):
        raise InputError(
            f"--preset published needs {published.LEAST_HOURS} hours with wind that varies. "
            "Give a longer record, or use the default."
        )
    basis = None if paper else _read_basis(fit_from, height_m, steps) if fit_from else DEFAULT
    return Enhancement(hourly, height_m, steps, seed, basis, roughness_m)


def sample_of(record: WindRecord, steps: int, height_m: float) -> Sample:
    """Turn a measured record into a `Sample` with at most `steps` steps per hour.

    Of a very long record only the end is used. `height_m` applies if the record states no height. Raises
    InputError if too few hours are usable.
    """
    steps, end = record.steps_per_hour(steps), floor_hour(record.rows["time"][-1]) + HOUR
    hours = min((end - floor_hour(record.rows["time"][0])) // HOUR, _MOST_SAMPLE_VALUES // steps)
    speed_ms = record.by_hour(steps, end - hours * HOUR, hours)
    usable = np.flatnonzero(fitting.usable_hours(speed_ms))
    if len(usable) < fitting.LEAST_HOURS:
        raise InputError(
            f"{record.name} has {len(usable)} nearly complete hours with wind, and a fit needs "
            f"{fitting.LEAST_HOURS}. Give a longer sample, or the parameters.csv of `vkpipeline spectrum`."
        )
    first_hour = (end - EPOCH) // HOUR - hours + int(usable[0])
    return Sample(speed_ms[usable[0] :], first_hour, record.height_m or height_m)


def _check_roughness(roughness_m: float, height_m: float) -> None:
    most_m = min(_MOST_ROUGHNESS_M, height_m / LEAST_HEIGHT_RATIO)
    if not _LEAST_ROUGHNESS_M <= roughness_m <= most_m:
        raise InputError(
            f"--roughness {roughness_m:g}: for wind at {height_m:g} m, give a length in metres from "
            f"{_LEAST_ROUGHNESS_M:g} to {most_m:g}, such as 0.0002 for the sea or 0.03 for open fields."
        )


def _read_basis(path: Source, height_m: float, steps: int) -> TurbulenceModel | Sample:
    """Read the user's file that defines a site's turbulence: spectral parameters, or measured wind.

    A parameters.csv from `vkpipeline spectrum` gives a model. Any other file gives a sample to fit a model
    to, with at most `steps` steps per hour. `height_m` applies if the file states no height.
    """
    if LENGTH_COLUMN in read_header(path):
        return read_parameters(path, height_m)
    return sample_of(read_wind_record(path, height_m), steps, height_m)


def _can_fit_published(hourly: HourlyWind) -> bool:
    """Return True if a spectrum can be fitted to `hourly`: it needs 8 non-zero speeds, not all equal."""
    speed_ms = filled(hourly.array("speed_ms"), 0)
    return (speed_ms > 0).sum() >= published.LEAST_HOURS and bool(np.ptp(speed_ms[speed_ms > 0]) > 0)
