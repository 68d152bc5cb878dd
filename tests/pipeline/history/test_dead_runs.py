import time

import dagster as dg
import pytest
from filelock import FileLock

from tests.homes import make_home
from vkpipeline.assets import resource
from vkpipeline.orchestration.instance import open_instance


@pytest.mark.parametrize(
    ("job", "lock", "silent_s", "is_closed"),
    [
        ("hourly_cycle", "none", 60, True),
        ("hourly_cycle", "free", 60, True),
        ("hourly_cycle", "held", 60, False),
        ("hourly_cycle", "none", 0, False),
        ("someone_elses", "none", 60, False),
    ],
)
def test_a_started_run_is_closed_once_its_process_is_gone(
    tmp_path, monkeypatch, job, lock, silent_s, is_closed
):
    home = make_home(tmp_path)
    with open_instance(home) as instance:
        run = instance.add_run(dg.DagsterRun(job, status=dg.DagsterRunStatus.STARTED))
        instance.report_engine_event("Started.", run)
        file = home.dagster / "running" / run.run_id
        file.parent.mkdir()
        holder = FileLock(file)
        if lock != "none":
            holder.acquire() if lock == "held" else file.touch()
        later = time.time() + silent_s
        monkeypatch.setattr(resource.time, "time", lambda: later)
        resource.close_dead_runs(home, instance)
        assert instance.get_run_by_id(run.run_id).is_failure == is_closed
