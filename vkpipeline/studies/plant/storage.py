"""The storage study: simulate a battery beside a turbine, a group of turbines or a given power series."""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from vkpipeline.common.cap import Cap
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import track
from vkpipeline.common.user_table import Source, UserTable
from vkpipeline.models.plant.battery import (
    Battery,
    Dispatch,
    ramp_limited_kw,
    run_battery,
    smallest_battery,
    smallest_for_cap,
)
from vkpipeline.models.plant.profile import Profile
from vkpipeline.models.plant.rotor import Operation, run_turbine
from vkpipeline.settings.studies import StorageStudy
from vkpipeline.sources.files.tabular import Column, read_table
from vkpipeline.sources.files.tabular.checks import refuse_duplicates
from vkpipeline.studies.plant.power_series import load_power
from vkpipeline.studies.plant.result import Result, series_frame
from vkpipeline.studies.plant.site import Site, describe_turbine, load_site, plant_turbine
from vkpipeline.warehouse.files.build import Warehouse

# The default constant load, as a share of the turbine's mean power.
DEFAULT_LOAD_SHARE = 0.8
_LOAD_COLUMNS = (Column("time", "time"), Column("load_kw", minimum=0, maximum=1e6))


@dataclass(frozen=True)
class _Supply:
    """The power that a battery works with: its variants by name, the more detailed one first.

    Each runs at steps of `step_s` for whole hours from `start`. A simulated turbine also has each variant's
    `winds` in m/s and its `runs`.
    """

    title: str
    notes: list[str]
    start: np.datetime64
    step_s: float
    rated_kw: float
    power_kw: dict[str, np.ndarray]
    winds: dict[str, np.ndarray] = field(default_factory=dict)
    runs: dict[str, Operation] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(next(iter(self.power_kw.values())))

    @property
    def hours(self) -> int:
        return round(self.steps * self.step_s / 3600)


@dataclass(frozen=True)
class _Case:
    """The simulated time series of a battery beside one variant of the supply, `power_kw`.

    `demand_kw` is what is to be delivered. `dispatch` is the battery's charging and stored energy. `smallest`
    is the smallest battery that would always do its duty, or None if none would.
    """

    power_kw: np.ndarray
    demand_kw: np.ndarray
    dispatch: Dispatch
    smallest: Battery | None


def run_storage(study: StorageStudy, warehouse: Warehouse | None) -> Result:
    """Run a storage study on its group, power series, turbine or wind file. A file needs no `warehouse`."""
    if not (series := load_power(study, warehouse)):
        return storage_study(study, load_site(study, warehouse))
    variants = {series.label: series.power_kw} | (
        {"hourly": series.hourly_kw()} if series.step_s < 3600 else {}
    )
    return _with_battery(
        study,
        _Supply("Power and battery", [series.note], series.start, series.step_s, series.rated_kw, variants),
    )


def storage_study(study: StorageStudy, site: Site) -> Result:
    """Simulate a turbine with a battery that serves a load, limits ramps or keeps a cap, and size it.

    The simulation runs twice, so that turbulent wind can be compared with interpolated hourly means.
    """
    site.require_size(study.step_s)
    turbine, hub_height_m = plant_turbine(study, site)
    profile = Profile(site.at_hub(hub_height_m), hub_height_m, study.step_s, seed=study.seed)
    winds = {
        "turbulent": profile.rotor_effective_ms(turbine.rotor_diameter_m).ravel(),
        "interpolated": profile.interpolated_ms.ravel(),
    }
    runs = {
        name: run_turbine(turbine, winds[name], study.step_s, study.generator_type)
        for name in track(winds, "Turbine")
    }
    notes = [
        site.describe(hub_height_m),
        f"{describe_turbine(turbine, hub_height_m)} Type {study.generator_type}.",
    ]
    power_kw = {name: run.power_kw for name, run in runs.items()}
    supply = _Supply(
        "Turbine and battery", notes, site.start, study.step_s, turbine.rated_kw, power_kw, winds, runs
    )
    return _with_battery(study, supply)


