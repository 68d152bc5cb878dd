"""Homes that the code of the released format versions wrote."""

import os
import shutil
import subprocess
import sys
import tarfile
from datetime import timedelta
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

from tests.homes import hours, observation_rows, published, run, turbine_rows, write_inputs
from tests.models.forecast.weather import frames, history
from tests.pipeline.forecast.test_guided_forecasts import runs
from tests.warehouse.test_own_models import HOURLY
from tests.web.sites import serving
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.orchestration.instance import open_instance
from vkpipeline.settings.home import Home

pytestmark = pytest.mark.slow

VERSION_1, VERSION_2 = "7978467", "dfc60a3"
BOOKKEEPING = {"warehouse_info", "hour_log", "source_files", "methods"}


def release(commit, code):
    """Unpacks the commit into the folder `code`, and gives a function that runs its command line."""
    code.mkdir()
    archive = [
        "git",
        "-C",
        Path(__file__).parents[3],
        "archive",
        "-o",
        code / "code.tar",
        commit,
    ]
    if not shutil.which("git") or subprocess.run(archive, capture_output=True).returncode:
        pytest.skip(f"this copy of the project lacks commit {commit}")
    with tarfile.open(code / "code.tar") as packed:
        packed.extractall(code, filter="data")

    def command(home, *arguments):
        line = [sys.executable, "-m", "vkpipeline", "--home", home.root, *map(str, arguments)]
        return subprocess.run(
            line, cwd=code, env=os.environ | {"PYTHONPATH": str(code)}, capture_output=True, text=True
        )

    return command


def stored_columns(home):
    listed = "SELECT table_name, string_agg('\"' || column_name || '\"') FROM duckdb_columns()"
    listed += " WHERE NOT internal GROUP BY 1"
    return {name: names for name, names in published(home, listed).rows() if name not in BOOKKEEPING}


def contents(home, columns):
    return {
        name: published(home, f"SELECT {names} FROM {name} ORDER BY ALL") for name, names in columns.items()
    }


def test_a_trained_and_calibrated_home_opens_whole_and_nothing_is_computed_again(tmp_path):
    released = release(VERSION_1, tmp_path / "code")
    now, home = floor_hour(utc_now()), Home(tmp_path / "home")
    window, made = hours(0, 48, now - 48 * HOUR), frames(history(1000))
    shift = now - HOUR - made["observations"]["time"].max()
    made["observations"] = made["observations"].with_columns(pl.col("time") + shift)
    files = [part for name, file in write_inputs(tmp_path, **made).items() for part in (f"--{name}", file)]
    span = ["--from", window.start.isoformat(), "--to", window.end.isoformat()]
    for arguments in (
        ["init", *files, "--start", window.start.isoformat()],
        ["train", "--minutes", 0.02, "--until", window.start.isoformat()],
        [
            "calibrate",
            "--total-gwh",
            0.6,
            "--from",
            (now - timedelta(days=10)).isoformat(),
            "--until",
            window.start.isoformat(),
        ],
        ["backfill", *span],
    ):
        done = released(home, *arguments)
        assert done.returncode == 0, done.stderr
    assert published(home, "SELECT format_version FROM warehouse_info").item() == 1
    columns = stored_columns(home)
    before = contents(home, columns)
    methods = (
        f"SELECT table_name, hour, method_id FROM hour_log WHERE hour < '{now}'"
        " AND (table_name = 'turbine_power' OR table_name LIKE '%wind') ORDER BY ALL"
    )
    logged = published(home, methods)
    assert len(before["region_forecast"]) == 24 * 12 and len(before["calibration"]) == 1
    with open_instance(home) as instance:
        run_ids = {one.run_id for one in instance.get_runs()}

    assert "default, version 1" in run("status", home=home).stdout
    with serving(home) as client:
        assert all(client.get(path).is_success for path in ("/", "/quality", "/turbines", "/api/v1/health"))

    assert "Catching up" not in run("run", home=home).stderr
    assert published(home, "SELECT format_version FROM warehouse_info").item() == 3
    assert published(home, methods).equals(logged)
    upgraded = contents(home, columns)
    # New sources bring credits of their own.
    assert set(before["credits"].rows()) <= set(upgraded.pop("credits").rows())
    for name, rows in upgraded.items():
        # A new hour may have begun, which adds rows and moves the outlooks.
        if floor_hour(utc_now()) == now:
            assert rows.equals(before[name]), name
    assert "48 hours are on an older method (changed since: release)" in run("status", home=home).stdout
    with open_instance(home) as instance:
        assert run_ids < {one.run_id for one in instance.get_runs()}
        assert instance.get_concurrency_config().run_queue_config.tag_concurrency_limits
    assert "Upgrade vkpipeline" in released(home, "status").stderr
    with serving(home) as client:
        assert "Hours on an older method: 48." in client.get("/?lang=en").text

    run("backfill", "--outdated", home=home)
    assert published(home, "FROM outdated_hours").is_empty()
    after = contents(home, columns)
    # The method has gained the site's effects, which are small here.
    old_kw, new_kw = (one["turbine_power"]["power_kw"].to_numpy() for one in (before, after))
    assert new_kw == pytest.approx(old_kw, rel=0.02, abs=0.5)
    issued = after["region_forecast"].filter(pl.col("issued_at") <= now)
    assert issued.equals(before["region_forecast"])


