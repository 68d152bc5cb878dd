import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from tests.homes import run
from vkpipeline.cli import build_app
from vkpipeline.common.errors import InputError
from vkpipeline.models.turbulence import enhance

START = datetime(2024, 3, 1)
HOURLY_MS = (6 + 3 * np.sin(np.arange(60) / 5) + np.random.default_rng(0).normal(0, 0.8, 60)).round(1)


def save(name, speed_ms, step_s=3600, **more):
    time = [START + timedelta(seconds=step_s * index) for index in range(len(speed_ms))]
    pl.DataFrame({"time": time, "speed_ms": speed_ms, **more}).fill_nan(None).write_csv(name)


def call(line):
    """In this process, which saves the imports."""
    return CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)


def load(name="out.csv"):
    return pl.read_csv(name, try_parse_dates=True)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("hourly.csv", HOURLY_MS)


def test_roughness_sets_the_ramps_and_is_reported():
    assert re.search(
        r"roughness m +\| +0.0002", call("enhance hourly.csv -o sea.csv --roughness 0.0002").stdout
    )
    call("enhance hourly.csv -o town.csv --roughness 1 --no-report")
    assert load("town.csv")["speed_ms"].diff().std() > 2 * load("sea.csv")["speed_ms"].diff().std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("0", "from 0.0001 to 2,"),
        ("nan", "from 0.0001 to 2,"),
        ("1 --height 2", "from 0.0001 to 0.4,"),
        ("0.1 --preset published", "--preset published sets"),
        ("0.1 --fit-from hourly.csv", "--fit-from sets"),
    ],
)
def test_a_roughness_that_cannot_hold_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        call(f"enhance hourly.csv -o out.csv --roughness {options}")


def test_enhance_needs_no_home_keeps_means_and_gaps_and_reports(tmp_path):
    hourly_ms = np.where(np.arange(60) == 7, np.nan, HOURLY_MS)
    save("hourly.csv", hourly_ms)
    done = run("enhance", "hourly.csv", "-o", "out.csv", "--height", 80, "--seed", 3)
    rows = load()
    assert rows.columns == ["time", "speed_ms"]
    hours = rows.group_by_dynamic("time", every="1h").agg(pl.len(), pl.col("speed_ms").mean())
    assert set(hours["len"]) == {60}
    assert hours["time"][7].hour == 8
    np.testing.assert_allclose(hours["speed_ms"], np.delete(hourly_ms, 7), atol=0.001)
    page = (tmp_path / "out.report.html").read_text()
    assert all(
        word in done.stdout and word in page for word in ("von Kármán L", "Weibull k", "PSI", "KL", "KS")
    )
    assert "data:image/png" in page
    assert {path.name for path in tmp_path.iterdir()} == {"hourly.csv", "out.csv", "out.report.html"}


def test_steps_direction_and_seeds():
    save("hourly.csv", HOURLY_MS, direction_deg=270)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        call(f"enhance hourly.csv -o {name}.csv --step 10 --seed {seed} --no-report")
    assert load("a.csv").shape == (60 * 360, 3)
    assert 2 < load("a.csv")["direction_deg"].std() < 30
    assert load("a.csv").equals(load("b.csv"))
    assert not load("a.csv").equals(load("c.csv"))


@pytest.mark.parametrize("hourly_ms", [[5.0], [0.0] * 30])
def test_a_single_hour_and_a_calm_get_their_reports(hourly_ms):
    save("hourly.csv", hourly_ms)
    assert "Weibull" in call("enhance hourly.csv -o out.csv").stdout
    assert load()["speed_ms"].mean() == pytest.approx(hourly_ms[0], abs=0.001)


def test_fit_and_comparison_with_a_measured_series():
    gusty_ms = enhance(HOURLY_MS, gust_ms=3 * HOURLY_MS, seed=9).speed_ms
    save("minutes.csv", gusty_ms, 60)
    text = call("enhance hourly.csv -o out.csv --fit-from minutes.csv --compare minutes.csv").stdout
    assert load()["speed_ms"].diff().std() == pytest.approx(np.diff(gusty_ms).std(), rel=0.15)
    assert all(word in text for word in ("RMSE", "MAE", "MBE", "R²", "| days"))


