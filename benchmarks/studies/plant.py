"""Score and time the profiles, the dynamic turbine, the battery and the electrolyser."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import options
from benchmarks.studies import plant_wind
from vkpipeline.models.plant.battery import Battery, run_battery, smallest_battery
from vkpipeline.models.plant.intensity import from_class
from vkpipeline.models.plant.profile import Profile
from vkpipeline.models.plant.rotor import run_turbine
from vkpipeline.models.plant.stack import PUBLISHED_STACK, realistic_stack, run_stack
from vkpipeline.models.plant.turbine import DRIVES, Turbine
from vkpipeline.models.power.curves import SPEEDS_MS, tabulate
from vkpipeline.sources.files.curves import load_library


def settling_errors_pct(turbine: Turbine, generator_type: int) -> np.ndarray:
    """Against the curve, at each whole m/s from 4 on, ten minutes after a step from 7.5 m/s."""
    speeds_ms = np.arange(4.0, SPEEDS_MS[turbine.curve_kw > 0][-1] + 0.01)
    speeds_ms = speeds_ms[turbine.steady_kw(speeds_ms) > 0]
    wind_ms = np.tile(speeds_ms[:, None], 122)
    wind_ms[:, :2] = np.nan, 7.5
    power_kw = run_turbine(turbine, wind_ms.ravel(), 5, generator_type).power_kw.reshape(wind_ms.shape)
    return 100 * np.abs(power_kw[:, -1] / turbine.steady_kw(speeds_ms) - 1)


def table_one_turbine() -> Turbine:
    """A 2 MW curve through the two points that the paper gives: 200 kW at 5 m/s, 850 kW at 8 m/s."""
    points = np.array([(3, 0), (4, 85), (5, 200), (6, 350), (8, 850), (10, 1550), (12, 2000), (25, 2000)])
    return Turbine(tabulate(*points.T), 88.0)


def score_turbine() -> None:
    curves = [curve for curve in load_library(None) if curve.rotor_diameter_m]
    turbines = {curve.model: Turbine(curve.power_kw, curve.rotor_diameter_m or 0) for curve in curves}
    print(f"\nSettled power against {len(turbines)} makers' curves (target: within 3 %).")
    for generator_type in DRIVES:
        worst = {
            name: settling_errors_pct(turbine, generator_type).max() for name, turbine in turbines.items()
        }
        beyond = {name: round(float(error), 1) for name, error in worst.items() if error > 3}
        print(f"Type {generator_type}: worst {max(worst.values()):.2f} %; beyond 3 %: {beyond or 'none'}")
    turbine = table_one_turbine()
    for wind_ms, paper_kwh in ((np.repeat([8.0, 2.0], 1800), 425), (np.full(3600, 5.0), 200)):
        kwh = run_turbine(turbine, wind_ms, 1).power_kw.mean()
        print(f"Table I, {wind_ms[0]:g} then {wind_ms[-1]:g} m/s: {kwh:.1f} kWh (paper: {paper_kwh}).")


def score_stacks() -> None:
    print()
    for name, stack in (("default (target: 50-60)", realistic_stack(1000)), ("published", PUBLISHED_STACK)):
        run = run_stack(stack, np.full(3, stack.rated_kw), 3600)
        print(f"Stack at rated load, {name}: {run.used_kw[-1] / run.hydrogen_kg[-1]:.1f} kWh/kg.")


def time_day() -> None:
    turbine = Turbine.generic(3000, 110)
    hours = from_class(12 + 10 * np.sin(np.arange(24) / 4), "B")
    for _ in range(2):  # The first round compiles, or loads what was compiled.
        start = time.process_time()
        wind_ms = Profile(hours, 120, 1).rotor_effective_ms(110).ravel()
        middle = time.process_time()
        surplus_kw = run_turbine(turbine, wind_ms, 1).power_kw - 1500.0
        run_battery(Battery(1500, 1500, 0.9), surplus_kw, 1, start_full=False)
        smallest_battery(surplus_kw, 1, 0.9, start_full=False)
        end = time.process_time()
    print(f"A day at 1 s: turbine, battery and sizing take {end - middle:.3f} s of CPU (target: 2 s).")
    print(f"The wind for it takes {middle - start:.3f} s.")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--no-peer", action="store_true", help="leave out pyconturb, which takes a minute")
    arguments = parser.parse_args()
    if arguments.data.is_dir():
        plant_wind.score_days(arguments.data)
        plant_wind.score_mast(arguments.data)
        plant_wind.score_sonic(arguments.data)
        plant_wind.score_shear(arguments.data)
    else:
        print(f"{arguments.data} is missing, so nothing is scored against measurements.")
    score_turbine()
    score_stacks()
    # Idle threads of the linear algebra library would count as CPU time.
    with threadpool_limits(1):
        plant_wind.time_grid(with_peer=not arguments.no_peer)
        time_day()


if __name__ == "__main__":
    main()
