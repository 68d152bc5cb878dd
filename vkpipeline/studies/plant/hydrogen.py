"""The hydrogen study: simulate an electrolyser stack that is powered by a wind turbine."""

import numpy as np
import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.models.plant.ffnn import forecast, split_hours
from vkpipeline.models.plant.stack import PUBLISHED_STACK, Electrolysis, realistic_stack, run_stack
from vkpipeline.models.plant.turbine import Turbine
from vkpipeline.models.turbulence.enhancement import enhance
from vkpipeline.models.turbulence.roughness import OPEN_LAND_ROUGHNESS_M, site_roughness_m
from vkpipeline.settings.studies import HydrogenStudy
from vkpipeline.studies.plant.result import Result, series_frame
from vkpipeline.studies.plant.site import Site, describe_turbine, plant_turbine

_STEP_S = 60.0
_PER_HOUR = 60
# The prefix of an input's output columns, where it differs from the input's name.
_COLUMNS = {
    "1-minute": "minute",
    "1-minute forecast": "minute_forecast",
    "hourly forecast": "hourly_forecast",
}


def hydrogen_study(study: HydrogenStudy, site: Site) -> Result:
    """Simulate the hydrogen that an electrolyser makes from one turbine's power, in the wind of `site`.

    `study` holds the options. The result compares three power inputs: from simulated 1-minute wind, from
    hourly mean wind, and constant at the mean of the first. If `study.forecast` is set, the power from
    forecasts of the hourly and 1-minute wind is compared too.
    """
    site.require_size(_STEP_S)
    if study.preset == "published":
        # The published study uses the wind at the data's own height, with no extrapolation to a hub.
        turbine, hub_height_m = Turbine.published(), study.hub_height_m or site.height_m
        stack = PUBLISHED_STACK
        roughness_m = OPEN_LAND_ROUGHNESS_M
    else:
        turbine, hub_height_m = plant_turbine(study, site)
        stack = realistic_stack(study.stack_kw or turbine.rated_kw / 2)
        stack = stack._replace(minimum_load=study.minimum_load or stack.minimum_load)
        roughness_m = site_roughness_m(site.speed_ms, site.height_m, site.measured)
    hours = site.at_hub(hub_height_m)
    minute_ms = enhance(
        hours.speed_ms,
        gust_ms=hours.gust_ms,
        height_m=hub_height_m,
        seed=study.seed,
        first_hour=int(site.start.astype("datetime64[h]").astype(int)),
        measured=site.measured,
        roughness_m=roughness_m,
    ).speed_ms
    notes = [
        site.describe(hub_height_m),
        f"{describe_turbine(turbine, hub_height_m)} Stack: {round(stack.rated_kw, 1):,g} kW.",
    ]
    winds = {"1-minute": minute_ms, "hourly": hours.speed_ms.repeat(_PER_HOUR)}
    errors: dict[str, dict[str, float]] = {}
    first = 0
    if study.forecast:
        first = split_hours(len(hours.speed_ms))[1]
        winds, errors = _with_forecasts(winds, study.seed)
        winds = {name: speed_ms[first * _PER_HOUR :] for name, speed_ms in winds.items()}
        notes.append("All inputs cover the forecasts' test part alone: the last 15 % of the hours.")
    power = {name: turbine.minutes_kw(speed_ms) for name, speed_ms in winds.items()}
    power["constant"] = 0 * power["1-minute"] + np.nanmean(power["1-minute"])
    runs = {name: run_stack(stack, power[name], _STEP_S) for name in track(power, "Stack")}
    rows = [
        {"input": name, **_figures(power[name], run), **errors.get(name, {})} for name, run in runs.items()
    ]
    start = site.start + np.timedelta64(first, "h")
    return Result(
        "Turbine and electrolyser",
        notes,
        pl.DataFrame(rows),
        lambda: series_frame(start, _STEP_S, _columns(power, runs)),
        lambda: {
            "Turbine, kW": power,
            "Stack, °C": {name: run.temperature_k - 273.15 for name, run in runs.items()},
            "Hydrogen, kg": {name: np.nancumsum(run.hydrogen_kg) for name, run in runs.items()},
        },
        start,
        len(hours.speed_ms) - first,
    )


def _with_forecasts(
    winds: dict[str, np.ndarray], seed: int
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, float]]]:
    """Forecast the "hourly" and "1-minute" wind speeds in `winds` one step ahead, with a neural network.

    Returns `winds` with both forecasts added, and the mean absolute errors of each forecast and of
    persistence. All series have a value per minute, and are NaN wherever either forecast is missing.
    """
    parts = split_hours(len(winds["hourly"]) // _PER_HOUR)
    ahead = {
        "hourly": forecast(winds["hourly"][::_PER_HOUR], *parts, seed).repeat(_PER_HOUR),
        "1-minute": forecast(winds["1-minute"], parts[0] * _PER_HOUR, parts[1] * _PER_HOUR, seed),
    }
    shared = np.isfinite(ahead["hourly"] + ahead["1-minute"])
    errors = {
        f"{name} forecast": {
            "forecast_mae_ms": float(np.abs(ahead[name] - winds[name])[shared].mean()),
            "persistence_mae_ms": float(np.abs(np.roll(winds[name], lead) - winds[name])[shared].mean()),
        }
        for name, lead in (("hourly", _PER_HOUR), ("1-minute", 1))
    }
    winds = winds | {f"{name} forecast": ahead[name] for name in winds}
    return {name: np.where(shared, speed_ms, np.nan) for name, speed_ms in winds.items()}, errors


def _figures(power_kw: np.ndarray, run: Electrolysis) -> dict[str, float | None]:
    """Summarise an electrolyser simulation `run` that was offered `power_kw`, one value per minute.

    Returns by name: the hours simulated, the energy offered and used, the hydrogen made, kWh per kg (None
    without hydrogen), the number of starts, the idle hours and the peak temperature.
    """
    used_kwh, hydrogen_kg = float(np.nansum(run.used_kw)) / _PER_HOUR, float(np.nansum(run.hydrogen_kg))
    return {
        "hours": float(np.isfinite(power_kw).sum()) / _PER_HOUR,
        "available_kwh": float(np.nansum(power_kw)) / _PER_HOUR,
        "used_kwh": used_kwh,
        "hydrogen_kg": hydrogen_kg,
        "kwh_per_kg": used_kwh / hydrogen_kg if hydrogen_kg else None,
        "starts": run.starts,
        "idle_hours": float(np.nansum(run.idle_share)) / _PER_HOUR,
        "highest_temperature_c": float(np.nanmax(run.temperature_k)) - 273.15,
    }


def _columns(power: dict[str, np.ndarray], runs: dict[str, Electrolysis]) -> dict[str, np.ndarray]:
    """Return each electrolyser run's offered and used power, hydrogen rate and temperature over time.

    `power` (in kW) and `runs` are keyed by the run's name. The result is keyed by output column name.
    """
    return {
        f"{_COLUMNS.get(name, name)}_{column}": values
        for name, run in runs.items()
        for column, values in {
            "power_kw": power[name],
            "used_kw": run.used_kw,
            "hydrogen_kg_h": run.hydrogen_kg * _PER_HOUR,
            "temperature_c": run.temperature_k - 273.15,
        }.items()
    }
