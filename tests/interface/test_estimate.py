import doctest
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import vkpipeline as vk
from tests.homes import (
    START,
    compute,
    hours,
    make_home,
    observation_rows,
    published,
    station_rows,
    turbine_rows,
    write_inputs,
)
from vkpipeline.orchestration.creation import create_home
from vkpipeline.settings.home import Home
from vkpipeline.settings.method import new_method

STORED = (
    "SELECT hour, turbine_id, speed_ms, power_kw FROM hub_wind JOIN turbine_power USING (hour, turbine_id)"
    " ORDER BY turbine_id, hour"
)


def series(count=96, start=START):
    speed_ms = (8 + 6 * np.sin(np.arange(count) / 5)).round(2)
    return pl.DataFrame({"time": hours(0, count, start).hours(), "speed_ms": speed_ms})


def one_turbine(hub_m=100.0):
    return turbine_rows(1).with_columns(hub_height_m=hub_m)


def era5():
    random, shape = np.random.default_rng(3), (48, 4, 5)
    means = {"u100": 7, "v100": 3, "u10": 4, "v10": 2, "t2m": 280}
    axes = {
        "valid_time": hours(0, 48).hours(),
        "latitude": [53.0, 52.75, 52.5, 52.25],
        "longitude": [13.0, 13.25, 13.5, 13.75, 14.0],
    }
    return xr.Dataset(
        {name: (list(axes), random.normal(mean, 1, shape).astype("f4")) for name, mean in means.items()}, axes
    )


@pytest.mark.parametrize("preset", ["default", "published"])
def test_observations_give_a_homes_values_with_exposure_and_screening(tmp_path, preset):
    station, row = pl.col("station_id"), pl.int_range(pl.len()).over("station_id")
    observations = observation_rows(150).with_columns(
        speed_ms=pl.when((station == "A") & (row == 70))
        .then(45.0)
        .when((station == "B") & row.is_between(80, 95))
        .then(2.0)
        .otherwise("speed_ms"),
        gust_ms=pl.when(station == "C").then(2.2 * pl.col("speed_ms")),
    )
    turbines = turbine_rows().with_columns(commissioned=pl.Series(["2024-03-03", *["2001-01-01"] * 5]))
    home = make_home(
        tmp_path, settings={"method": new_method(preset)}, turbines=turbines, observations=observations
    )
    compute(home, hours(0, 150))
    assert published(home, "SELECT bool_or(stuck), bool_or(spike) FROM station_wind").row(0) == (True, True)
    assert published(home, "SELECT max(factor) FROM station_exposure").item() > 1.1
    rows = vk.estimate(turbines, observations, stations=station_rows(), preset=preset)
    assert_frame_equal(rows, published(home, STORED), check_exact=True)


def test_era5_gives_a_homes_values_as_a_file_a_dataset_and_a_frame(tmp_path):
    dataset, file, home = era5(), tmp_path / "era5.nc", Home(tmp_path / "home")
    dataset.to_netcdf(file)
    sources = {"turbines": write_inputs(tmp_path)["turbines"], "era5": str(file), "weather": "reanalysis"}
    create_home(home, None, {"sources": sources, "method": new_method()})
    compute(home, hours(0, 48))
    for weather in (file, dataset, pl.from_pandas(dataset.to_dataframe().reset_index())):
        assert_frame_equal(
            vk.estimate(sources["turbines"], weather), published(home, STORED), check_exact=True
        )


@pytest.mark.parametrize("gusts", [False, True])
def test_a_series_is_a_station_among_the_turbines(gusts):
    wind = series()
    wind[50, "speed_ms"] = 48.0
    wind = wind.with_columns(gust_ms=2 * pl.col("speed_ms")) if gusts else wind
    mast = one_turbine().select("latitude", "longitude", station_id=pl.lit("M"))
    as_station = vk.estimate(one_turbine(), wind.with_columns(station_id=pl.lit("M")), stations=mast)
    assert len(as_station) == 95
    assert_frame_equal(vk.estimate(one_turbine(), wind), as_station, check_exact=True)


@pytest.mark.parametrize("month", [1, 7])
@pytest.mark.parametrize("hub_m", [60.0, 140.0])
def test_a_mast_at_hub_height_gives_back_its_own_wind(month, hub_m):
    wind = series(start=START.replace(month=month)).with_columns(
        gust_ms=1.2 * pl.col("speed_ms"), station_id=pl.lit("M")
    )
    mast = one_turbine().select("latitude", "longitude", station_id=pl.lit("M"), sensor_height_m=hub_m)
    for options in ({"stations": mast}, {"height_m": hub_m}):
        rows = vk.estimate(one_turbine(hub_m), wind, **options)
        np.testing.assert_allclose(rows["speed_ms"], wind["speed_ms"], atol=0.025)