def test_a_home_of_version_2_with_all_kinds_of_file_opens_whole_and_loses_its_false_greens(tmp_path):
    released, home = release(VERSION_2, tmp_path / "code"), Home(tmp_path / "home")
    runs([0, 12, 24], lambda hour: 6 + 0 * hour).write_csv(tmp_path / "model.csv")
    series = {"time": hours(0, 60).hours(), "power_mw": 4.0, "price_eur_mwh": [-30, 40, 80] * 20}
    pl.DataFrame(series).write_csv(tmp_path / "series.csv")
    files = write_inputs(home.root / "inputs", observations=observation_rows(30))
    files |= dict.fromkeys(("generation", "day-ahead", "prices"), tmp_path / "series.csv")
    files |= {"weather-model": tmp_path / "model.csv", "start": "2024-03-01"}
    home.sql.mkdir()
    (home.sql / "hourly.sql").write_text(HOURLY.replace(", random() AS mark", ""))
    span = ["--from", "2024-03-01", "--to", "2024-03-02T12:00"]
    for arguments in (
        ["init", *(f"--{name}={value}" for name, value in files.items())],
        ["backfill", *span],
        ["backup", tmp_path / "backup"],
    ):
        done = released(home, *arguments)
        assert done.returncode == 0, done.stderr
    # An upgrade renews the fingerprints in two tables, and adds the credits of new sources.
    renewed = ("own_models", "period_log", "credits")
    columns = {name: names for name, names in stored_columns(home).items() if name not in renewed}
    before, power = contents(home, columns), dg.AssetKey("turbine_power")
    assert all(
        len(before[name]) for name in ("hourly", "model_wind", "prices", "day_ahead", "region_forecast")
    )
    with open_instance(home) as instance:
        assert len(instance.get_materialized_partitions(power)) == 36
        run_ids = set(instance.get_run_ids())

    run("restore", tmp_path / "backup", home=(restored := Home(tmp_path / "restored")))
    for one in (home, restored):
        assert "Computing" not in run("backfill", *span, home=one).stderr
        after = contents(one, columns)
        # The sums by group gain the rows of further levels.
        for name in ("energy_monthly", "turbine_groups"):
            after[name] = after[name].join(before[name], on="level", how="semi", maintain_order="left")
        assert [name for name, rows in after.items() if not rows.equals(before[name])] == []
    with open_instance(home) as instance:
        assert len(instance.get_materialized_partitions(power)) == 30
        assert run_ids < set(instance.get_run_ids())


def test_a_home_of_version_2_gains_the_grids_columns_and_keeps_its_hours(tmp_path):
    released, home = release(VERSION_2, tmp_path / "code"), Home(tmp_path / "home")
    turbines = turbine_rows().with_columns(grid_connection=pl.lit("SEL1"), grid_operator=pl.lit("Netz Nord"))
    files = write_inputs(home.root / "inputs", turbines=turbines) | {"start": "2024-03-01"}
    span = ["--from", "2024-03-01", "--to", "2024-03-01T06:00"]
    for arguments in (["init", *(f"--{name}={value}" for name, value in files.items())], ["backfill", *span]):
        done = released(home, *arguments)
        assert done.returncode == 0, done.stderr
    assert "grid_operator" not in published(home, "FROM turbines").columns

    assert "Computing" not in run("backfill", *span, home=home).stderr
    found = published(home, "SELECT DISTINCT grid_connection, grid_operator FROM turbines")
    assert found.rows() == [("SEL1", "Netz Nord")]
