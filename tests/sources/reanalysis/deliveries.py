"""Small synthetic files in the layouts of the CDS."""

import numpy as np
import xarray as xr

from tests.homes import START, turbine_rows
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

LATITUDES = np.arange(53.5, 51.4, -0.25)
LONGITUDES = np.arange(12.5, 14.6, 0.25)


def times(count, start=START, step_hours=1):
    return np.datetime64(start, "ns") + np.arange(count) * np.timedelta64(step_hours, "h")


def era5(
    count=4, start=START, *, step_hours=1, latitude=LATITUDES, longitude=LONGITUDES, expver="0001", **values
):
    """A value is a number, a list by time, or an array of time by latitude by longitude."""
    dimensions, shape = ("valid_time", "latitude", "longitude"), (count, len(latitude), len(longitude))
    variables = {}
    for name, given in (values or {"u100": 8, "v100": 0, "u10": 5, "v10": 0}).items():
        array = np.asarray(given, np.float32)
        variables[name] = (
            dimensions,
            np.broadcast_to(array[:, None, None] if array.ndim == 1 else array, shape),
        )
    coordinates = dict(zip(dimensions, (times(count, start, step_hours), latitude, longitude), strict=True))
    return xr.Dataset(variables, coordinates | {"number": 0, "expver": ("valid_time", [expver] * count)})


def save(dataset, file, **options):
    file.parent.mkdir(parents=True, exist_ok=True)
    dataset.to_netcdf(file, **options)
    return file


def fleet_home(folder, turbines=None, start=START, **sources):
    """A home on reanalysis, with its turbines loaded."""
    (turbine_rows() if turbines is None else turbines).write_csv(folder / "turbines.csv")
    home = Home(folder / "home")
    sources = {"turbines": str(folder / "turbines.csv"), "weather": "reanalysis"} | sources
    create_home(home, start and start.isoformat(), {"sources": sources})
    refresh_fleet(Warehouse(home))
    return home
