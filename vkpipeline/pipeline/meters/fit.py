"""Fit each turbine's level to its meter readings, or score the present estimates on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.geo import cartesian_km
from vkpipeline.common.progress import log
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.levels import LONG_STOP, fit_meters, from_neighbours
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import chain_for, load_chain
from vkpipeline.pipeline.meters.expected import (
    FIRST_MONTH,
    MONTHS,
    MonthlyEnergy,
    hours_of_readings,
    month_of,
    month_start,
)
from vkpipeline.pipeline.meters.loading import both_fleets
from vkpipeline.pipeline.meters.readings import judged_readings
from vkpipeline.pipeline.meters.scores import error_rows, errors_of, scored_pairs
from vkpipeline.pipeline.validate.error import ErrorRow, capacity_share, present_method_id, store_errors
from vkpipeline.warehouse.due.methods import fit_in_use, fitted_period
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.meters import METER_FIT, TURBINE_LEVELS, TURBINE_PERFORMANCE
from vkpipeline.warehouse.write import replace

# To measure the error of a turbine without a meter, the meters within this distance are withheld.
WITHHELD_KM = 2.0
# SMARD's series is scaled to the meters only if it has this share of the year's hours,
SMARD_COVERAGE = 0.9
# if the meters have this share of the area's energy,
METERED_SHARE = 0.5
# and if the factor lies within these limits.
SCALE_LIMITS = (0.7, 1.4)


@dataclass(frozen=True)
class MeterResult:
    """The result of comparing modelled energy with the turbines' meter readings in `window`.

    `performance` has a row per reading, with its metered and expected MWh and any reason to leave it out.
    `errors` has the monthly and yearly errors in %, one dict per subject, such as turbine or district.
    """

    window: Window
    performance: pl.DataFrame
    errors: Sequence[ErrorRow]

    def counts(self) -> pl.DataFrame:
        """Return how many readings were usable, and how many had each problem."""
        named = self.performance.select(readings=pl.col("problem").fill_null("used"))
        return named["readings"].value_counts().sort("count", "readings", descending=True)


@dataclass
class _Comparison:
    """Energy meter `readings`, beside the monthly `energy` that the wind-to-power model `chain` gives.

    It serves to fit and test each turbine's level: a factor on its wind speed that makes the two agree.
    `energy` is computed without any earlier levels.
    """

    warehouse: Warehouse
    chain: Chain
    energy: MonthlyEnergy
    readings: pl.DataFrame

    @classmethod
    def of(cls, warehouse: Warehouse, rows: pl.DataFrame, window: Window) -> "_Comparison":
        """Model the energy of the meter readings `rows` that lie wholly in `window`; flag unusable ones.

        Loads the weather that this needs. Raises InputError if no reading is usable.
        """
        zone = warehouse.settings.timezone
        if rows.is_empty():
            raise InputError(
                "The meters have no reading of this home's turbines. Check their eeg_id, and the files."
            )
        first, end = month_of(window.start, zone), month_of(window.end, zone)
        first += month_start(first, zone) < window.start
        within = rows.filter(first <= FIRST_MONTH, end >= FIRST_MONTH + MONTHS)
        if within.is_empty():
            raise InputError(
                f"No reading lies wholly within that period. The meters cover {rows['period'].min()!s} to "
                f"{rows['period'].max()!s}: choose dates around some of that."
            )
        span = hours_of_readings(within, zone)
        load_history(warehouse, span.start, span.end)
        turbines = both_fleets(warehouse)
        chain = chain_for(warehouse, turbines, warehouse.query("FROM power_curves"))
        energy = MonthlyEnergy.compute(warehouse, chain.without_levels(), span)
        readings = judged_readings(within, energy, turbines)
        comparison = cls(warehouse, chain, energy, readings)
        usable = readings["problem"].is_null().to_numpy()
        if usable.any():
            reasons = np.full(len(readings), "", object)
            reasons[usable] = comparison.fitted(usable)[1]
            found = pl.Series(reasons.tolist(), dtype=pl.String).replace("", None)
            comparison.readings = readings.with_columns(problem=pl.coalesce("problem", found))
        if not comparison.readings["problem"].null_count():
            reasons_text = ", ".join(
                f"{name} ({count:,})" for name, count in comparison.readings["problem"].value_counts().rows()
            )
            raise InputError(
                f"None of the readings from {span} can be used: {reasons_text}. "
                "Check that the energy is in MWh, and that the home's weather covers that time."
            )
        return comparison

    @cached_property
    def expected(self) -> np.ndarray:
        """Each reading's expected energy at each trial factor on the speed."""
        return self.energy.of_readings(self.readings)

    def fitted(self, chosen: np.ndarray) -> tuple[pl.DataFrame, np.ndarray]:
        """Fit each turbine's wind speed factor (`level`) to the meter readings in the mask `chosen`.

        Returns a frame of turbine_id, level, measured_years, latitude and longitude, and for each chosen
        reading the reason why the fit left it out, or "".
        """
        rows = self.readings.filter(chosen)
        meter, period = (
            one.rank("dense").to_numpy() for one in (rows["turbine_ids"].list.join("\n"), rows["period"])
        )
        fit = fit_meters(meter, period, rows["metered_mwh"].to_numpy(), self.expected[chosen])
        # A turbine may have had a meter of its own in one year, and a shared one in another.
        weight = pl.col("months") / pl.col("sharing")
        fleet = self.chain.fleet
        places = pl.DataFrame(
            {"turbine_id": fleet.turbine_id, "latitude": fleet.latitude, "longitude": fleet.longitude}
        )
        levels = (
            rows.select(
                level=fit.level,
                turbine_id="turbine_ids",
                months=MONTHS,
                sharing=pl.col("turbine_ids").list.len(),
            )
            .filter(fit.reason == "")
            .explode("turbine_id")
            .group_by("turbine_id")
            .agg(
                level=((pl.col("level") * weight).sum() / weight.sum()).round(4),
                measured_years=(weight.sum() / 12).round(2),
            )
        )
        return levels.join(places, on="turbine_id").sort("turbine_id"), fit.reason

    def own_levels(self, levels: pl.DataFrame) -> np.ndarray:
        """Return each turbine's fitted wind speed factor in fleet order; NaN if it is not in `levels`."""
        fleet = self.energy.turbine_id.to_frame("turbine_id")
        return fleet.join(levels, on="turbine_id", how="left", maintain_order="left")["level"].to_numpy()

    def borrowed_levels(self, levels: pl.DataFrame, beyond_km: float = -1) -> np.ndarray:
        """Return for each turbine a distance-weighted mean of the fitted wind speed factors around it.

        `levels` has the fitted turbines' latitude, longitude and factor (`level`). Those within `beyond_km`
        are ignored, to mimic a turbine without a meter.
        """
        places_km = cartesian_km(self.chain.fleet.latitude, self.chain.fleet.longitude)
        known_km, known = cartesian_km(levels["latitude"], levels["longitude"]), levels["level"].to_numpy()
        return from_neighbours(places_km, known_km, known, float(np.median(known)), beyond_km)

    def predicted_mwh(self, level: np.ndarray) -> np.ndarray:
        """Return each meter reading's modelled MWh, each turbine's wind speed scaled by its `level`."""
        return self.energy.summing(self.readings) @ self.energy.at_levels(level).ravel()

    def performance(self, level: np.ndarray, is_fitted: np.ndarray) -> pl.DataFrame:
        """Return the meter readings with `expected_mwh` and the `ratio` of metered to expected energy added.

        `level` is each turbine's factor on its wind speed. `is_fitted` marks the readings that those factors
        were fitted to, and becomes the column `fitted`.
        """
        expected, ids = pl.Series(self.predicted_mwh(level)).fill_nan(None), pl.col("turbine_ids").list
        return self.readings.with_columns(
            pl.col("metered_mwh").round(4),
            turbine_id=pl.when(ids.len() == 1).then(ids.first()),
            expected_mwh=expected.round(3),
            ratio=pl.when(expected > 0).then(pl.col("metered_mwh") / expected).round(4),
            fitted=is_fitted,
        )

    def unseen_mwh(self) -> np.ndarray:
        """Predict each meter reading's MWh out of sample, by two-fold cross-validation over time.

        The turbines' wind speed factors are fitted to the early readings to predict the late ones, and the
        reverse. The result is NaN where a turbine has no usable reading in the other half.
        """
        middle = self.readings.select(FIRST_MONTH).to_series().to_numpy()
        years = np.unique(middle // 12)
        # With several years the halves are whole years, so that a year's error can be measured.
        is_late = middle >= (12 * years[len(years) // 2] if len(years) > 1 else np.median(np.unique(middle)))
        usable, unseen = self.readings["problem"].is_null().to_numpy(), np.full(len(middle), np.nan)
        for half in (is_late, ~is_late):
            if (usable & ~half).any():
                unseen[half] = self.predicted_mwh(self.own_levels(self.fitted(usable & ~half)[0]))[half]
        return unseen


def fit_levels(warehouse: Warehouse, rows: pl.DataFrame, window: Window) -> MeterResult:
    """Fit and store a wind speed factor (level) per turbine, so that its modelled energy matches its meter.

    `rows` are meter readings, of which those in `window` are used. The factors apply on top of the present
    calibration. Returns metered beside expected energy, and the errors on held-out readings.
    """
    settings, found = warehouse.settings, _Comparison.of(warehouse, rows, window)
    usable = found.readings["problem"].is_null().to_numpy()
    levels, reasons = found.fitted(usable)
    own, span = found.own_levels(levels), hours_of_readings(found.readings.filter(usable), settings.timezone)
    level = np.where(np.isnan(own), found.borrowed_levels(levels), own)
    usable[np.flatnonzero(usable)[reasons != ""]] = False
    performance = found.performance(level, usable)
    year, scale = (
        _smard_scale(found, performance, level) if settings.generation.smard_region else (None, None)
    )
    fit = {
        "fitted_from": span.start,
        "fitted_until": span.end,
        "weather": settings.sources.weather,
        "preset": settings.method.preset,
        "source": rows["source"][0],
        "settled_year": year,
        "smard_scale": scale,
    }
    replace(
        warehouse, {TURBINE_LEVELS: levels, METER_FIT: pl.DataFrame([fit]), TURBINE_PERFORMANCE: performance}
    )
    withheld_mwh = found.predicted_mwh(found.borrowed_levels(levels, WITHHELD_KM))
    if np.ptp(cartesian_km(levels["latitude"], levels["longitude"]), axis=0).max() < 5 * WITHHELD_KM:
        # One farm cannot tell how a turbine elsewhere errs.
        withheld_mwh[:] = np.nan
    pairs = [scored_pairs(warehouse, found.readings, mwh) for mwh in (found.unseen_mwh(), withheld_mwh)]
    errors = error_rows(warehouse, pairs[0], pairs[1], capacity_share(warehouse, levels["turbine_id"]))
    store_errors(warehouse, "meters", errors)
    log.info(
        "Fitted the levels of %s turbines to %s of %s readings.",
        *(f"{n:,}" for n in (len(levels), usable.sum(), len(usable))),
    )
    return MeterResult(span, performance, errors)


def refit_levels(warehouse: Warehouse) -> bool:
    """Fit the turbines' wind speed factors again to the same meter readings, as a new calibration requires.

    Returns False if no such factors are in use. If the fit fails, it warns and keeps the old ones.
    """
    with warehouse.locked_connection() as connection:
        stored = fit_in_use(connection, warehouse.settings, "meter_fit", "source, fitted_from, fitted_until")
    for source, start, end in stored:
        try:
            fit_levels(
                warehouse,
                warehouse.query("FROM meter_readings WHERE source = ?", [source]),
                Window(start, end),
            )
        except VkpipelineError as error:
            log.warning(
                "The turbines keep the levels that were fitted after the earlier calibration. %s", error
            )
    return bool(stored)


def score_meters(warehouse: Warehouse, rows: pl.DataFrame, window: Window) -> MeterResult:
    """Compare the current model's energy with the meter readings `rows` in `window`, without fitting.

    Returns metered beside expected energy, which is also stored in `turbine_performance`, and the errors for
    area, district and turbine. The stored error figures are updated only if the model was fitted to none of
    these readings.
    """
    found, settings = _Comparison.of(warehouse, rows, window), warehouse.settings
    with warehouse.locked_connection() as connection:
        fitted = fitted_period(connection, settings, "meter_fit")
        levelled = warehouse.query("SELECT turbine_id FROM turbine_levels WHERE ?", [bool(fitted)])[
            "turbine_id"
        ]
    first, end = (
        (month_of(time, settings.timezone) for time in (fitted.start, fitted.end)) if fitted else (0, 0)
    )
    has_level = pl.col("turbine_ids").list.first().is_in(levelled.implode())
    is_seen = has_level & (first < FIRST_MONTH + MONTHS) & (end > FIRST_MONTH)
    seen = found.readings.select(is_seen).to_series().to_numpy()
    level = np.ones(len(found.chain.fleet)) if found.chain.siting.level is None else found.chain.siting.level
    performance = found.performance(level, seen & found.readings["problem"].is_null().to_numpy())
    others = _not_covered(warehouse.query("FROM turbine_performance"), performance)
    replace(warehouse, {TURBINE_PERFORMANCE: pl.concat([others, performance], how="diagonal_relaxed")})
    pairs = scored_pairs(warehouse, found.readings, found.predicted_mwh(level))
    if seen.any():
        log.warning(
            "The levels were fitted to %s of these readings, so the scores are too optimistic.",
            f"{seen.sum():,}",
        )
    else:
        own, borrowed = pairs.filter(has_level), pairs.filter(~has_level)
        if not fitted:
            own, levelled = pairs, pairs["turbine_ids"].explode()
        errors = error_rows(
            warehouse, own, borrowed if fitted else pairs.clear(), capacity_share(warehouse, levelled)
        )
        stored = warehouse.query(
            "SELECT * EXCLUDE (method_id, basis) FROM measured_errors WHERE basis = 'meters' AND "
            "method_id = ?",
            [present_method_id(warehouse)],
        )
        kept = [row for row in stored.to_dicts() if row["subject"] not in {new["subject"] for new in errors}]
        store_errors(warehouse, "meters", [*kept, *errors])
    scores = [errors_of(warehouse, pairs, subject) for subject in ("area", "district", "turbine")]
    return MeterResult(hours_of_readings(found.readings, settings.timezone), performance, scores)


def _not_covered(stored: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Return the `stored` rows of `turbine_performance` that share no turbine's month with the `new` rows."""

    def months(rows: pl.DataFrame) -> pl.DataFrame:
        each = rows.select(
            "meter_id", "period", "turbine_ids", month=pl.int_ranges(FIRST_MONTH, FIRST_MONTH + MONTHS)
        )
        return each.explode("turbine_ids").explode("month")

    covered = months(stored).join(months(new), on=["turbine_ids", "month"], how="semi")
    return stored.join(covered, on=["meter_id", "period"], how="anti")


def _smard_scale(
    found: _Comparison, performance: pl.DataFrame, level: np.ndarray
) -> tuple[int | None, float | None]:
    """Return the last whole metered year, and the factor that scales SMARD's generation to the meters in it.

    SMARD publishes the hourly wind generation of German grid areas. `performance` has each reading's metered
    and expected MWh. Their overall ratio is applied to the whole area's modelled energy, from `found` at the
    turbines' wind speed factors `level`. Warns and returns (None, None) if either source covers too little,
    or the factor is outside 0.7 to 1.4.
    """
    warehouse, energy = found.warehouse, found.energy
    zone, year = warehouse.settings.timezone, (energy.first_month + energy.mwh.shape[1]) // 12 - 1
    first, window = (
        12 * year - energy.first_month,
        Window(month_start(12 * year, zone), month_start(12 * year + 12, zone)),
    )
    in_area = energy.turbine_id.is_in(load_chain(warehouse, zone=True).fleet.turbine_id.implode()).to_numpy()
    area_mwh = energy.at_levels(level)[in_area, max(first, 0) : first + 12].sum()
    sound = performance.filter(
        pl.col("period").str.starts_with(str(year)), pl.col("problem").fill_null(LONG_STOP) == LONG_STOP
    )
    metered_mwh, expected_mwh = sound.select(pl.sum("metered_mwh", "expected_mwh")).row(0)
    try:
        if first < 0 or not expected_mwh >= METERED_SHARE * area_mwh:
            raise InputError("The meters cover too little of its area, or of a whole year.")
        power_mw = load_generation(warehouse.home, None, window)["power_mw"].to_numpy()
        scale = area_mwh * metered_mwh / expected_mwh / (power_mw.mean() * len(window))
        if len(power_mw) < SMARD_COVERAGE * len(window) or not SCALE_LIMITS[0] < scale < SCALE_LIMITS[1]:
            raise InputError(
                f"It has {len(power_mw):,} hours of {year}, and would need a factor of {scale:.2f}."
            )
    except VkpipelineError as error:
        log.warning("SMARD's series is not scaled to the meters. %s", error)
        return None, None
    log.info(
        "In %s the meters had %.3f times SMARD's energy. Reconciling scales its series by that.", year, scale
    )
    return year, round(float(scale), 4)
