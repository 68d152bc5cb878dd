import json

import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import vkpipeline as vk
from tests.groups import box, grouped_fleet, write_areas
from tests.homes import compute, hours, make_home, observation_rows, published, run, station_rows
from vkpipeline.pipeline.engine import run as engine
from vkpipeline.studies.simulation.summary import Summary
from vkpipeline.studies.simulation.table import Total

DAYS = ("--from", "2024-03-02", "--to", "2024-03-04")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulate")
    home = make_home(folder, turbines=grouped_fleet(), settings={"method": {"ageing": 0.0}})
    compute(home, hours(0, 72))
    return home


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The options for the fleet on four days of synthetic ERA5, in a folder without a home."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(engine, "TURBINE_HOURS", 6 * 10)
    grouped_fleet().write_csv("fleet.csv")
    write_era5("era5.nc")
    return "--turbines", "fleet.csv", "--era5", "era5.nc", *DAYS


def write_era5(path, mean_ms=7):
    east_ms = np.random.default_rng(0).normal(mean_ms, 2, (96, 5, 5)).astype(np.float32)
    axes = {
        "valid_time": np.array(hours(0, 96).hours(), "datetime64[ns]"),
        "latitude": np.linspace(53, 52, 5),
        "longitude": np.linspace(13, 14, 5),
    }
    xr.Dataset({"u100": (list(axes), east_ms), "v100": (list(axes), east_ms / 3)}, axes).to_netcdf(path)


def simulated(*words, home=None, path="out.parquet"):
    run("simulate", *words, "-o", path, home=home)
    return pl.read_parquet(path)


@pytest.mark.parametrize(
    ("by", "per"), [("turbine", "hour"), ("grid_connection", "day"), ("region", "total")]
)
def test_an_unchanged_fleet_equals_the_backfill(home, tmp_path, by, per):
    words = (*DAYS, "--by", by, "--per", per)
    run("export", *words, "-o", tmp_path / "export.parquet", home=home)
    rows, stored = (
        simulated(*words, home=home, path=tmp_path / "a.parquet"),
        pl.read_parquet(tmp_path / "export.parquet"),
    )
    assert rows["energy_mwh"].sum() > 50
    assert_frame_equal(rows.sort("start_utc", "key"), stored.sort("start_utc", "key"), abs_tol=1.1e-4)


def test_a_changed_method_leaves_the_home_alone(home, tmp_path):
    before, words = (
        published(home, "FROM turbine_power ORDER BY ALL"),
        (*DAYS, "--per", "total", "--group", "T0"),
    )
    usual, free = (
        simulated(*words, *more, home=home, path=tmp_path / "a.parquet")["energy_mwh"].item()
        for more in ((), ("--set", "wakes=false"))
    )
    # T1 is outside the group, and still takes its wind.
    assert free > 1.005 * usual
    compute(home)
    assert published(home, "FROM turbine_power ORDER BY ALL").equals(before)
    failed = run("simulate", *words, "--set", "waks=false", "-o", tmp_path / "a.csv", home=home, status=2)
    assert "wakes" in failed.stderr


def test_the_fleet_is_that_of_its_day_whatever_the_weather(files):
    def keys(*words):
        return "".join(simulated(*files, "--by", "turbine", "--per", "total", *words)["key"]).replace("T", "")

    grouped_fleet().head(1).with_columns(turbine_id=pl.lit("T9"), latitude=52.8).write_csv("new.csv")
    assert keys("--fleet-of", "2012-01-01") == "0125"
    assert keys("--fleet-of", "2030-01-01", "--retire-after", "20") == "345"
    assert keys("--fleet-of", "2030-01-01", "--retire-after", "20", "--add", "new.csv") == "3459"
    young, old = (
        simulated(*files, "--group", "T2", "--per", "total", "--fleet-of", day)["energy_mwh"].item()
        for day in ("2020-01-01", "2040-01-01")
    )
    assert 0.8 * young < old < 0.99 * young


def test_overlapping_polygons_get_a_row_each_and_count_once_in_the_summary(files, tmp_path):
    write_areas(tmp_path / "zones.geojson", west=[box(13, 13.45)], all=[box(13, 14)])
    done = run("simulate", *files, "--by", "zones.geojson", "--per", "total", "-o", "zones.csv")
    rows = pl.read_csv("zones.csv")
    assert dict(rows.select("key", "capacity_mw").rows()) == {"all": 13.8, "west": 6.9}
    assert f"{rows['full_load_hours'][0]:.1f}" in done.stdout
    assert (tmp_path / "zones.png").read_bytes().startswith(b"\x89PNG")


