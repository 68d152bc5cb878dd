"""Fit a few of the method's parameters to measured generation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, least_squares

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import EARTH_RADIUS_KM
from vkpipeline.models.chain import Chain
from vkpipeline.models.estimate_band import REGION_TURBINES
from vkpipeline.models.meters.stops import stop_numbers
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.weather import Weather
from vkpipeline.settings.method import MethodSettings

# Each parameter's lowest value, highest value, and the standard deviation of its prior around the default.
PARAMETERS = {
    "speed_factor": (0.5, 2.0, 0.15),
    "speed_offset_ms": (-3.0, 3.0, 1.0),
    "north_gain": (-0.2, 0.2, 0.03),
    "east_gain": (-0.2, 0.2, 0.03),
    "night_shear": (0.0, 0.8, 0.1),
    "day_shear": (0.0, 0.8, 0.1),
    "winter_cloud": (0.0, 1.0, 0.2),
    "aloft_share": (0.0, 1.0, 0.2),
    "aloft_factor": (0.5, 2.0, 0.2),
    "winter_gain": (-0.25, 0.25, 0.04),
    "price_curtailment": (0.0, 0.9, 0.15),
    "congestion": (0.0, 0.8, 0.08),
    "curve_spread": (0.03, 0.6, 0.1),
    "availability": (0.2, 1.0, 0.15),
    "north_slope": (-0.1, 0.1, 0.03),
    "east_slope": (-0.1, 0.1, 0.03),
}
# The share of speed gained per 100 km north and east across a region. These two parameters are not settings:
# they end up in each turbine's own speed factor.
SLOPES = ("north_slope", "east_slope")
# Size of the sample of turbines that stands for a large fleet while parameters are tried.
SAMPLE_TURBINES = 300
# Number of hours in which the whole fleet is computed, to correct the sample's bias.
CHECK_HOURS = 600
# Errors are correlated over about this many hours, so single hours are not independent evidence.
ERROR_MEMORY_HOURS = 24
TURBINE_FACTOR_LIMITS = (0.6, 1.5)
# A stop of more hours than this is a repair, and says little of a turbine's usual availability.
LONG_STOP_HOURS = 72

Values = dict[str, float]


def free_parameters(method: MethodSettings, weather: Weather) -> list[str]:
    """Return the names of the settings in `method` that a calibration on `weather` should fit.

    A setting is left out if the method ignores it or the weather cannot determine it, such as the seasonal
    gain from 300 days or fewer.
    """
    # A loss that slows the wind cannot be told from the speed factor.
    names = ["speed_factor", *["availability"] * (method.losses == "power")]
    if method.preset == "published":
        return names
    sources = [one for one in (weather, weather.aloft) if one and np.isfinite(one.speed_ms).any()]
    has_levels = [method.two_levels and bool((one.height_m > 20).any()) for one in sources]
    if len(sources) == 2:
        names += ["aloft_share", "aloft_factor"]
    if any(has_levels):
        names += ["speed_offset_ms"]
        # Less than a year cannot tell the season from the weather.
        names += ["winter_gain"] * bool(np.ptp(weather.hours) > np.timedelta64(300, "D"))
    if not all(has_levels) and method.shear == "stability":
        names += ["night_shear", "day_shear", "winter_cloud"]
    if any(np.isfinite(one.direction_deg).any() for one in sources):
        names += ["north_gain", "east_gain"]
    if weather.price_eur_mwh is not None and (weather.price_eur_mwh < 0).any():
        names += ["price_curtailment"]
    names += ["congestion"]
    return names + (["curve_spread"] if method.curve_spread else [])


def fit_region(chain: Chain, weather: Weather, measured_kw: np.ndarray) -> Chain:
    """Return the weather-to-power model `chain`, calibrated by least squares to a region's generation.

    `measured_kw` is the fleet's total power in each hour of `weather`.
    """
    fitted = default = _defaults(chain, weather) | dict.fromkeys(SLOPES, 0.0)
    capacity_kw = chain.fleet.rated_kw.sum()
    is_farm = chain.method.losses == "speed" and len(chain.fleet) < REGION_TURBINES
    peaks = (lambda power_kw: capacity_kw * _peak_figures(power_kw / capacity_kw)) if is_farm else None
    # The second round corrects the sample with parameters that are nearly right.
    for _ in range(2):
        fitted = _fit(_fleet_sum(chain, weather, fitted), measured_kw, default, fitted, figures=peaks)
    return _with_values(chain, fitted)


def fit_total(chain: Chain, weather: Weather, mean_kw: float) -> Chain:
    """Return the chain with `speed_factor` fitted so that the fleet's mean power is `mean_kw`.

    Raises InputError if no factor within its limits gives that mean.
    """
    fitted: Values = {}
    low, high, _ = PARAMETERS["speed_factor"]
    for _ in range(2):
        estimate = _fleet_sum(chain, weather, fitted)

        def excess_kw(factor: float, estimate: Callable = estimate) -> float:
            return estimate({"speed_factor": factor}).mean() - mean_kw

        if excess_kw(low) > 0 or excess_kw(high) < 0:
            raise InputError(
                f"No speed factor from {low} to {high} gives the fleet a mean of {mean_kw / 1000:,.1f} MW. "
                "Check that the total is in GWh, and is of this period and this home's turbines."
            )
        fitted = {"speed_factor": brentq(excess_kw, low, high, xtol=1e-4)}
    return _with_values(chain, fitted)


def fit_turbines(chain: Chain, weather: Weather, measured_kw: np.ndarray) -> Chain:
    """Return the weather-to-power model `chain`, calibrated to each turbine's hourly `measured_kw`.

    That is an array of turbines x hours, NaN where unknown. Shared parameters fit the hourly shape, and each
    turbine's own speed factor its energy. Hours in which a turbine was stopped stay out of both. The energy
    that the typical turbine lost to short stops then lowers `availability`.
    """
    run, rated_kw = chain.trials(weather), chain.fleet.rated_kw[:, None]
    siting, expected_kw = chain.siting, run(chain.method, chain.siting)
    stops = stop_numbers(measured_kw / rated_kw, expected_kw / rated_kw)
    known = ~np.isnan(measured_kw + expected_kw) & (stops == 0)
    if not known.any():
        raise InputError("The measured turbines never run. Check the file's unit and its period.")
    hour, peaks = np.nonzero(known)[1], None
    if chain.method.losses == "speed":
        chain = _with_values(chain, {"availability": 1.0})
        count = np.bincount(hour)

        def peaks(shares: np.ndarray) -> np.ndarray:
            return _peak_figures(np.bincount(hour, shares)[count > 0] / count[count > 0])

    fitted = default = _defaults(chain, weather)

    def energy(factor: np.ndarray) -> np.ndarray:
        power_kw = run(_with_values(chain, fitted).method, replace(siting, speed_factor=factor))
        return power_kw.sum(axis=1, where=known, dtype=float) + 1e-9

    def estimate(values: Values) -> np.ndarray:
        return (run(_with_values(chain, values).method, siting) / rated_kw)[known]

    wanted = np.maximum(measured_kw.sum(axis=1, where=known, dtype=float), 0) + 1e-9
    for _ in range(2):
        fitted = _fit(estimate, (measured_kw / rated_kw)[known], default, fitted, len(known), peaks)
        factor = siting.speed_factor
        for _ in range(4):
            now = energy(factor)
            slope = np.maximum(np.log(energy(factor * 1.01) / now) / np.log(1.01), 0.5)
            factor = np.clip(factor * (wanted / now) ** (1 / slope), *TURBINE_FACTOR_LIMITS).astype(
                np.float32
            )
        siting = replace(siting, speed_factor=factor)
    running = replace(_with_values(chain, fitted), siting=siting)
    is_short = (stops > 0) & (np.bincount(stops.ravel())[stops] <= LONG_STOP_HOURS)
    lost_kw = run(running.method, siting).sum(axis=1, where=is_short, dtype=float)
    available = np.median(1 - lost_kw / (lost_kw + wanted)) * running.method.availability
    return replace(
        running, method=running.method.model_copy(update={"availability": round(float(available), 5)})
    )


def _peak_figures(shares: np.ndarray) -> np.ndarray:
    """Return two weighted figures of hourly power `shares` of capacity, which a fit is to reproduce.

    They are the mean excess over 70 % of capacity, and the mean of the highest hundredth of the hours. Least
    squares alone would flatten the peaks, as a cautious estimate is never far off.
    """
    highest = np.sort(shares)[-max(1, len(shares) // 100) :]
    return np.array([15 * np.maximum(shares - 0.7, 0).mean(), 2 * highest.mean()])


def _fit(
    estimate: Callable[[Values], np.ndarray],
    measured: np.ndarray,
    default: Values,
    start: Values,
    series: int = 1,
    figures: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Values:
    """Fit the parameters named in `default`, so that `estimate(values)` matches `measured`.

    The fit is by least squares from `start`, with an extra penalty on the error in total energy and a prior
    that pulls each parameter towards its default. `series` is the number of turbines in `measured`, whose
    errors are not independent. `figures` gives further statistics of a series that are to match.
    """
    low, high, scale = np.array([PARAMETERS[name] for name in default]).T
    centre, first = (np.array([values[name] for name in default]) for values in (default, start))
    noise = max(np.std(estimate(start) - measured), 1e-6) * np.sqrt(ERROR_MEMORY_HOURS * series)

    # The solver's steps are relative, so it works on values near 10 rather than near 0.
    def values_at(point: np.ndarray) -> Values:
        return dict(zip(default, centre + (point - 10) * scale, strict=True))

    def residuals(point: np.ndarray) -> np.ndarray:
        estimated = estimate(values_at(point))
        error = (estimated - measured) / noise
        further = (figures(estimated) - figures(measured)) / noise * np.sqrt(len(error)) if figures else []
        return np.concatenate([error, [3 * error.sum() / np.sqrt(len(error))], further, point - 10])

    point, *bounds = (10 + (values - centre) / scale for values in (np.clip(first, low, high), low, high))
    return values_at(least_squares(residuals, point, bounds=bounds, diff_step=5e-3, ftol=1e-4, max_nfev=8).x)


def _defaults(chain: Chain, weather: Weather) -> Values:
    """Return the current value in `chain.method` of each setting that can be calibrated on `weather`."""
    return {name: getattr(chain.method, name) for name in free_parameters(chain.method, weather)}


def _with_values(chain: Chain, values: Values) -> Chain:
    """Return a copy of `chain` with the calibration parameters `values` applied.

    north_slope and east_slope, the speed gained per 100 km across the region, go into each turbine's speed
    factor. The others replace the settings of the same name in `chain.method`.
    """
    shared = {name: round(float(value), 5) for name, value in values.items() if name not in SLOPES}
    north_slope, east_slope = (values.get(name, 0) for name in SLOPES)
    latitude, longitude = chain.fleet.latitude, chain.fleet.longitude
    north_deg, east_deg = (
        latitude - latitude.mean(),
        (longitude - longitude.mean()) * np.cos(np.radians(latitude)),
    )
    gain = np.exp((north_slope * north_deg + east_slope * east_deg) * np.radians(EARTH_RADIUS_KM) / 100)
    factor = np.clip(chain.siting.speed_factor * gain, *TURBINE_FACTOR_LIMITS).astype(np.float32)
    siting = replace(chain.siting, speed_factor=factor)
    return replace(chain, method=chain.method.model_copy(update=shared), siting=siting)


def _fleet_sum(chain: Chain, weather: Weather, likely: Values) -> Callable[[Values], np.ndarray]:
    """Return a function (parameter values) -> the fleet's power in kW by hour, computed on a sample.

    The sample's power is scaled to the fleet's operating capacity, and then so that its energy matches the
    whole fleet's at the parameter values `likely`.
    """
    rows, weight = sample_of(chain.fleet)
    sample = chain.take(rows)
    run = sample.trials(weather)
    sampled_kw = (weight * sample.fleet.rated_kw) @ sample.fleet.operating(weather.hours)
    days, day_of_hour = np.unique(weather.hours.astype("datetime64[D]"), return_inverse=True)
    scale = (chain.fleet.rated_kw @ chain.fleet.operating(days))[day_of_hour] / np.maximum(sampled_kw, 1e-9)

    def estimate(values: Values) -> np.ndarray:
        trial = _with_values(chain, values)
        power_kw = run(trial.method, trial.siting.take(rows))
        return scale * (weight.astype(np.float32) @ np.nan_to_num(power_kw, copy=False))

    checked = thinned(len(weather.hours), CHECK_HOURS)
    whole_kw = np.nansum(_with_values(chain, likely).run(weather.take(checked)), dtype=float)
    scale *= (whole_kw + 1) / (estimate(likely)[checked].sum() + 1)
    return estimate


def sample_of(fleet: Fleet, count: int = SAMPLE_TURBINES) -> tuple[np.ndarray, np.ndarray]:
    """Pick `count` turbines to represent the fleet. Return their positions, and how many each stands for.

    The picks lie at equal steps of cumulative capacity, with the fleet sorted by place and hub height. A
    fleet of at most `count` turbines is returned whole.
    """
    if len(fleet) <= count:
        return np.arange(len(fleet)), np.ones(len(fleet))
    order = np.lexsort((fleet.hub_height_m, fleet.longitude // 1.5, fleet.latitude // 1))
    running_kw = np.cumsum(fleet.rated_kw[order])
    step_kw = running_kw[-1] / count
    rows = order[np.searchsorted(running_kw, (np.arange(count) + 0.5) * step_kw)]
    return rows, step_kw / fleet.rated_kw[rows]


def thinned(count: int, most: int) -> slice:
    """A slice of at most `most` of `count` hours, whose step still visits every hour of the day."""
    step = -(-count // most)
    while np.gcd(step, 24) > 1:
        step += 1
    return slice(None, None, step)
