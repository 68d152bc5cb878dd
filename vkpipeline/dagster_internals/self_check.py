"""Check that the installed Dagster still has the private parts that this package builds on."""

import inspect
from functools import cache, partial
from tempfile import TemporaryDirectory

import dagster as dg

from vkpipeline.common.progress import log

# The tests ran with this version. Any other must also pass a trial on a temporary event log.
TESTED_VERSION = "1.13"


@cache
def is_usable() -> bool:
    """Return True if our speed-ups that rely on Dagster's private classes work with the installed Dagster.

    If they do not, logs a warning once per process.
    """
    try:
        _check_overrides()
        if not dg.__version__.startswith(f"{TESTED_VERSION}."):
            _try_storing()
    except Exception as error:
        log.warning(
            "Dagster %s has changed its internals (%r), so its stock event log is used. Results are the "
            "same, but backfills are slower, old runs are kept, and hours without rows show as materialized. "
            "Upgrade vkpipeline, or run `pip install 'dagster==%s.*'`.",
            *(dg.__version__, error, TESTED_VERSION),
        )
        return False
    return True


def event_log_class() -> type:
    """Return the Dagster event log class to use: our faster subclass, or the stock SQLite log as a fallback.

    The fallback applies if the installed Dagster has changed the private parts that the subclass relies on.
    """
    if is_usable():
        from vkpipeline.dagster_internals.event_log import PooledEventLog

        return PooledEventLog
    from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage

    return ConsolidatedSqliteEventLogStorage


def _check_overrides() -> None:
    """Raise if the private Dagster classes that we build on have changed.

    That is so if one cannot be imported, or if a method that we override has gained or lost a parameter.
    """
    from vkpipeline.dagster_internals import event_log, hour_keys, partition_events  # noqa: F401

    for ours in (event_log.PooledEventLog, hour_keys.FastHourlyPartitions):
        for name, method in vars(ours).items():
            if inspect.isfunction(method) and inspect.isfunction(stock := getattr(ours.__base__, name, None)):
                given, taken = (list(inspect.signature(one).parameters) for one in (stock, method))
                if len(given) != len(taken) and "options" not in taken:
                    raise TypeError(f"{name} now takes {', '.join(given)}")


def _try_storing() -> None:
    """Store, detach, prune and read back materializations in a temporary event log. Raises if that fails."""
    from vkpipeline.dagster_internals import partition_events
    from vkpipeline.dagster_internals.event_log import PooledEventLog

    asset = dg.AssetKey("trial")
    with TemporaryDirectory() as folder:
        storage = PooledEventLog(folder)
        try:
            entry = partial(partition_events.materialization, "job", "run", asset)
            storage.store_partitions(entry, [(key, {"mw": 1.5}, 1.0) for key in "abc"])
            partition_events.mark_missing(storage, asset, ["b"])
            storage.forget_run("run")
            storage.get_latest_asset_partition_materialization_attempts_without_materializations(asset)
            found = [record.partition_key for record in storage.fetch_materializations(asset, 9).records]
        finally:
            storage.dispose()
    if found != ["c", "a"]:
        raise ValueError(f"stored partitions read back as {found}")
