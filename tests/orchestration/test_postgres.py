import os
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import sqlalchemy

from tests.homes import make_home, published, run_process
from tests.loopback import free_port
from vkpipeline.orchestration.health import assess

pytestmark = pytest.mark.slow


@pytest.fixture
def postgres_url():
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        pytest.skip("no PostgreSQL server is installed")
    port, user = free_port(), "postgres" if os.geteuid() == 0 else None
    with TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        call("initdb", "--username=dagster", "--auth=trust", "--encoding=UTF8", "--no-sync")
        call("pg_ctl", "start", "--log=log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        yield f"postgresql+psycopg2://dagster@127.0.0.1:{port}/postgres"
        call("pg_ctl", "stop", "--mode=immediate")


def test_dagster_keeps_its_runs_in_postgres_as_the_manual_says(tmp_path, postgres_url, monkeypatch):
    home, manual = make_home(tmp_path), Path(__file__).parents[2] / "docs/tasks/cluster.md"
    config = home.dagster / "dagster.yaml"
    storage = re.search(r"```yaml\n(storage:.*?)```", manual.read_text(), re.DOTALL)[1]
    config.write_text(re.sub(r"event_log_storage:\n(  .*\n)+", storage, config.read_text()))
    window = ["--from", "2024-03-01", "--to", "2024-03-01T06:00", "--select", "turbine_power"]
    run_process("backfill", *window, home=home, env={"DAGSTER_PG_URL": postgres_url})
    assert len(published(home, "FROM turbine_power")) == 36
    with sqlalchemy.create_engine(postgres_url).connect() as server:
        statuses = server.exec_driver_sql("SELECT status FROM runs").scalars().all()
    assert statuses == ["SUCCESS", "SUCCESS"]
    assert not (home.dagster / "event_log.db").exists()
    assert "DAGSTER_PG_URL" in assess(home).unreadable[0]
    monkeypatch.setenv("DAGSTER_PG_URL", postgres_url)
    assert (assess(home).last_run.job, assess(home).last_run.error) == ("backfill", None)
