"""Configure and open the home's Dagster instance, which stores its runs and events."""

import os
from typing import TYPE_CHECKING

from vkpipeline.common.atomic import write_text
from vkpipeline.settings.home import HOME_VARIABLE, Home

if TYPE_CHECKING:
    from dagster import DagsterInstance

TWO_SLOTS = """\
concurrency:
  runs:
    max_concurrent_runs: 2
"""
ONE_FOR_BACKFILLS = """\
    tag_concurrency_limits:
      - key: dagster/backfill
        limit: 1
"""
DAGSTER_YAML = f"""\
# Dagster's settings for this home. vkpipeline writes this file only when it is missing.
telemetry:
  enabled: false

nux:
  enabled: false

event_log_storage:
  module: vkpipeline.orchestration.event_log
  class: PooledEventLog
  config:
    base_dir:
      env: DAGSTER_HOME

# The warehouse has one writer. A second slot lets the hourly cycle pass a long backfill.
{TWO_SLOTS}{ONE_FOR_BACKFILLS}
# Frees the slot of a run that never started, or hangs while being cancelled.
run_monitoring:
  enabled: true

# Keeps the terminal readable. The UI still shows every step.
python_logs:
  python_log_level: INFO

retention:
  schedule:
    purge_after_days: 90
  sensor:
    purge_after_days: 7
"""


def write_instance_config(home: Home) -> None:
    """Write Dagster's instance configuration, dagster.yaml, into `home` if it is missing.

    A file from an older release is amended so that backfills take only one of the two run slots.
    """
    file = home.dagster / "dagster.yaml"
    if not file.exists():
        write_text(file, DAGSTER_YAML)
    # Format version 1 let backfills take both slots. Settings that the user has changed stay.
    elif f"{TWO_SLOTS}\n" in (text := file.read_text(encoding="utf-8")) and "tag_concurrency" not in text:
        write_text(file, text.replace(TWO_SLOTS, TWO_SLOTS + ONE_FOR_BACKFILLS))


def batch_events() -> None:
    """Set the environment variable that makes Dagster pass events to its event log in batches."""
    os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "1000")


def enter_home(home: Home) -> None:
    """Make this process and its children use the installation in `home`, through environment variables.

    Sets VKPIPELINE_HOME, DAGSTER_HOME and Dagster's event batch size. Also creates dagster.yaml and the
    folder for trained models if they are missing.
    """
    write_instance_config(home)
    # A backup made with `cp` expects this folder to exist, but homes of format version 1 may lack it.
    home.models.mkdir(exist_ok=True)
    batch_events()
    os.environ.update({HOME_VARIABLE: str(home.root), "DAGSTER_HOME": str(home.dagster)})


def open_instance(home: Home) -> "DagsterInstance":
    """Open the home's Dagster instance, creating its configuration and tables if needed."""
    from dagster import DagsterInstance
    from filelock import FileLock

    enter_home(home)
    # Two commands must not both create Dagster's tables.
    with FileLock(home.dagster / "opening.lock"):
        return DagsterInstance.from_config(str(home.dagster))
