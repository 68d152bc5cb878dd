"""The precomputed wakes against PyWake's Jensen model, solved turbine by turbine, on real layouts."""

import numpy as np
import polars as pl
from py_wake.deficit_models import NOJDeficit
from py_wake.deficit_models.utils import ct2a_mom1d
from py_wake.site import UniformSite
from py_wake.superposition_models import SquaredSum
from py_wake.wind_farm_models import PropagateDownwind
from py_wake.wind_turbines import WindTurbine, WindTurbines
from py_wake.wind_turbines.power_ct_functions import PowerCtTabular
from scipy.ndimage import gaussian_filter1d

from benchmarks.common import options, show
from vkpipeline.common.geo import distance_km
from vkpipeline.models.power import wakes
from vkpipeline.models.power.curves import SPEEDS_MS
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.power.lookup import curve_power_kw
from vkpipeline.pipeline.ingest.fleet import prepare_fleet
from vkpipeline.sources.files.own_files import read_turbines

WINDS_MS = np.arange(3.0, 21)
DIRECTIONS_DEG = np.arange(0, 360, 2.0)
# A Rayleigh distribution with a mean of 6.5 m/s.
FREQUENCY = WINDS_MS * np.exp(-np.pi / 4 * (WINDS_MS / 6.5) ** 2)


def power_kw(fleet: Fleet, speed_ms: np.ndarray) -> np.ndarray:
    flat = speed_ms.reshape(len(fleet), -1).astype(np.float32)
    return curve_power_kw(flat, fleet.curves, fleet.curve_index, fleet.rated_kw).reshape(speed_ms.shape)


def ours_kw(fleet: Fleet) -> np.ndarray:
    """Turbines x directions x winds."""
    speed_ms, direction_deg = (
        np.tile(grid.ravel(), (len(fleet), 1)).astype(np.float32)
        for grid in np.meshgrid(WINDS_MS, DIRECTIONS_DEG)
    )
    deficits, layout = wakes.Wakes(fleet).deficits(np.zeros(speed_ms.shape[1], "datetime64[h]"))
    induction = wakes.relative_induction(fleet.curves)
    waked_ms = wakes.waked_speed_ms(speed_ms, direction_deg, deficits, layout, induction, fleet.curve_index)
    return power_kw(fleet, waked_ms).reshape(len(fleet), len(DIRECTIONS_DEG), -1)


def pywake_kw(fleet: Fleet) -> np.ndarray:
    """With the same curves, thrust and spread of direction."""
    induction = wakes.FULL_INDUCTION * wakes.relative_induction(fleet.curves)[fleet.curve_index]
    turbines = WindTurbines.from_WindTurbine_lst(
        [
            WindTurbine(
                name,
                fleet.rotor_diameter_m[row],
                fleet.hub_height_m[row],
                PowerCtTabular(
                    SPEEDS_MS,
                    fleet.curves[fleet.curve_index[row]] * fleet.rated_kw[row],
                    "kW",
                    4 * induction[row] * (1 - induction[row]),
                ),
            )
            for row, name in enumerate(fleet.turbine_id)
        ]
    )
    model = PropagateDownwind(
        UniformSite(), turbines, NOJDeficit(k=wakes.EXPANSION, ct2a=ct2a_mom1d), SquaredSum()
    )
    north_m = (fleet.latitude - fleet.latitude.mean()) * 111_195
    east_m = (fleet.longitude - fleet.longitude.mean()) * 111_195 * np.cos(np.radians(fleet.latitude.mean()))
    solved = model(east_m, north_m, type=np.arange(len(fleet)), wd=DIRECTIONS_DEG, ws=WINDS_MS)
    return gaussian_filter1d(solved.Power.values / 1000, wakes.DIRECTION_SPREAD_DEG / 2, axis=1, mode="wrap")


def compare(name: str, listed: pl.DataFrame) -> dict[str, object]:
    fleet = Fleet.from_frames(*prepare_fleet(listed))
    free_kw = power_kw(fleet, np.tile(WINDS_MS, (len(fleet), 1, 1)))
    ours, theirs = ours_kw(fleet), pywake_kw(fleet)
    by_turbine = [100 * (1 - (kw @ FREQUENCY) / (free_kw @ FREQUENCY)) for kw in (ours, theirs)]
    farm = [
        100 * (1 - (kw @ FREQUENCY).mean(axis=1).sum() / (free_kw @ FREQUENCY).sum()) for kw in (ours, theirs)
    ]
    return {
        "layout": name,
        "turbines": len(fleet),
        "energy lost, %": round(farm[0], 1),
        "PyWake, %": round(farm[1], 1),
        "r by turbine and direction": round(np.corrcoef(*(loss.ravel() for loss in by_turbine))[0, 1], 3),
        "power at 20 m/s, % of free": round(
            100 * ours[..., -1].mean(axis=1).sum() / free_kw[..., -1].sum(), 1
        ),
    }


def main() -> None:
    data = options(__doc__).parse_args().data
    state = read_turbines(data / "fleets/brandenburg.csv")
    latitude, longitude = state["latitude"].to_numpy(), state["longitude"].to_numpy()
    near = distance_km(latitude[:, None], longitude[:, None], latitude, longitude) < 2.5
    order = near.sum(axis=1).argsort(kind="stable")
    layouts = {
        "Kelmarsh": read_turbines(data / "kelmarsh/turbines.csv"),
        "Brandenburg, a median cluster": state.filter(near[order[len(order) // 2]]),
        "Brandenburg, the densest cluster": state.filter(near[order[-1]]),
    }
    show("Wake losses, with wind from all sides alike", [compare(*layout) for layout in layouts.items()])


if __name__ == "__main__":
    main()
