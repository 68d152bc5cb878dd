"""The storage study: simulate a turbine, a load and a battery, in turbulent and in interpolated wind."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track
from vkpipeline.common.user_table import Source, UserTable
from vkpipeline.models.plant.battery import Battery, Dispatch, ramp_limited_kw, run_battery, smallest_battery
from vkpipeline.models.plant.profile import Profile
from vkpipeline.models.plant.rotor import Operation, run_turbine
from vkpipeline.settings.studies import StorageStudy
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates
from vkpipeline.studies.plant.result import Result, series_frame
from vkpipeline.studies.plant.site import Site, describe_turbine, plant_turbine

# The default constant load, as a share of the turbine's mean power.
DEFAULT_LOAD_SHARE = 0.8
_LOAD_COLUMNS = (Column("time", "time"), Column("load_kw", minimum=0, maximum=1e6))


@dataclass(frozen=True)
class _Case:
    """The simulated time series of a turbine with a battery, for one series of wind.

    `dispatch` is the battery's charging and stored energy. `smallest` is the smallest battery that would
    always meet `demand_kw`, or None if none would.
    """

    wind_ms: np.ndarray
    turbine: Operation
    demand_kw: np.ndarray
    dispatch: Dispatch
    smallest: Battery | None


def storage_study(study: StorageStudy, site: Site) -> Result:
    """Simulate a turbine with a battery that serves a load or limits ramps, and size the battery.

    The simulation runs twice, so that turbulent wind can be compared with interpolated hourly means.
    """
    site.require_size(study.step_s)
    turbine, hub_height_m = plant_turbine(study, site)
    load = UserTable(study.load_file, None, study.columns, study.timezone) if study.load_file else None
    load_kw = read_load(load, site, study.step_s) if load else None
    profile = Profile(site.at_hub(hub_height_m), hub_height_m, study.step_s, seed=study.seed)
    winds = {
        "turbulent": profile.rotor_effective_ms(turbine.rotor_diameter_m).ravel(),
        "interpolated": profile.interpolated_ms.ravel(),
    }
    runs = {
        name: run_turbine(turbine, winds[name], study.step_s, study.generator_type)
        for name in track(winds, "Turbine")
    }
    if study.ramp_kw_min:
        duty = f"Ramp limit: {study.ramp_kw_min:,g} kW a minute; the battery starts full."
    else:
        if load_kw is None:
            mean_kw = min(float(np.nanmean(run.power_kw, dtype=float)) for run in runs.values())
            level_kw = DEFAULT_LOAD_SHARE * mean_kw if study.load_kw is None else study.load_kw
            load_kw = np.broadcast_to(level_kw, profile.speed_ms.size)
        duty = f"Mean load: {load_kw.mean():,.1f} kW; the battery starts with the charge that it ends with."
    battery = Battery(
        turbine.rated_kw / 2 if study.battery_kwh is None else study.battery_kwh,
        turbine.rated_kw / 2 if study.battery_kw is None else study.battery_kw,
        study.round_trip,
    )
    cases = {name: _case(study, battery, winds[name], run, load_kw) for name, run in runs.items()}
    notes = [
        site.describe(hub_height_m),
        f"{describe_turbine(turbine, hub_height_m)} Type {study.generator_type}. {duty}",
    ]
    notes += [
        f"No battery meets this load in {name} wind: the turbine makes too little. Lower the load."
        for name, case in cases.items()
        if case.smallest is None
    ]
    return Result(
        "Turbine and battery",
        notes,
        pl.DataFrame(
            [{"input": name, **_figures(case, battery, study.step_s)} for name, case in cases.items()]
        ),
        lambda: series_frame(site.start, study.step_s, _columns(cases)),
        lambda: _panels(cases),
        site.start,
        len(site.speed_ms),
    )


def read_load(path: Source, site: Site, step_s: float) -> np.ndarray:
    """Read a load file, and return the mean load in kW in each step of the site's period.

    Each value holds until the next row's time. The last holds for as long as the one before it.
    """
    rows = read_table(path, _LOAD_COLUMNS)
    refuse_duplicates(path, rows, ["time"], "Keep one load for each time.")
    if rows.height < 2:
        raise InputError(f"{path} has fewer than two rows. Give more, or a constant load in its place.")
    rows, length_s = rows.sort("time"), 3600 * len(site.speed_ms)
    seconds = (rows["time"].to_numpy() - site.start) / np.timedelta64(1, "s")
    edges_s = np.append(seconds, 2 * seconds[-1] - seconds[-2])
    if edges_s[0] > 0 or edges_s[-1] < length_s:
        raise InputError(
            f"{path} runs from {rows['time'][0]} to {rows['time'][-1]}, but the wind covers "
            f"{len(site.speed_ms):,} hours from {site.start.astype('datetime64[m]')}. "
            "Extend the load, or choose a shorter period (--from, --to)."
        )
    energy = np.append(0, np.cumsum(rows["load_kw"].to_numpy() * np.diff(edges_s)))
    step_edges_s = np.linspace(0, length_s, round(length_s / step_s) + 1)
    return np.diff(np.interp(step_edges_s, edges_s, energy)) / step_s


def _case(
    study: StorageStudy, battery: Battery, wind_ms: np.ndarray, run: Operation, load_kw: np.ndarray | None
) -> _Case:
    """Simulate `battery` balancing a turbine's output `run` against a demand, and return the time series.

    The demand is `load_kw` or, if that is None, the turbine's output smoothed to the ramp limit in `study`,
    which also gives the time step. The result includes the smallest battery that would always meet the
    demand, and the wind speeds `wind_ms`, which are only passed through.
    """
    if load_kw is None:
        assert study.ramp_kw_min
        demand_kw = ramp_limited_kw(run.power_kw, study.step_s, study.ramp_kw_min, study.round_trip)
    else:
        demand_kw = np.where(np.isnan(run.power_kw), np.nan, load_kw)
    surplus_kw, start_full = run.power_kw - demand_kw, load_kw is None
    dispatch = run_battery(battery, surplus_kw, study.step_s, start_full=start_full)
    smallest = smallest_battery(surplus_kw, study.step_s, study.round_trip, start_full=start_full)
    return _Case(wind_ms, run, demand_kw, dispatch, smallest)


def _figures(case: _Case, battery: Battery, step_s: float) -> dict[str, float | None]:
    """Summarise `case`, a simulation of a turbine with `battery` in steps of `step_s` seconds.

    Returns by name: the energy produced, demanded, unserved, spilled, charged and discharged; the battery's
    cycles, switches between charging and discharging, and range of state of charge; its size and the smallest
    size that would suffice; and the turbine's starts and storm stops.
    """

    def kwh(power_kw: np.ndarray) -> float:
        return round(float(np.fmax(power_kw, 0).sum(dtype=float)) * step_s / 3600, 6)

    charge_kw, capacity_kwh = case.dispatch.charge_kw, battery.capacity_kwh
    left_kw = case.turbine.power_kw - case.demand_kw - charge_kw
    charging = charge_kw[np.abs(charge_kw) > 1e-6 * battery.power_kw] > 0
    per_kwh = 1 / capacity_kwh if capacity_kwh else 0.0
    return {
        "produced_kwh": kwh(case.turbine.power_kw),
        "demand_kwh": kwh(case.demand_kw),
        "unserved_kwh": kwh(-left_kw),
        "spilled_kwh": kwh(left_kw),
        "charged_kwh": kwh(charge_kw),
        "discharged_kwh": kwh(-charge_kw),
        "cycles": kwh(-charge_kw) / math.sqrt(battery.round_trip) * per_kwh,
        "reversals": int(np.count_nonzero(np.diff(charging))),
        "lowest_soc": round(float(np.nanmin(case.dispatch.stored_kwh)) * per_kwh, 6),
        "highest_soc": round(float(np.nanmax(case.dispatch.stored_kwh)) * per_kwh, 6),
        "battery_kwh": capacity_kwh,
        "battery_kw": battery.power_kw,
        "smallest_kwh": _rounded_up(case.smallest.capacity_kwh) if case.smallest else None,
        "smallest_kw": _rounded_up(case.smallest.power_kw) if case.smallest else None,
        "turbine_starts": case.turbine.starts,
        "storm_stops": case.turbine.storm_stops,
    }


def _rounded_up(value: float) -> float:
    """Round `value` up to four significant digits, so that a battery of the printed size is enough."""
    if value < 1e-6:
        return 0.0
    scale = 10.0 ** (3 - math.floor(math.log10(value)))
    return round(math.ceil(value * scale) / scale, 9)


def _columns(cases: dict[str, _Case]) -> dict[str, np.ndarray]:
    """Return the time series of the named turbine-and-battery simulations `cases`, as columns of one table.

    Each gives wind, rotor speed, pitch, power, demand, charging power and stored energy. A key is the
    simulation's name and the quantity, such as "turbulent_power_kw".
    """
    return {
        f"{name}_{column}": values
        for name, case in cases.items()
        for column, values in {
            "wind_ms": case.wind_ms,
            "rotor_rpm": case.turbine.rotor_rpm,
            "pitch_deg": case.turbine.pitch_deg,
            "power_kw": case.turbine.power_kw,
            "demand_kw": case.demand_kw,
            "charge_kw": case.dispatch.charge_kw,
            "stored_kwh": case.dispatch.stored_kwh,
        }.items()
    }


def _panels(cases: dict[str, _Case]) -> dict[str, dict[str, np.ndarray]]:
    """Return the curves to plot for the named turbine-and-battery simulations `cases`.

    The result is {axis label: {simulation's name: time series}}, for wind, turbine power and stored energy.
    The power axis also shows the demand of the simulation named "turbulent".
    """
    power = {name: case.turbine.power_kw for name, case in cases.items()}
    return {
        "Wind, m/s": {name: case.wind_ms for name, case in cases.items()},
        "Turbine, kW": power | {"demand": cases["turbulent"].demand_kw},
        "Stored, kWh": {name: case.dispatch.stored_kwh for name, case in cases.items()},
    }
