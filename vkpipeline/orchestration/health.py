"""Assess whether a home needs attention, for `status --check`, `/metrics` and the notifications."""

import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import duckdb

from vkpipeline.common.errors import LayoutError, VkpipelineError
from vkpipeline.common.times import HOUR, utc_now
from vkpipeline.orchestration.run_history import Run, finished_runs, last_run, standing_failures
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.due.methods import outdated
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.snapshot import open_with_current_tables

# The values of `Problem.kind`. LAYOUT means that a source's files have an unknown format.
STALE, DISK, UNREADABLE, RUN, LAYOUT = "stale", "disk", "unreadable", "run", "layout"
Opener = Callable[[], AbstractContextManager[Connection]]


@dataclass(frozen=True)
class Problem:
    """Something about a home that needs attention, such as stale data or a failed run.

    `kind` and `subject` identify it from one check to the next, while `title` and `detail` may change.
    """

    kind: str
    subject: str
    title: str
    detail: str

    @property
    def key(self) -> str:
        """The text that identifies this problem across checks: its kind and its subject."""
        return f"{self.kind} {self.subject}".strip()

    def __str__(self) -> str:
        return f"{self.title}: {self.detail}"


@dataclass
class Health:
    """The state of a home: the age and completeness of its data, its failed runs and its free disk space.

    `source_problems` has one message for each source whose last fetch failed in whole or in part.
    `unreadable` has the errors met while reading the snapshot or the run history.
    """

    stale_after_hours: float
    free_bytes: int
    needed_bytes: int
    warehouse_bytes: int
    newest_hour: datetime | None = None
    newest_forecast: datetime | None = None
    turbines: int = 0
    missing_hours: int = 0
    failed_hours: int = 0
    outdated_hours: int = 0
    source_problems: dict[str, str] = field(default_factory=dict)
    last_run: Run | None = None
    failures: list[Run] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    @property
    def age_hours(self) -> float | None:
        """Hours since the end of the newest estimated hour, or None if there is no estimate."""
        return None if self.newest_hour is None else max(0, (utc_now() - self.newest_hour) / HOUR - 1)

    @property
    def data_status(self) -> str:
        """One of "empty" (no estimate), "stale" (older than `stale_after_hours`) and "ok"."""
        age_hours = self.age_hours
        return "empty" if age_hours is None else "stale" if age_hours > self.stale_after_hours else "ok"

    def faults(self) -> list[Problem]:
        """Return the problems that fail `status --check`: no fresh, readable data, or a failed last run."""
        failed = [self.last_run] if self.last_run and self.last_run.error else []
        return [*self._data_problems(), *map(_failure, failed)]

    def problems(self) -> list[Problem]:
        """Return everything that needs the operator's attention.

        That is missing, stale or unreadable data, failed runs that no later run made good, sources whose file
        format has changed, and low disk space.
        """
        found = [*self._data_problems(), *map(_failure, self.failures)]
        for source, text in self.source_problems.items():
            if LayoutError.is_told_by(text):
                found.append(Problem(LAYOUT, source, f"The source of {source} has an unknown layout", text))
        if self.free_bytes < self.needed_bytes:
            free = f"{self.free_bytes / 1e9:,.1f} GB are free, and {self.needed_bytes / 1e9:,.1f} should be."
            found.append(Problem(DISK, "", "The disk is running out", f"{free} cache/ is safe to delete."))
        return found

    def _data_problems(self) -> list[Problem]:
        if self.unreadable:
            return [Problem(UNREADABLE, "", "The home cannot be read", " ".join(self.unreadable))]
        if self.age_hours is None:
            return [Problem(STALE, "", "There is no data", "no estimate is published.")]
        if self.data_status == "ok":
            return []
        age = f"the newest estimate ended {age_text(self.age_hours)} ago"
        return [
            Problem(STALE, "", "The data is stale", f"{age}; the limit is {self.stale_after_hours:g} hours.")
        ]


def assess(home: Home, opener: Opener | None = None) -> Health:
    """Return the health of the installation in `home`: its data's age and gaps, failed runs and disk space.

    It reads the published database and Dagster's run history, and never waits for the pipeline. `opener`
    returns a connection to that database; by default a new one is opened.
    """
    settings = home.settings
    size_bytes = home.published.stat().st_size if home.published.exists() else 0
    needed_bytes = round(settings.monitor.min_free_gb * 1e9) + size_bytes
    health = Health(settings.stale_after_hours, shutil.disk_usage(home.root).free, needed_bytes, size_bytes)
    try:
        runs = finished_runs(home)
        health.last_run, health.failures = last_run(runs), standing_failures(runs)
    except VkpipelineError as error:
        health.unreadable.append(str(error))
    try:
        if size_bytes:
            with (opener or partial(open_with_current_tables, home))() as connection:
                _read_snapshot(health, home, connection)
    except (VkpipelineError, duckdb.Error) as error:
        health.unreadable.append(str(error))
    return health


def as_document(home: Home, health: Health) -> dict[str, Any]:
    """Return `health` as the dict that `status --json` prints. Times are ISO 8601 in UTC."""

    def stamp(time: datetime | None) -> str | None:
        return f"{time:%Y-%m-%dT%H:%M:%SZ}" if time else None

    run, age_hours = health.last_run, health.age_hours
    counts = ("stale_after_hours", "turbines", "missing_hours", "failed_hours", "outdated_hours")
    return {
        "home": str(home.root),
        "synthetic": home.settings.synthetic,
        "ok": not health.faults(),
        "status": health.data_status,
        "newest_hour": stamp(health.newest_hour),
        "newest_forecast": stamp(health.newest_forecast),
        "age_hours": age_hours and round(age_hours, 2),
        **{name: getattr(health, name) for name in (*counts, "warehouse_bytes", "free_bytes")},
        "last_run": run and asdict(run) | {"ended": stamp(run.ended), "failed": bool(run.error)},
        "source_problems": health.source_problems,
        "problems": [asdict(problem) for problem in health.problems()],
    }


def age_text(age_hours: float) -> str:
    """Format an age as "5.2 hours", or from 72 hours on as "4 days"."""
    return f"{age_hours:.1f} hours" if age_hours < 72 else f"{age_hours / 24:,.0f} days"


def _failure(run: Run) -> Problem:
    return Problem(RUN, run.job, f"A run of {run.job} failed", str(run))


def _read_snapshot(health: Health, home: Home, connection: Connection) -> None:
    """Fill in `health` from the published database that `connection` reads.

    It sets the times of the newest estimate and forecast, the number of turbines, the numbers of missing,
    failed and outdated hours, and each data source's error message.
    """
    health.newest_hour = newest_hour(connection, "turbine_power")
    health.outdated_hours, _ = outdated(connection, home.settings)
    health.turbines, health.newest_forecast, health.failed_hours, health.missing_hours = (
        connection.execute("""
        SELECT
            (SELECT count(*) FROM turbines),
            (SELECT max(issued_at) FROM region_forecast),
            (SELECT count(DISTINCT hour) FROM hour_log WHERE problem IS NOT NULL),
            coalesce(date_diff('hour', min(hour), max(hour)) + 1 - count_if(row_count > 0), 0)
        FROM hour_log WHERE table_name = 'turbine_power'
    """).fetchall()[0]
    )
    found = connection.execute(
        "SELECT source, problem FROM source_files WHERE problem IS NOT NULL ORDER BY ALL"
    )
    # Keep one message per source. One about an unknown file layout sorts last, and so wins.
    for source, text in sorted(found.fetchall(), key=lambda row: LayoutError.is_told_by(row[1])):
        health.source_problems[source.removesuffix(" problem")] = text