@pytest.mark.parametrize("step_s", [600, 1800])
def test_a_coarse_sample_sets_the_slow_spread(step_s):
    sample_ms = enhance(HOURLY_MS, gust_ms=3 * HOURLY_MS, step_s=step_s, seed=9).speed_ms
    save("sample.csv", sample_ms, step_s)
    call("enhance hourly.csv -o out.csv --fit-from sample.csv --no-report")
    ours_ms = load()["speed_ms"].to_numpy().reshape(60, 3600 // step_s, -1).mean(axis=2)
    assert ours_ms.std(axis=1).mean() == pytest.approx(sample_ms.reshape(60, -1).std(axis=1).mean(), rel=0.25)


@pytest.mark.parametrize("option", ["--height nan", "--height 0", "--step inf", "--seed -1", "--preset x"])
def test_options_out_of_range_are_usage_errors(option):
    assert call(f"enhance hourly.csv -o out.csv {option}").exit_code == 2


def test_the_published_preset():
    assert "mesoscale" not in call("enhance hourly.csv -o out.csv --preset published").stdout
    assert load()["speed_ms"].diff().std() > 1


def test_spectrum_writes_tables_and_plots_that_feed_the_enhancement(tmp_path):
    sonic = enhance(np.full(8, 6.0), np.full(8, 200.0), np.full(8, 18.0), step_s=1, measured=False)
    save("sonic$1$.csv", sonic.speed_ms, 1, direction_deg=sonic.direction_deg)
    assert "00-03 UTC" in call("spectrum sonic$1$.csv -o found --by time-of-day --sector 90 300").stdout
    assert {path.name for path in (tmp_path / "found").iterdir()} == {
        *("parameters.csv", "spectra.csv", "report.html"),
        *("spectra.png", "rose.png", "weibull.png", "trends.png"),
    }
    save("hourly.csv", np.full(8, 6.0))
    call("enhance hourly.csv -o out.csv --fit-from found/parameters.csv --step 10 --no-report")
    # At the shortest steps, the means that were analysed have damped the fitted spectrum.
    ramps_ms = np.diff(sonic.speed_ms.reshape(-1, 10).mean(axis=1))
    assert load()["speed_ms"].diff().std() == pytest.approx(ramps_ms.std(), rel=0.2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("enhance hourly.csv -o out.csv --step 7", "does not divide"),
        ("enhance hourly.csv -o hourly.csv", "also an input"),
        ("enhance absent.csv -o out.csv", "absent.csv"),
        ("enhance hourly.csv -o out.csv --fit-from hourly.csv", "step of 60 minutes"),
        ("enhance hourly.csv -o out.csv --fit-from short.csv", "a fit needs 6"),
        ("enhance hourly.csv -o out.csv --fit-from short.csv --preset published", "Leave out --fit-from"),
        ("enhance short.csv -o out.csv --preset published", "needs 8 hours"),
        ("enhance hourly.csv -o out.csv --compare past.csv", "no step in common"),
        ("spectrum", "Give either FILE"),
        ("spectrum short.csv --sector 10 400", "from 0 to 360"),
        ("spectrum short.csv -o hourly.csv", "Give -o a folder"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, line, message):
    save("short.csv", np.tile(HOURLY_MS, 2), 60)
    load("short.csv").with_columns(pl.col("time").dt.offset_by("-1y")).write_csv("past.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        call(line)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "name", ["dwd/hourly/wind/recent/stundenwerte_FF_05516_akt.zip", "era5/berlin_2017_old_cds.nc"]
)
def test_real_dwd_and_era5_files(shared_data, name):
    call(f"enhance {shared_data / name} -o out.csv --no-report")
    rows = load()
    assert rows.height > 300 * 1440
    assert 0.2 < rows["speed_ms"].diff().std() < 1
    assert rows["direction_deg"].max() < 360
