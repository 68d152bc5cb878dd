"""`vkpipeline.estimate` beside windpowerlib's ModelChain, from pandas frames to a pandas frame."""

import logging
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from windpowerlib import ModelChain, WindTurbine

import vkpipeline as vk
from benchmarks.common import best_times_s, options, show, verdict
from benchmarks.pipeline.peer import ROUGHNESS_M
from vkpipeline.interface.power import Preset

# Every turbine gets this curve from windpowerlib's library. Which one it is has no say in the time.
PEER_TYPE = "MM92/2050"
# ModelChain takes the turbines one by one, so a larger fleet's time is scaled from so many.
PEER_TURBINES = 60
FIRST_CALLS = """
import sys, time
times = [time.perf_counter()]
import vkpipeline
times.append(time.perf_counter())
from vkpipeline import estimate
for _ in range(2):
    times.append(time.perf_counter())
    estimate(*sys.argv[1:])
print(*(end - start for start, end in zip(times, [*times[1:], time.perf_counter()])))
"""


def weather_frame(era5_file: Path) -> pd.DataFrame:
    """Kelmarsh's year of ERA5 at one node, in windpowerlib's form."""
    era5 = pd.read_csv(era5_file, parse_dates=["valid_time"]).drop_duplicates("valid_time")
    era5 = era5.set_index("valid_time").tz_localize("UTC").head(8760)
    columns = {
        ("wind_speed", height): np.hypot(era5[f"u{height}"], era5[f"v{height}"]) for height in (10, 100)
    }
    air = {("temperature", 2): era5["t2m"], ("pressure", 0): era5["sp"], ("roughness_length", 0): ROUGHNESS_M}
    return pd.DataFrame(columns | air)


def model_chain(turbines: pd.DataFrame, weather: pd.DataFrame, density: bool, look_up: bool) -> pd.DataFrame:
    """With `look_up` each turbine is made by its type's name, as windpowerlib's manual shows; else one is."""
    first = WindTurbine(150, turbine_type=PEER_TYPE)
    given = {"nominal_power": first.nominal_power, "power_curve": first.power_curve}
    power_w = {}
    for name, hub_m in zip(
        turbines["turbine_id"], turbines["hub_height_m"].fillna(100).clip(50), strict=True
    ):
        turbine = WindTurbine(hub_m, **({"turbine_type": PEER_TYPE} if look_up else given))
        power_w[name] = ModelChain(turbine, density_correction=density).run_model(weather).power_output
    return (pd.concat(power_w, names=["turbine_id", "hour"]) / 1000).reset_index(name="power_kw")


def compare(turbines: pd.DataFrame, weather: pd.DataFrame, least: int) -> list[dict[str, object]]:
    some = turbines.head(PEER_TURBINES)
    rows: list[dict[str, object]] = []
    pairs: list[tuple[Preset, bool]] = [("default", True), ("published", False)]
    for preset, density in pairs:
        ours_s = best_times_s(partial(vk.estimate, turbines, weather, preset=preset), 3)[0]
        for look_up in (True, False):
            theirs_s = best_times_s(
                partial(model_chain, some, weather, density, look_up), 1 if density else 3
            )[0]
            theirs_s *= len(turbines) / len(some)
            peer = f"{'density' if density else 'plain'}, {'by name' if look_up else 'one curve'}"
            rows.append(
                {
                    "turbines": len(turbines),
                    "preset": preset,
                    "ModelChain": peer,
                    "ours, s": round(ours_s, 3),
                    "theirs, s": round(theirs_s, 3),
                    "ratio": round(theirs_s / ours_s, 1),
                    "target": verdict(f">= {least}", theirs_s / ours_s >= least),
                }
            )
    return rows


def first_calls(files: list[Path]) -> list[dict[str, object]]:
    """The best of three new processes, with numba's cache filled."""
    command = [sys.executable, "-c", FIRST_CALLS, *map(str, files)]
    runs = [subprocess.run(command, capture_output=True, check=True).stdout.split() for _ in range(3)]
    steps = {
        "import vkpipeline": 0.3,
        "from vkpipeline import estimate": None,
        "first call": 1,
        "next call": 1,
    }
    return [
        {"step": step, "s": round(seconds, 3), "target": most and verdict(f"< {most} s", seconds < most)}
        for (step, most), seconds in zip(steps.items(), np.array(runs, float).min(axis=0), strict=True)
    ]


def main() -> None:
    data = options(__doc__).parse_args().data
    logging.getLogger("vkpipeline").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="windpowerlib")
    files = [data / "kelmarsh/turbines.csv", data / "kelmarsh/era5.csv"]
    show("Kelmarsh's year from its two files", first_calls(files))
    weather = weather_frame(files[1])
    # Without their dates, all turbines have all hours, as they have with ModelChain.
    fleet = pd.read_csv(data / "fleets/brandenburg.csv").drop(
        columns=["commissioned", "decommissioned"], errors="ignore"
    )
    show("A year, frame to frame", compare(pd.read_csv(files[0]), weather, 1) + compare(fleet, weather, 20))


if __name__ == "__main__":
    main()