def test_every_format_has_the_values_and_says_how_to_repeat_them(files, tmp_path):
    energy_mwh = simulated(*files, "--set", "wakes=false")["energy_mwh"].to_list()
    notes = pl.read_parquet_metadata("out.parquet")
    assert json.loads(notes["Settings"])["method"]["wakes"] is False
    for name in ("out.nc", "out.csv", "out.xlsx"):
        run("simulate", *files, "--set", "wakes=false", "-o", name)
    with xr.open_dataset("out.nc") as dataset:
        assert dataset["energy_mwh"].values[:, 0].tolist() == energy_mwh
        assert dataset.attrs["Checksums"] == notes["Checksums"]
    assert pl.read_csv("out.csv")["energy_mwh"].to_list() == energy_mwh
    assert json.loads((tmp_path / "out.about.json").read_text())["Checksums"] == json.loads(
        notes["Checksums"]
    )
    sheets = list(pl.read_excel("out.xlsx", sheet_id=0, has_header=False).values())
    assert notes["Checksums"] in sheets[-1].to_series(1)
    write_era5("era5.nc", 8)
    simulated(*files)
    old, new = (json.loads(own["Checksums"]) for own in (notes, pl.read_parquet_metadata("out.parquet")))
    assert [name for name in old if old[name] != new[name]] == ["era5.nc"]


@pytest.mark.parametrize("output", ["out.parquet", "parts"])
def test_a_stopped_run_goes_on_where_it_was(files, monkeypatch, output):
    words, sums, calls = ("simulate", *files, "--by", "turbine"), engine.Tally.sums, []
    whole = simulated(*words[1:], path="whole.parquet")

    def failing(tally, weather):
        calls.append(weather.hours[0])
        if fails and weather.hours[0] >= np.datetime64("2024-03-03T00"):
            raise vk.InputError("The disk is gone.")
        return sums(tally, weather)

    monkeypatch.setattr(engine.Tally, "sums", failing)
    fails = True
    run(*words, "-o", output, status=2)
    fails, calls[:] = False, []
    assert "finished 3 of the 5 chunks" in run(*words, "-o", output).stderr
    assert len(calls) == 2
    assert_frame_equal(pl.read_parquet(output), whole)


def test_a_folder_never_mixes_two_runs(files):
    run("simulate", *files, "-o", "parts")
    assert (
        "another simulation"
        in run("simulate", *files, "--set", "wakes=false", "-o", "parts", status=2).stderr
    )


def test_chunks_do_not_change_the_values(files, monkeypatch):
    small = simulated(*files, "--by", "farm", "--per", "day")
    monkeypatch.setattr(engine, "TURBINE_HOURS", 10**6)
    assert_frame_equal(simulated(*files, "--by", "farm", "--per", "day"), small, check_exact=True)


@pytest.mark.slow
def test_workers_give_the_same_values_also_when_one_is_lost(files, cluster, monkeypatch, tmp_path):
    (address, workers), words = cluster, (*files, "--by", "turbine")
    local = simulated(*words)
    assert_frame_equal(simulated(*words, "--scheduler", address), local, check_exact=True)

    def killing(chunks, _):
        for index, chunk in enumerate(chunks):
            if index == 1:
                workers[0].kill()
            yield chunk

    monkeypatch.setattr(engine, "TURBINE_HOURS", 6 * 2)
    monkeypatch.setattr(engine, "track", killing)
    run("simulate", *words, "--scheduler", address, "-o", "parts")
    assert workers[0].poll() is not None
    assert len(list((tmp_path / "parts").iterdir())) == 24
    assert_frame_equal(pl.read_parquet("parts"), local, check_exact=True)


def test_python_sums_what_estimate_gives():
    fleet, weather = grouped_fleet(), observation_rows()
    given = {"stations": station_rows(), "method": {"wakes": False, "ageing": 0}}
    rows = vk.simulate(fleet, weather, by="state", per="total", **given)
    hourly = vk.estimate(fleet, weather, **given)
    assert rows["key"].to_list() == ["Berlin", "Brandenburg"]
    assert rows["energy_mwh"].sum() == pytest.approx(hourly["power_kw"].sum() / 1000, rel=1e-3)
    assert vk.estimate(fleet, weather, stations=station_rows())["power_kw"].sum() < hourly["power_kw"].sum()


def test_a_gap_in_the_weather_ends_a_lull():
    known = np.delete(np.arange(20), 8)
    power_kw = np.where((known > 2) & (known < 16), 5.0, 50)
    summary = Summary.of(Total(known, power_kw, np.full(19, 100.0)), "UTC")
    assert summary.lulls()["hours"].to_list() == [7, 5]
    assert summary.years()["full_load_hours"].to_list() == [4.1]
