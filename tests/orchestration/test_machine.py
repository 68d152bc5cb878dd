"""What the machine and other programs do to a home."""

import os
import subprocess
import sys
from datetime import datetime, timedelta

import polars as pl
import pytest

from benchmarks.orchestration.kills import stored_hours
from tests.homes import (
    command,
    compute,
    hours,
    make_home,
    observation_rows,
    published,
    run,
    run_process,
    turbine_rows,
)
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.times import floor_hour, utc_now
from vkpipeline.settings.home import Home

pytestmark = pytest.mark.slow

HOLDER = """
import duckdb, sys
client = duckdb.connect(sys.argv[1])
client.execute("CREATE TABLE mine AS SELECT 1; DELETE FROM region_power")
print(flush=True)
sys.stdin.read()
"""


def backfill(window, *further):
    return "backfill", "--from", window.start.isoformat(), "--to", window.end.isoformat(), *further


def region_hours(home):
    return published(home, "SELECT hour FROM region_power ORDER BY hour")["hour"].to_list()


def test_two_backfills_and_a_cycle_at_once(tmp_path):
    start = floor_hour(utc_now()) - timedelta(hours=48)
    home, alone = (
        make_home(tmp_path / name, start, observations=observation_rows(48, start)) for name in ("a", "b")
    )
    commands = [backfill(hours(0, 30, start)), backfill(hours(20, 28, start)), ["run"]]
    running = [subprocess.Popen(command(*each, home=home), stderr=subprocess.PIPE) for each in commands]
    for process in running:
        messages = process.communicate(timeout=600)[1].decode()
        assert process.returncode == 0, messages
    compute(alone, hours(0, 48, start))
    assert stored_hours(home) == stored_hours(alone)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=100m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs root on Linux")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk, leaving_bytes):
    (disk / "ballast").unlink(missing_ok=True)
    status = os.statvfs(disk)
    (disk / "ballast").write_bytes(bytes(status.f_bavail * status.f_frsize - leaving_bytes))


def test_a_full_disk_loses_nothing(small_disk, tmp_path):
    home, roomy = (make_home(folder, turbines=turbine_rows(300)) for folder in (small_disk, tmp_path / "b"))
    compute(home, hours(0, 24))
    before = stored_hours(home)
    fill(small_disk, 0)
    with pytest.raises(VkpipelineError, match="disk is full"):
        compute(home, hours(24, 48))
    # Room neither for Dagster's own files, nor then for a snapshot.
    for leaving_bytes in (0, 600_000, home.build_file.stat().st_size - 200_000):
        fill(small_disk, leaving_bytes)
        done = run(*backfill(hours(0, 72), "--select", "region_power"), home=home, status=1)
        assert "space" in done.stderr.splitlines()[-1]
        assert stored_hours(home) == before
    (small_disk / "ballast").unlink()
    run(*backfill(hours(0, 72), "--select", "region_power"), home=home)
    compute(roomy, hours(0, 72))
    assert stored_hours(home) == stored_hours(roomy)


def test_a_client_that_opens_the_snapshot_for_writing_blocks_nothing(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 2))
    holder = [sys.executable, "-c", HOLDER, home.published]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        assert client.stdout.readline()
        assert run("sql", "SELECT count(*) AS n FROM turbines", "--csv", home=home).stdout == "n\n6\n"
        compute(home, hours(2, 1))
        assert region_hours(home) == hours(0, 3).hours()
        client.kill()
    compute(home, hours(3, 1))
    assert region_hours(home) == hours(0, 4).hours()


@pytest.mark.parametrize(
    "start",
    [datetime(2024, 3, 30), datetime(2024, 10, 26), datetime(2023, 12, 30), datetime(2024, 2, 28)],
    ids=["spring", "autumn", "new year", "leap day"],
)
def test_every_hour_is_there_once_across_the_calendars_oddities(tmp_path, start):
    rows = observation_rows(72, start)
    home = make_home(tmp_path, start, observations=rows)
    berlin = pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    rows.with_columns(berlin).write_csv(tmp_path / "observations.csv", datetime_format="%Y-%m-%d %H:%M%:z")
    compute(home, hours(0, 72, start))
    assert region_hours(home) == hours(0, 72, start).hours()
    measured = published(home, "SELECT speed_ms FROM station_wind ORDER BY station_id, hour")
    assert measured["speed_ms"].to_list() == pytest.approx(rows["speed_ms"].to_list())
    assert published(home, "SELECT DISTINCT hours FROM turbine_daily").to_series().to_list() == [24]


def test_another_time_zone_and_locale_and_then_a_move(tmp_path):
    start = datetime(2024, 10, 26)
    rows, window = observation_rows(72, start), hours(12, 24, start)
    home, plain = (make_home(tmp_path / name, start, observations=rows) for name in ("a", "b"))
    turkish = {"TZ": "Pacific/Chatham", "LC_ALL": "tr_TR.ISO-8859-9", "PYTHONUTF8": "0"}
    run_process(*backfill(window, "--select", "region_power"), home=home, env=turkish)
    moved = Home(home.root.rename(tmp_path / "Büro's new home"))
    berlin = {"TZ": "Europe/Berlin", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0"}
    run_process(*backfill(hours(0, 72, start), "--select", "region_power"), home=moved, env=berlin)
    compute(plain, hours(0, 72, start))
    assert stored_hours(moved) == stored_hours(plain)
    assert "2024-10-26 00:00 to 2024-10-28 23:00 UTC" in run_process("status", home=moved, env=turkish).stdout
    assert not home.root.exists()


def test_a_backup_of_settings_and_snapshot_restores_the_home(tmp_path):
    home, restored = make_home(tmp_path), Home(tmp_path / "restored")
    compute(home, hours(0, 24))
    restored.root.mkdir()
    for file in (home.settings_file, home.published):
        (restored.root / file.name).write_bytes(file.read_bytes())
    for each in (home, restored):
        compute(each, hours(24, 24))
    assert stored_hours(restored) == stored_hours(home)
