"""Dagster's bookkeeping for an asset that does nothing, on a stock instance and on a home's."""

import os
from datetime import datetime
from tempfile import TemporaryDirectory
from time import perf_counter
from unittest import mock

import dagster as dg

from benchmarks.common import scratch_home, show, verdict
from vkpipeline.assets.partitions import BACKFILL_POLICY, hourly_partitions, range_tags
from vkpipeline.common.times import HOUR, Window
from vkpipeline.orchestration.instance import open_instance
from vkpipeline.orchestration.runner import QUIET

START, HOURS = datetime(2024, 1, 1), 744


def materialize_hours(instance: dg.DagsterInstance, hours: int) -> str:
    """One ranged run; returns its id."""

    @dg.asset(partitions_def=hourly_partitions(START), backfill_policy=BACKFILL_POLICY)
    def nothing() -> None:
        pass

    tags = range_tags(Window(START, START + hours * HOUR))
    return dg.materialize([nothing], instance=instance, run_config=QUIET, tags=tags).run_id


def _partition_ms(instance: dg.DagsterInstance) -> float:
    materialize_hours(instance, 1)
    started_s = perf_counter()
    materialize_hours(instance, HOURS)
    return 1000 * (perf_counter() - started_s) / HOURS


def bookkeeping() -> None:
    with mock.patch.dict(os.environ), TemporaryDirectory() as folder:
        with dg.DagsterInstance.local_temp(folder, overrides={"telemetry": {"enabled": False}}) as stock:
            stock_ms = _partition_ms(stock)
        with scratch_home(START.isoformat(), {}) as home, open_instance(home) as ours:
            ours_ms = _partition_ms(ours)
    ratio = stock_ms / ours_ms
    row = {"stock, ms": stock_ms, "ours, ms": ours_ms, "ratio": ratio, "target": verdict(">= 5", ratio >= 5)}
    show(f"Bookkeeping per hourly partition, in one run of {HOURS}", [row])
