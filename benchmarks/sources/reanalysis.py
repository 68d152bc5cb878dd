"""CPU time and peak memory of loading synthetic ERA5 for Germany's grid."""

import argparse
import resource
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import xarray as xr

from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.reanalysis import refresh_reanalysis
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse

LATITUDES, LONGITUDES = np.arange(55.25, 47, -0.25), np.arange(5.5, 15.3, 0.25)
MEANS = {"u100": 5, "v100": 2, "u10": 3, "v10": 1, "i10fg": 20, "t2m": 283, "sp": 100_000}


def write_month(folder: Path, month: np.datetime64) -> None:
    hours = np.arange(month, month + 1, dtype="datetime64[h]").astype("datetime64[ns]")
    axes = {"valid_time": hours, "latitude": LATITUDES, "longitude": LONGITUDES}
    random, shape = np.random.default_rng(len(hours)), [len(axis) for axis in axes.values()]
    values = {
        name: (list(axes), mean + 3 * random.standard_normal(shape, "f4")) for name, mean in MEANS.items()
    }
    xr.Dataset(values, axes).to_netcdf(folder / f"{month}.nc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=12)
    months = parser.parse_args().months
    with TemporaryDirectory() as scratch:
        folder, turbines, home = (
            Path(scratch, "era5"),
            Path(scratch, "turbines.csv"),
            Home(Path(scratch, "home")),
        )
        folder.mkdir()
        for month in np.datetime64("2023-01") + np.arange(months):
            write_month(folder, month)
        north, east = np.meshgrid(LATITUDES[1:] + 0.1, LONGITUDES[1:] - 0.1)
        places = pl.DataFrame({"latitude": north.ravel(), "longitude": east.ravel()})
        places.with_columns(rated_kw=3000).with_row_index("turbine_id").write_csv(turbines)
        sources = {"turbines": str(turbines), "era5": str(folder), "weather": "reanalysis"}
        create_home(home, datetime(2023, 1, 1).isoformat(), {"sources": sources})
        refresh_fleet(Warehouse(home))
        for label in ("First load", "Nothing new"):
            started_s = time.process_time()
            rows = sum(refresh_reanalysis(Warehouse(home)).rows.values())
            print(f"{label}: {rows:,} rows, {time.process_time() - started_s:.2f} s of CPU")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
