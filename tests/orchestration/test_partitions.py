"""A green partition is an hour with rows."""

import signal
import subprocess
import time

import dagster as dg
import polars as pl
import pytest

from tests.homes import (
    START,
    command,
    hours,
    make_home,
    observation_rows,
    published,
    run,
    turbine_rows,
    write_inputs,
)
from vkpipeline.dagster_internals.hour_keys import partition_keys
from vkpipeline.orchestration.backup import back_up, restore
from vkpipeline.orchestration.run_history import finished_runs
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.gaps import Scope

POWER = dg.AssetKey("turbine_power")


def shown_green(runner):
    """As the UI gets them, through Dagster's cache."""
    definition = runner.graph.get(POWER).partitions_def
    states = runner.instance.get_status_by_partition(POWER, partition_keys(hours(0, 8)), definition)
    assert {state.value for state in states.values() if state} <= {"MATERIALIZED"}
    return [index for index, state in enumerate(states.values()) if state]


@pytest.mark.slow
def test_partitions_follow_the_rows_as_data_comes_and_goes(tmp_path):
    home = make_home(tmp_path, observations=observation_rows(4))
    with runner_for(home) as runner:
        runner.backfill(hours(0, 8), ["turbine_power"])
        assert shown_green(runner) == [0, 1, 2, 3]
        key = dg.AssetCheckKey(POWER, "has_rows")
        check = runner.instance.event_log_storage.get_latest_asset_check_execution_by_key([key])[key]
        assert check.status.value == "FAILED"
        back_up(home, tmp_path / "backup")

        write_inputs(tmp_path, observations=observation_rows(6).filter(pl.col("time") != hours(2, 1).start))
        runner.backfill(hours(0, 8), ["turbine_power"])
        assert shown_green(runner) == [0, 1, 3, 4, 5]

    restore(home, tmp_path / "backup")
    with runner_for(home) as runner:
        assert shown_green(runner) == [0, 1, 3]


@pytest.mark.slow
def test_hours_before_a_later_start_stay_and_follow_the_news(tmp_path):
    home = make_home(tmp_path)
    with runner_for(home) as runner:
        runner.backfill(hours(0, 6), ["turbine_power"])
    text = home.settings_file.read_text().replace(f"{START:%Y-%m-%dT%H}", "2024-03-02T00")
    home.settings_file.write_text(text.replace("[method]", "[method]\nidw_power = 3"))
    write_inputs(tmp_path, turbines=turbine_rows().head(5))
    run("backfill", "--outdated", home=home)
    assert published(home, "SELECT count(*) FROM turbine_power").item() == 5 * 6
    assert published(home, "FROM outdated_hours").is_empty()
    assert "newer inputs" not in run("status", home=home).stdout


def test_a_run_of_a_step_that_the_settings_have_lost_does_nothing(tmp_path):
    home = make_home(tmp_path, settings={"sources": {"cds": True}})
    with runner_for(home) as runner:
        assert dg.AssetKey("reanalysis_wind") in runner.graph.get_all_asset_keys()
        home.settings_file.write_text(home.settings_file.read_text().replace("cds = true", ""))
        runner.materialize(["reanalysis_wind"], hours(0, 2), Scope.ALL, publish=False)
        assert not runner.instance.get_materialized_partitions(dg.AssetKey("reanalysis_wind"))


@pytest.mark.slow
def test_sigterm_ends_a_backfill_with_a_message_and_no_failure(tmp_path):
    home = make_home(tmp_path, turbines=turbine_rows(3000), observations=observation_rows(2000))
    line = command("backfill", "--from", "2024-03-01", "--to", "2024-05-20", home=home)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        assert any(text.startswith("Computing") for text in process.stderr)
        time.sleep(1.5)
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode == 1 and "run the command again" in said
    assert "Traceback" not in said and "report" not in said
    assert not any(one.error for one in finished_runs(home))
