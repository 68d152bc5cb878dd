"""The fast event log leans on Dagster's internals. These tests fail when those change beneath it."""

import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta

import dagster as dg
import pytest

from benchmarks.orchestration.speed_dagster import materialize_hours
from tests.homes import hours, make_home, observation_rows, published, run
from vkpipeline.assets.history import forget_old_runs
from vkpipeline.assets.partitions import hourly_partitions
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.dagster_internals import self_check
from vkpipeline.dagster_internals.hour_keys import partition_keys
from vkpipeline.orchestration.event_log import PooledEventLog
from vkpipeline.orchestration.instance import open_instance
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

KEY = dg.AssetKey("nothing")


@pytest.fixture
def ours(tmp_path):
    with open_instance(make_home(tmp_path)) as instance:
        yield instance


def summary(instance):
    run_id = materialize_hours(instance, 30)
    records = instance.fetch_materializations(KEY, limit=100).records
    return {
        "events": [
            entry.dagster_event_type
            for entry in instance.all_logs(run_id)
            if entry.dagster_event_type != dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED
        ],
        "partitions": instance.get_materialized_partitions(KEY),
        "order": [record.partition_key for record in records],
        "latest": instance.get_latest_materialization_event(KEY).dagster_event.partition,
        "tags": sorted(sorted(tags) for tags in instance.get_event_tags_for_asset(KEY)),
    }


def test_it_stores_what_the_stock_log_stores(ours, tmp_path, monkeypatch):
    batches, store = [], PooledEventLog.store_event_batch
    monkeypatch.setattr(
        PooledEventLog,
        "store_event_batch",
        lambda log, events: (batches.append(len(events)), store(log, events)),
    )
    found = summary(ours)
    assert 30 in batches
    (tmp_path / "stock").mkdir()
    with dg.DagsterInstance.local_temp(str(tmp_path / "stock")) as stock:
        assert found == summary(stock)
    assert len(found["partitions"]) == 30


def test_the_ui_is_told_of_new_events(ours):
    told = threading.Event()
    run = ours.get_run_by_id(materialize_hours(ours, 1))
    ours.watch_event_logs(run.run_id, None, lambda event, _: "news" in event.message and told.set())
    ours.report_engine_event("news", run)
    assert told.wait(60)


@pytest.mark.slow
def test_hours_from_the_template_read_back_as_dagster_would_have_stored_them(tmp_path, monkeypatch):
    def stored(name):
        home = make_home(tmp_path / name, observations=observation_rows(5))
        with runner_for(home) as runner:
            runner.backfill(hours(0, 5), ["station_wind"])
            records = runner.instance.fetch_materializations(dg.AssetKey("station_wind"), 9).records
        assert len({round(record.timestamp * 1000) for record in records}) == 5
        return [record.event_log_entry._replace(run_id="", timestamp=0.0) for record in records]

    filled = stored("a")
    monkeypatch.delattr(PooledEventLog, "store_partitions")
    assert len(filled) == 5 and filled == stored("b")


@pytest.mark.slow
def test_partitions_show_as_failed_then_as_done_and_outlive_their_runs(tmp_path, monkeypatch):
    home, key = make_home(tmp_path), dg.AssetKey("station_wind")
    keys = partition_keys(hours(22, 4))
    load_history(Warehouse(home))
    with runner_for(home) as runner:
        instance, definition = runner.instance, hourly_partitions(home.settings.start)

        def states():
            found = instance.get_status_by_partition(key, keys, definition)
            return [found[one] and found[one].value for one in keys]

        with monkeypatch.context() as broken, pytest.raises(VkpipelineError):
            broken.setattr("vkpipeline.pipeline.step.due_hours", None)
            runner.materialize(["station_wind"], hours(22, 3), publish=False)
        assert states() == ["FAILED"] * 3 + [None]
        monkeypatch.setattr("vkpipeline.assets.history.timedelta", lambda days: timedelta(days=-1))
        (failed,) = instance.get_runs(limit=1)
        forget_old_runs(home, instance)
        assert instance.get_run_ids() == [failed.run_id]
        runner.materialize(["station_wind"], hours(22, 2), publish=False)
        assert states() == ["MATERIALIZED"] * 2 + ["FAILED", None]

        run_ids = instance.get_run_ids()
        forget_old_runs(home, instance)
        assert instance.get_run_ids() == []
        assert sum(len(instance.all_logs(run_id)) for run_id in run_ids) == 2
        assert instance.get_materialized_partitions(key) == set(keys[:2])


def test_the_quick_list_of_partitions_is_dagsters_own():
    start, now = datetime(2024, 2, 27, 5), datetime(2024, 3, 2, 7, 30, tzinfo=UTC)
    ours, stock = hourly_partitions(start), dg.HourlyPartitionsDefinition("2024-02-27-05:00", timezone="UTC")
    span = dg.PartitionKeyRange("2024-02-28-23:00", "2024-03-01-00:00")
    assert ours == stock and ours.get_partition_keys(now) == stock.get_partition_keys(now)
    assert ours.get_partition_keys_in_range(span) == stock.get_partition_keys_in_range(span)


@pytest.mark.parametrize(
    ("version", "name", "changed", "usable"),
    [
        ("1.99.0", None, None, True),
        (dg.__version__, "has_table", lambda self, table_name, schema: True, False),
        ("1.99.0", "_event_to_row", None, False),
        ("1.99.0", "fetch_materializations", lambda *_: dg.EventRecordsResult([], "", False), False),
    ],
)
def test_the_self_check_notices_changed_internals(monkeypatch, caplog, version, name, changed, usable):
    monkeypatch.setattr(dg, "__version__", version)
    if name:
        monkeypatch.setattr(PooledEventLog.__base__, name, changed)
    assert self_check.is_usable.__wrapped__() == usable
    assert ("stock event log" in caplog.text) != usable


@pytest.mark.slow
def test_a_dagster_with_other_internals_gets_the_stock_log_and_the_same_rows(tmp_path):
    home, twin = (make_home(tmp_path / name, observations=observation_rows(5)) for name in "ab")
    backfill = ["backfill", "--select", "region_power", "--from", "2024-03-01", "--to"]
    run(*backfill, "2024-03-01T02:00", home=home)
    script = (
        "import dagster._core.storage.event_log.polling_event_watcher as gone\n"
        "del gone.SqlPollingEventWatcher\n"
        "from vkpipeline.cli import main; main()"
    )
    command = [sys.executable, "-c", script, "--home", home.root, *backfill, "2024-03-01T08:00"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and done.stderr.count("stock event log") == 1, done.stderr
    run(*backfill, "2024-03-01T08:00", home=twin)
    assert published(home, "FROM region_power").equals(published(twin, "FROM region_power"))

    # Back on a Dagster that fits, the hours that turned green without rows are missing again.
    with runner_for(home) as runner:
        green = runner.instance.get_materialized_partitions(dg.AssetKey("turbine_power"))
    assert green == set(partition_keys(hours(0, 5)))