def test_windpowerlibs_frame_gives_pandas_with_its_shear_zone_and_air():
    index = pd.date_range("2010-01-01", periods=24, freq="h", tz="Europe/Berlin")
    values = {("wind_speed", 10): 4.0, ("wind_speed", 80): 8.0, ("pressure", 0): 101_325.0}
    cold, warm = (
        vk.estimate(one_turbine(160.0), pd.DataFrame(values | {("temperature", 2): kelvin}, index))
        for kelvin in (260.0, 300.0)
    )
    assert list(cold) == ["hour", "turbine_id", "speed_ms", "power_kw"]
    assert cold["hour"][0] == pd.Timestamp("2009-12-31 23:00")
    np.testing.assert_allclose(cold["speed_ms"], 8 * 2 ** (1 / 3), atol=0.02)
    assert (cold["power_kw"] > 1.05 * warm["power_kw"]).all()


def test_pandas_paths_and_polars_agree(tmp_path):
    files = write_inputs(tmp_path)
    expected = vk.estimate(files["turbines"], files["observations"], stations=files["stations"])
    rows = vk.estimate(
        turbine_rows().to_pandas().set_index("turbine_id"),
        observation_rows().to_pandas().astype({"station_id": "category"}).set_index(["time", "station_id"]),
        stations=station_rows().lazy(),
    )
    rows.loc[0, "power_kw"] += 0
    assert_frame_equal(pl.from_pandas(rows).cast({"turbine_id": pl.String}), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weather": observation_rows()}, "has 4 stations. Give their positions"),
        ({"weather": [1, 2]}, "weather is a list"),
        ({"weather": "absent.csv"}, "no such file"),
        ({"weather": series().head(0)}, "no measurements"),
        ({"weather": era5(), "height_m": 100}, "Leave out stations and height_m"),
        ({"weather": era5()[["t2m"]]}, "no wind above the ground"),
        ({"turbines": turbine_rows().drop("rated_kw")}, "turbines has no column rated_kw"),
        ({"turbines": turbine_rows(2).to_pandas().assign(rated_kw=[2300, "big"])}, "line 2: rated_kw 'big'"),
        ({"height_m": float("nan")}, "height_m: nan is not a number"),
        ({"preset": "best"}, "Choose default or published"),
        ({"timezone": "Mars"}, "not a time zone"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.estimate(**{"turbines": turbine_rows(), "weather": series()} | arguments)


@pytest.mark.slow
def test_it_imports_little_writes_nothing_and_tells_what_it_assumed(tmp_path):
    files = write_inputs(tmp_path / "in", turbines=turbine_rows().with_columns(colour=pl.lit("white")))
    script = (
        "import sys, vkpipeline as vk; assert not {'numpy', 'polars'} & set(sys.modules);"
        "vk.estimate(*sys.argv[1:3], stations=sys.argv[3]); assert not {'dagster', 'torch'} & "
        "set(sys.modules)"
    )
    (empty := tmp_path / "empty").mkdir()
    arguments = [sys.executable, "-c", script, files["turbines"], files["observations"], files["stations"]]
    done = subprocess.run(
        arguments, cwd=empty, env=os.environ | {"HOME": str(empty)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Ignored 'colour'" in done.stderr
    assert not list(empty.iterdir())


def test_enhance_gives_what_the_command_writes(tmp_path):
    from vkpipeline.cli.commands.turbulence import enhance

    series(6).write_csv(tmp_path / "wind.csv")
    enhance(tmp_path / "wind.csv", tmp_path / "out.csv", height=80, seed=4, step=600, report=False)
    rows = vk.enhance(series(6).to_pandas().set_index("time")["speed_ms"], height_m=80, step_s=600, seed=4)
    assert rows["speed_ms"].tolist() == pl.read_csv(tmp_path / "out.csv")["speed_ms"].to_list()
    for wrong in ({"step_s": 7}, {"seed": -1}, {"height_m": "high"}):
        with pytest.raises(vk.InputError):
            vk.enhance(series(6), **wrong)


@pytest.mark.parametrize("name", [name for name in vk.__all__ if name.islower()])
@pytest.mark.slow
def test_the_docstrings_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_home(tmp_path).root.rename("vkpipeline-home")
    before = dict(os.environ)
    (example,) = doctest.DocTestFinder().find(getattr(vk, name), globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
    assert not {"DAGSTER_HOME", "VKPIPELINE_HOME"} & (os.environ.keys() - before.keys())
