import numpy as np
import polars as pl
import pytest

from benchmarks.studies.terrain_hills import raster
from tests.homes import compute, hours, make_home, observation_rows, published, run, turbine_rows
from tests.models.terrain.maps import moved, write_esri
from vkpipeline.common.errors import InputError
from vkpipeline.pipeline.ingest import terrain
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

# T0 is on the hilltop, T1 on the plain beside it, and T2 is off the map.
FLEET = turbine_rows(3).with_columns(
    latitude=pl.Series([52.5, 52.525, 52.3]), longitude=13.5, hub_height_m=85.0
)
SITE = {"name": "hill's", "origin": [52.5, 13.5], "sectors": 4, "cells": 4000}
POWER = "SELECT turbine_id, sum(power_kw) FROM turbine_power GROUP BY ALL"


def ground(top_m=120):
    return raster(lambda x, y: top_m * np.exp(-((x / 400) ** 2) - (y / 800) ** 2), 3000, 50)


def hilly_home(folder, *sites):
    folder.mkdir(exist_ok=True)
    file = str(write_esri(folder / "hill.asc", ground()))
    sites = [{"file": file, **SITE, **site} for site in sites or [{}]]
    sites = [{key: value for key, value in site.items() if value is not None} for site in sites]
    weather = observation_rows(6).with_columns(speed_ms=4.0 + pl.int_range(pl.len()) % 6 / 10)
    return make_home(folder, settings={"terrain": {"sites": sites}}, turbines=FLEET, observations=weather)


def test_a_hilltop_turbine_makes_more_than_its_twin_on_the_plain(tmp_path):
    home, window = hilly_home(tmp_path), hours(0, 6)
    run("backfill", "--from", window.start, "--to", window.end, "--select", "turbine_power", home=home)
    hilly = dict(published(home, POWER).iter_rows())
    flat_home = make_home(
        tmp_path / "flat", turbines=FLEET, observations=pl.read_csv(tmp_path / "observations.csv")
    )
    compute(flat_home, window)
    flat = dict(published(flat_home, POWER).iter_rows())
    assert hilly["T0"] > 1.3 * hilly["T1"]
    assert flat["T0"] == pytest.approx(flat["T1"], rel=0.02)
    assert hilly["T1"] == pytest.approx(flat["T1"], rel=0.1)
    assert hilly["T2"] == flat["T2"]
    top = published(home, "FROM terrain_effects WHERE turbine_id = 'T0' ORDER BY sector_deg")
    assert top["sector_deg"].to_list() == [0, 90, 180, 270]
    assert top["speed_up"][3] > top["speed_up"][0] > 1.03


def test_sectors_are_solved_once_for_the_same_inputs(tmp_path, monkeypatch):
    solved, solve_sector = [], terrain.solve_sector
    monkeypatch.setattr(terrain, "solve_sector", lambda case: solved.append(case) or solve_sector(case))
    home = hilly_home(tmp_path, {"cells": 2000})
    load_history(Warehouse(home))
    first = Warehouse(home).query("FROM terrain_effects")
    assert not terrain.refresh_terrain(Warehouse(home)).rows
    write_esri(tmp_path / "hill.asc", ground(), corner=True)
    next((home.cache / "terrain").glob("*/90.*")).write_text("{")
    terrain.refresh_terrain(Warehouse(home))
    assert len(solved) == 4 + 1
    assert Warehouse(home).query("FROM terrain_effects").equals(first)
    write_esri(tmp_path / "hill.asc", ground(top_m=60))
    terrain.refresh_terrain(Warehouse(home))
    assert len(solved) == 4 + 1 + 4
    assert Warehouse(home).query("FROM terrain_effects")["speed_up"].max() < first["speed_up"].max()


@pytest.mark.parametrize("position", [None, [52.5, 13.5]])
def test_a_lidar_drives_the_same_table(tmp_path, position):
    lines = ["time,height_m,speed_ms,direction_deg"]
    lines += [f"2024-03-01T00:{minute}0Z,85,{speed},270" for minute, speed in enumerate((8, "", 4))]
    (tmp_path / "lidar.csv").write_text("\n".join(lines))
    home = hilly_home(tmp_path, {"lidar": str(tmp_path / "lidar.csv"), "lidar_position": position})
    load_history(Warehouse(home))
    top, plain = Warehouse(home).query("FROM terrain_effects WHERE sector_deg = 270 ORDER BY turbine_id")[
        "speed_up"
    ]
    free_ms = np.array([8, 4]) / (top if position else 1)
    rows = Warehouse(home).query("FROM lidar_hub_wind ORDER BY turbine_id, time")
    assert rows["speed_ms"].to_list() == pytest.approx([*(free_ms * top), *(free_ms * plain)], abs=0.02)
    assert rows["time"].dt.minute().to_list() == [0, 20, 0, 20]


def test_a_map_in_utm_is_placed_by_its_zone(tmp_path):
    write_esri(tmp_path / "utm.asc", moved(ground(), 398_175, 5_817_710))
    home = hilly_home(tmp_path, {"file": str(tmp_path / "utm.asc"), "origin": None, "utm_zone": 33})
    load_history(Warehouse(home))
    top, plain = Warehouse(home).query("FROM terrain_effects WHERE sector_deg = 270 ORDER BY turbine_id")[
        "speed_up"
    ]
    assert top > 1.15
    assert plain == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([{"origin": None}], "utm_zone or an origin"),
        ([{"origin": [10, 10]}], "has no turbine"),
        ([{"turbines": ["T2"]}], "Turbine 'T2' at .* is outside"),
        ([{}, {"name": "other"}], "belongs to the terrain sites"),
        ([{"file": "absent.asc"}], "Mend its path"),
    ],
)
def test_a_bad_site_is_refused_before_any_solve(tmp_path, sites, message):
    home = hilly_home(tmp_path, *sites)
    with pytest.raises(InputError, match=message):
        load_history(Warehouse(home))
    assert not (home.cache / "terrain").exists()
