"""Read how the newest runs ended.

This queries Dagster's event log directly, because importing Dagster takes seconds.
"""

import json
import os
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.settings.home import Home

# The newest events that ended a run. 3000 cover more than a month of hourly and catch-up runs, so the monthly
# training is among them.
_ENDS = (
    "SELECT dagster_event_type, run_id, timestamp, event FROM event_logs"
    " WHERE dagster_event_type IN ('PIPELINE_SUCCESS', 'PIPELINE_FAILURE', 'PIPELINE_CANCELED')"
    " ORDER BY id DESC LIMIT 3000"
)
# Jobs that go from the sources to a snapshot, so their success shows that the pipeline works.
WHOLE_JOBS = ("hourly_cycle", "backfill")
# Jobs whose work no hourly cycle does, so only their own success resolves their failure.
SEPARATE_JOBS = ("training", "validation", "registry_refresh", "wind_index_refresh", "meters", "delivery")


@dataclass(frozen=True)
class Run:
    """A finished Dagster run. `ended` is in UTC. `error` is the failure message, or None on success."""

    run_id: str
    job: str
    ended: datetime
    error: str | None

    def __str__(self) -> str:
        return f"{self.ended:%Y-%m-%d %H:%M} UTC, run {self.run_id[:8]}: {self.error or 'succeeded'}"


def finished_runs(home: Home) -> list[Run]:
    """Return the home's recent runs that succeeded or failed, newest first. Cancelled runs are left out."""
    events = _end_events(home)
    # A run that was stopped by a signal fails first, and is cancelled after that.
    cancelled = {run_id for kind, run_id, *_ in events if kind == "PIPELINE_CANCELED"}
    return [_run(*event[1:]) for event in events if event[1] not in cancelled]


def last_run(runs: list[Run]) -> Run | None:
    """Return the run that decides whether the pipeline counts as healthy, from `runs` ordered newest first.

    That is the newest run, or None if there is none. But if it succeeded while the newest full pipeline run
    (hourly or backfill) failed, the failed one is returned: a minor job must not hide that failure.
    """
    whole = next((run for run in runs if run.job in WHOLE_JOBS), None)
    if runs and not runs[0].error and whole and whole.error:
        return whole
    return runs[0] if runs else None


def standing_failures(runs: list[Run]) -> list[Run]:
    """Return the unresolved failed runs, at most one per job, from `runs` ordered newest first.

    A later run of the same job supersedes a failure. So does a later successful hourly run or backfill,
    except for the jobs whose work those do not repeat: training, validation, the delivery, and the
    refreshes of the registry, the meters and the wind index.
    """
    seen: set[str] = set()
    failures, works = [], False
    for run in runs:
        if run.error and run.job not in seen and (run.job in SEPARATE_JOBS or not works):
            failures.append(run)
        seen.add(run.job)
        works = works or (not run.error and run.job in WHOLE_JOBS)
    return failures


def _run(run_id: str, ended: str | datetime, text: str) -> Run:
    """Parse a `Run` from the JSON `text` of the event that ended it."""
    event, error = json.loads(text)["dagster_event"], None
    if event["event_type_value"] == "PIPELINE_FAILURE":
        step = (event.get("event_specific_data") or {}).get("first_step_failure_event") or {}
        known = (step.get("event_specific_data") or {}).get("user_failure_data") or {}
        error = known.get("description") or event.get("message") or "It failed."
    return Run(run_id, event["pipeline_name"], datetime.fromisoformat(str(ended)[:19]), error)


def _end_events(home: Home) -> list[Any]:
    """Return (event type, run id, time, JSON) of the newest events that ended a run, newest first."""
    if postgres := _postgres_settings(home):
        return _from_postgres(postgres)
    file = home.dagster / "event_log.db"
    if not file.exists():
        return []
    try:
        with closing(sqlite3.connect(file, timeout=5)) as events:
            # The first run makes the file a moment before its tables.
            is_ready = events.execute("SELECT 1 FROM sqlite_master WHERE name = 'event_logs'").fetchone()
            return events.execute(_ENDS).fetchall() if is_ready else []
    except sqlite3.Error as error:
        raise VkpipelineError(f"Cannot read {file}: {error}. Check the free disk space.") from None


def _postgres_settings(home: Home) -> dict[str, Any] | None:
    """Return the section `storage.postgres` of the home's dagster.yaml, or None if it has none."""
    file = home.dagster / "dagster.yaml"
    if not file.exists() or b"postgres" not in (content := file.read_bytes()):
        return None
    import yaml

    try:
        return ((yaml.safe_load(content) or {}).get("storage") or {}).get("postgres")
    except (yaml.YAMLError, AttributeError):
        # The parser's message quotes the line, which may hold a password.
        raise VkpipelineError(f"{file} is not the YAML that Dagster expects. Correct it.") from None


def _from_postgres(settings: dict[str, Any]) -> list[Any]:
    """Query the events that ended runs from the Postgres server that dagster.yaml's `settings` name."""
    import sqlalchemy

    def value(given: Any) -> Any:
        return os.environ[given["env"]] if isinstance(given, dict) and "env" in given else given

    try:
        if "postgres_url" in settings:
            url = sqlalchemy.make_url(value(settings["postgres_url"])).set(drivername="postgresql+psycopg2")
        else:
            parts = {name: value(given) for name, given in settings["postgres_db"].items()}
            place = (parts["hostname"], int(parts.get("port", 5432)), parts["db_name"])
            url = sqlalchemy.URL.create(
                "postgresql+psycopg2",
                parts["username"],
                parts.get("password"),
                *place,
                parts.get("params", {}),
            )
        engine = sqlalchemy.create_engine(
            url, poolclass=sqlalchemy.NullPool, connect_args={"connect_timeout": 5}
        )
        with engine.connect() as server:
            is_ready = sqlalchemy.inspect(server).has_table("event_logs")
            return list(server.exec_driver_sql(_ENDS)) if is_ready else []
    except (KeyError, ValueError, ImportError, sqlalchemy.exc.SQLAlchemyError) as error:
        cause = f"{error} is not set" if isinstance(error, KeyError) else type(error).__name__
        raise VkpipelineError(
            f"Cannot read Dagster's runs from Postgres: {cause}. Check the server and dagster.yaml."
        ) from None