def _with_battery(study: StorageStudy, supply: _Supply) -> Result:
    """Simulate the study's battery and duty beside each variant of `supply`."""
    battery = Battery(
        supply.rated_kw / 2 if study.battery_kwh is None else study.battery_kwh,
        supply.rated_kw / 2 if study.battery_kw is None else study.battery_kw,
        study.round_trip,
    )
    if study.cap is not None:
        cap_kw = Cap.parse(study.cap).in_kw(supply.rated_kw)
        duty = f"Cap: {cap_kw:,.1f} kW; the battery starts empty, and empties whenever there is room."
        cases = {
            name: _under_cap(battery, own, supply.step_s, cap_kw) for name, own in supply.power_kw.items()
        }
    else:
        load_kw = None if study.ramp_kw_min else _load_kw(study, supply)
        if load_kw is None:
            duty = f"Ramp limit: {study.ramp_kw_min:,g} kW a minute; the battery starts full."
        else:
            duty = (
                f"Mean load: {load_kw.mean():,.1f} kW; the battery starts with the charge that it ends with."
            )
        cases = {
            name: _case(study, battery, own, supply.step_s, load_kw) for name, own in supply.power_kw.items()
        }
    notes = [*supply.notes[:-1], f"{supply.notes[-1]} {duty}"]
    short = "in {} wind: the turbine makes" if supply.runs else "from the {} power: it is"
    notes += [
        f"No battery meets this load {short.format(name)} too little. Lower the load."
        for name, case in cases.items()
        if case.smallest is None
    ]
    figures = [
        {"input": name, **_figures(case, battery, supply.step_s, supply.runs.get(name))}
        for name, case in cases.items()
    ]
    return Result(
        supply.title,
        notes,
        pl.DataFrame(figures),
        lambda: series_frame(supply.start, supply.step_s, _columns(supply, cases)),
        lambda: _panels(supply, cases),
        supply.start,
        supply.hours,
    )


def _load_kw(study: StorageStudy, supply: _Supply) -> np.ndarray:
    """Return the load in each step: from the study's file, its constant, or a share of the mean supply."""
    if study.load_file:
        table = UserTable(study.load_file, None, study.columns, study.timezone)
        return read_load(table, supply.start, supply.hours, supply.step_s)
    mean_kw = min(float(np.nanmean(own, dtype=float)) for own in supply.power_kw.values())
    return np.broadcast_to(
        DEFAULT_LOAD_SHARE * mean_kw if study.load_kw is None else study.load_kw, supply.steps
    )


def read_load(path: Source, start: np.datetime64, hours: int, step_s: float) -> np.ndarray:
    """Read a load file, and return the mean load in kW in each step of the `hours` from `start`.

    Each value holds until the next row's time. The last holds for as long as the one before it.
    """
    rows = read_table(path, _LOAD_COLUMNS)
    refuse_duplicates(path, rows, ["time"], "Keep one load for each time.")
    if rows.height < 2:
        raise InputError(f"{path} has fewer than two rows. Give more, or a constant load in its place.")
    rows, length_s = rows.sort("time"), 3600 * hours
    seconds = (rows["time"].to_numpy() - start) / np.timedelta64(1, "s")
    edges_s = np.append(seconds, 2 * seconds[-1] - seconds[-2])
    if edges_s[0] > 0 or edges_s[-1] < length_s:
        raise InputError(
            f"{path} runs from {rows['time'][0]} to {rows['time'][-1]}, but the study covers "
            f"{hours:,} hours from {start.astype('datetime64[m]')}. "
            "Extend the load, or choose a shorter period (--from, --to)."
        )
    energy = np.append(0, np.cumsum(rows["load_kw"].to_numpy() * np.diff(edges_s)))
    step_edges_s = np.linspace(0, length_s, round(length_s / step_s) + 1)
    return np.diff(np.interp(step_edges_s, edges_s, energy)) / step_s


