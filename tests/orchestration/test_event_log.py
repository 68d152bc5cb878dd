"""The fast event log leans on Dagster's internals. These tests fail when those change beneath it."""

import threading

import dagster as dg
import pytest

from benchmarks.orchestration.speed_dagster import materialize_hours
from tests.homes import make_home
from vkpipeline.orchestration.event_log import PooledEventLog
from vkpipeline.orchestration.instance import open_instance

KEY = dg.AssetKey("nothing")


@pytest.fixture
def ours(tmp_path):
    with open_instance(make_home(tmp_path)) as instance:
        yield instance


def summary(instance):
    run_id = materialize_hours(instance, 30)
    records = instance.fetch_materializations(KEY, limit=100).records
    return {
        "events": [entry.dagster_event_type for entry in instance.all_logs(run_id)],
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
