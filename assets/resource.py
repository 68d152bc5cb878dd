"""Offer the warehouse as a Dagster resource, fail killed runs, and pass our log and errors on to Dagster."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from dagster_duckdb import DuckDBResource
from filelock import FileLock
from pydantic import PrivateAttr

from vkpipeline.assets.jobs import GRAPH_JOB, OWN_JOBS
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.locks import is_held
from vkpipeline.common.progress import log
from vkpipeline.pipeline.ingest.origins import set_aside_removed_sources
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse, connected
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.idle_connection import reusing_connection

# The key in a failure's metadata that holds the exit status for the command line.
EXIT_STATUS = "exit_status"


class WarehouseResource(DuckDBResource):
    """The Dagster resource that connects assets to the pipeline's working DuckDB file.

    Unlike the stock `DuckDBResource`, it waits for the file's lock and works in UTC. `root` is the
    installation's folder, which holds that file and the settings.
    """

    root: str
    _home: Home | None = PrivateAttr(None)

    @classmethod
    def of(cls, home: Home) -> "WarehouseResource":
        """Return a Dagster resource for the working DuckDB file of the installation in `home`."""
        return cls(database=str(home.build_file), root=str(home.root))

    @property
    def home(self) -> Home:
        """The installation's folder, which gives access to its settings and to the paths of its files.

        The settings are read anew for each run, so edits apply without restarting Dagster.
        """
        return self._home or Home(Path(self.root))

    def open(self) -> Warehouse:
        """Return a `Warehouse`, the handle for locked queries and transactions, that uses this resource."""
        return Warehouse(self.home, self.get_connection)

    @contextmanager
    def get_connection(self) -> Iterator[Connection]:
        with connected(self.home) as connection:
            yield connection

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["WarehouseResource"]:
        """Prepare this resource for one Dagster run, and yield it for as long as the run lasts.

        It reads the settings anew, and holds a lock file that shows that the run is alive. The rows of any
        data source that was removed from the settings are first moved to a separate schema, so they are not
        used.
        """
        self._home = Home(Path(self.root))
        # The system frees this lock if the process dies, which is how `close_dead_runs` detects a killed run.
        file = self.home.run_locks / (context.run.run_id if context.run else "no-run")
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file), reusing_connection():
            set_aside_removed_sources(self.open())
            yield self


def close_dead_runs(home: Home, instance: dg.DagsterInstance) -> None:
    """Mark runs whose process was killed as failed, and delete the lock files of finished runs.

    A killed run would otherwise hold its slot in the queue for ever. The search starts from the runs and not
    from the lock files: a run may die before it has made its file, and on Windows a freed lock leaves none.
    """
    for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
        lock = home.run_locks / run.run_id
        if not is_held(lock) and _is_ours(home, run) and _is_silent(instance, run):
            instance.report_run_failed(run, "The process of this run is gone. Its finished hours are kept.")
    for lock in home.run_locks.glob("*"):
        found = instance.get_run_by_id(lock.name)
        if (found is None or found.is_finished) and not is_held(lock):
            lock.unlink(missing_ok=True)


def _is_ours(home: Home, run: dg.DagsterRun) -> bool:
    """Return True if the Dagster run has only vkpipeline's assets, and none that the user defined.

    Only then does it surely hold its lock file while it lives, so that a free lock shows that it was killed.
    """
    if run.job_name != GRAPH_JOB:
        return run.job_name in OWN_JOBS
    # Imported here because `catalog` imports this module.
    from vkpipeline.assets.catalog import all_assets, own_assets

    keys = {asset.key for asset in all_assets(home, own_assets(home))}
    return run.asset_selection <= keys if run.asset_selection else not home.settings.definitions


def _is_silent(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Return True if the run has logged no event in the last 30 seconds.

    A free lock alone proves nothing: a live run takes its lock a moment after its start, and frees it a
    moment before its end.
    """
    records = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
    return not records or time.time() - records[0].timestamp > 30


class _Forward(logging.Handler):
    """A log handler that passes each record of level INFO or higher on to the logger `target`."""

    def __init__(self, target: logging.Logger) -> None:
        super().__init__(logging.INFO)
        self.target = target

    def emit(self, record: logging.LogRecord) -> None:
        self.target.log(record.levelno, record.getMessage())


@contextmanager
def reported(context: dg.AssetExecutionContext | dg.OpExecutionContext) -> Iterator[None]:
    """Inside the block, copy our log to the run's log, and raise a `VkpipelineError` as `dagster.Failure`."""
    handler = _Forward(context.log)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except VkpipelineError as error:
        raise dg.Failure(str(error), {EXIT_STATUS: error.exit_status}, allow_retries=False) from None
    finally:
        log.removeHandler(handler)