def _case(
    study: StorageStudy, battery: Battery, power_kw: np.ndarray, step_s: float, load_kw: np.ndarray | None
) -> _Case:
    """Simulate `battery` balancing `power_kw` against a demand, in steps of `step_s`.

    The demand is `load_kw` or, if that is None, the power smoothed to the ramp limit in `study`.
    """
    if load_kw is None:
        assert study.ramp_kw_min
        demand_kw = ramp_limited_kw(power_kw, step_s, study.ramp_kw_min, study.round_trip)
    else:
        demand_kw = np.where(np.isnan(power_kw), np.nan, load_kw)
    surplus_kw, start_full = power_kw - demand_kw, load_kw is None
    dispatch = run_battery(battery, surplus_kw, step_s, start_full=start_full)
    smallest = smallest_battery(surplus_kw, step_s, study.round_trip, start_full=start_full)
    return _Case(power_kw, demand_kw, dispatch, smallest)


def _under_cap(battery: Battery, power_kw: np.ndarray, step_s: float, cap_kw: float) -> _Case:
    """Simulate `battery` storing what `power_kw` has above a cap. The demand is then what is fed in."""
    excess_kw = power_kw.astype(float) - cap_kw
    dispatch = run_battery(battery, excess_kw, step_s, start_full=False, start_empty=True)
    fed_in_kw = np.minimum(power_kw - dispatch.charge_kw, cap_kw)
    return _Case(power_kw, fed_in_kw, dispatch, smallest_for_cap(excess_kw, step_s, battery.round_trip))


def _figures(case: _Case, battery: Battery, step_s: float, run: Operation | None) -> dict[str, float | None]:
    """Summarise `case`, a simulation of `battery` in steps of `step_s` seconds.

    Returns by name: the energy produced, demanded, unserved, spilled, charged and discharged; the battery's
    cycles, switches between charging and discharging, and range of state of charge; its size and the smallest
    size that would suffice; and the starts and storm stops in the `run` of a simulated turbine.
    """

    def kwh(power_kw: np.ndarray) -> float:
        return round(float(np.fmax(power_kw, 0).sum(dtype=float)) * step_s / 3600, 6)

    charge_kw, capacity_kwh = case.dispatch.charge_kw, battery.capacity_kwh
    left_kw = case.power_kw - case.demand_kw - charge_kw
    charging = charge_kw[np.abs(charge_kw) > 1e-6 * battery.power_kw] > 0
    per_kwh = 1 / capacity_kwh if capacity_kwh else 0.0
    return {
        "produced_kwh": kwh(case.power_kw),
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
        "turbine_starts": run.starts if run else None,
        "storm_stops": run.storm_stops if run else None,
    }


def _rounded_up(value: float) -> float:
    """Round `value` up to four significant digits, so that a battery of the printed size is enough."""
    if value < 1e-6:
        return 0.0
    scale = 10.0 ** (3 - math.floor(math.log10(value)))
    return round(math.ceil(value * scale) / scale, 9)


def _columns(supply: _Supply, cases: dict[str, _Case]) -> dict[str, np.ndarray]:
    """Return the time series of the named simulations `cases` of `supply`, as columns of one table.

    Each gives power, demand, charging power and stored energy, after a simulated turbine's wind, rotor speed
    and pitch. A key is the simulation's name and the quantity, such as "turbulent_power_kw".
    """
    columns: dict[str, np.ndarray] = {}
    for name, case in cases.items():
        own = {}
        if run := supply.runs.get(name):
            own = {"wind_ms": supply.winds[name], "rotor_rpm": run.rotor_rpm, "pitch_deg": run.pitch_deg}
        own |= {"power_kw": case.power_kw, "demand_kw": case.demand_kw}
        own |= {"charge_kw": case.dispatch.charge_kw, "stored_kwh": case.dispatch.stored_kwh}
        columns |= {f"{name}_{column}": values for column, values in own.items()}
    return columns


def _panels(supply: _Supply, cases: dict[str, _Case]) -> dict[str, dict[str, np.ndarray]]:
    """Return the curves to plot for the named simulations `cases` of `supply`.

    The result is {axis label: {simulation's name: time series}}, for any wind, the power and the stored
    energy. The power axis also shows the demand of the first simulation.
    """
    power = supply.power_kw | {"demand": next(iter(cases.values())).demand_kw}
    return ({"Wind, m/s": supply.winds} if supply.winds else {}) | {
        "Turbine, kW" if supply.runs else "Power, kW": power,
        "Stored, kWh": {name: case.dispatch.stored_kwh for name, case in cases.items()},
    }
