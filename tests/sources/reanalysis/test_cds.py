import logging
from datetime import datetime

import numpy as np
import pytest

from tests.homes import hours, make_home
from tests.sources.reanalysis.cds_server import KEY, serve_cds
from tests.sources.reanalysis.deliveries import fleet_home
from vkpipeline.common.errors import InputError, SourceError, VkpipelineError
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.ingest import reanalysis
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.reanalysis import refresh_reanalysis
from vkpipeline.sources.reanalysis import downloads
from vkpipeline.sources.reanalysis.area import Area
from vkpipeline.sources.reanalysis.credentials import Credentials, find_credentials
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow


@pytest.fixture
def set_date(monkeypatch):
    def set_date(month, day):
        monkeypatch.setattr(reanalysis, "utc_now", lambda: datetime(2024, month, day))

    set_date(4, 15)
    return set_date


@pytest.fixture
def cds(tmp_path, monkeypatch, set_date):
    monkeypatch.setattr(downloads, "FIRST_POLL_S", 0.01)
    monkeypatch.setattr(reanalysis, "SHORT_WAIT_S", 0)
    with serve_cds(tmp_path / "server") as server:
        monkeypatch.setenv("CDSAPI_URL", f"{server.url}/api")
        monkeypatch.setenv("CDSAPI_KEY", KEY)
        yield server


@pytest.fixture
def home(tmp_path, cds):
    return fleet_home(tmp_path)


def summary(home):
    return (
        Warehouse(home)
        .query("SELECT count(DISTINCT hour), max(speed_ms), bool_or(provisional) FROM reanalysis")
        .row(0)
    )


def test_months_are_fetched_once_and_again_while_incomplete_or_provisional(home, cds, set_date):
    cds.expver, cds.queued_polls = "0005", 2
    refresh_reanalysis(Warehouse(home))
    refresh_reanalysis(Warehouse(home))
    assert cds.months == ["2024-03", "2024-04"]
    assert cds.jobs[0]["area"] == [53.25, 12.75, 52.0, 14.25]
    assert summary(home) == ((31 + 10) * 24, 8, True)
    set_date(4, 16)
    refresh_reanalysis(Warehouse(home))
    assert cds.months[2:] == ["2024-04"]
    assert summary(home) == ((31 + 11) * 24, 8, True)
    cds.expver, cds.speed_ms = "0001", 7
    for month in (7, 9):
        set_date(month, 1)
        refresh_reanalysis(Warehouse(home), until=datetime(2024, 4, 20))
    assert cds.months[3:] == ["2024-03", "2024-04"]
    assert summary(home) == ((31 + 30) * 24, 7, False)
    assert {KEY in headers for path, headers in cds.requests if path == "/download"} == {False}


def test_a_queued_job_is_left_and_taken_up_by_the_next_run(home, cds):
    cds.status = "accepted"
    for _ in range(2):
        assert refresh_reanalysis(Warehouse(home), wait=False).rows == {}
    cds.status = "successful"
    refresh_reanalysis(Warehouse(home), since=datetime(2024, 2, 10))
    assert cds.months == ["2024-03", "2024-02", "2024-04"]
    assert summary(home)[0] == (29 + 31 + 10) * 24


def test_an_expired_job_is_asked_for_again(home, cds):
    cds.status = "accepted"
    refresh_reanalysis(Warehouse(home), wait=False)
    cds.jobs.clear()
    cds.status = "successful"
    refresh_reanalysis(Warehouse(home))
    assert cds.months == ["2024-03", "2024-04"]


@pytest.mark.parametrize(
    ("fault", "value", "kind", "message"),
    [
        ("refusal", 401, InputError, "key was refused.*CDSAPI_KEY"),
        ("refusal", 403, InputError, "licences not accepted.*Accept the licence"),
        ("refusal", 400, SourceError, "400 Bad Request.*licences not accepted"),
        ("status", "rejected", SourceError, "2024-03.*rejected.*queue is full"),
        ("status", "failed", SourceError, "2024-03.*failed.*no tape"),
        ("status", "dismissed", SourceError, "dismissed"),
        ("content", b"<html>Back soon</html>", SourceError, "the download is neither NetCDF nor GRIB"),
    ],
)
def test_a_failure_is_explained_without_the_key_and_the_next_run_recovers(
    home, cds, fault, value, kind, message
):
    healthy = getattr(cds, fault)
    setattr(cds, fault, value)
    with pytest.raises(kind, match=message) as caught:
        refresh_reanalysis(Warehouse(home))
    assert KEY not in str(caught.value)
    assert not list(home.cache.rglob("*.nc"))
    setattr(cds, fault, healthy)
    assert refresh_reanalysis(Warehouse(home)).rows["reanalysis"] > 0


def test_a_failed_update_only_warns_and_keeps_the_month(home, cds, set_date):
    refresh_reanalysis(Warehouse(home))
    set_date(4, 17)
    cds.content = b"broken"
    assert "2024-04" in str(*refresh_reanalysis(Warehouse(home)).findings)
    assert summary(home)[0] == (31 + 10) * 24


def test_a_home_on_stations_runs_on_without_a_key_or_with_a_bad_one(tmp_path, cds, monkeypatch):
    home = make_home(tmp_path, settings={"sources": {"cds": True}})
    refresh_fleet(Warehouse(home))
    monkeypatch.delenv("CDSAPI_KEY")
    assert (refresh_reanalysis(Warehouse(home)).findings, cds.requests) == ([], [])
    monkeypatch.setenv("CDSAPI_KEY", "wrong")
    assert "key was refused" in str(*refresh_reanalysis(Warehouse(home)).findings)


def test_runs_through_dagster_leave_the_key_nowhere(home, cds, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    with runner_for(home) as runner:
        cds.status = "failed"
        with pytest.raises(VkpipelineError, match="no tape for <key>"):
            runner.materialize(["reanalysis"], publish=False)
        cds.status = "successful"
        runner.materialize(["reanalysis"], hours(0, 2), publish=False)
        assert cds.months == ["2024-03", "2024-03"]
        runs = runner.instance.get_runs()
        recorded = repr([(run, runner.instance.all_logs(run.run_id)) for run in runs])
    assert "no tape" in recorded
    tables = Warehouse(home).query("SELECT table_name FROM duckdb_tables()")["table_name"]
    cells = repr([Warehouse(home).query(f"FROM {table}").rows() for table in tables])
    assert KEY not in recorded + cells + caplog.text + "".join(capfd.readouterr())
    assert not [file for file in home.root.rglob("*") if file.is_file() and KEY.encode() in file.read_bytes()]


def test_credentials_come_from_the_environment_before_the_file(tmp_path, monkeypatch):
    assert find_credentials() is None
    (tmp_path / "cdsapirc").write_text("url: http://127.0.0.1:1/api/\r\nkey: 'abc'\r\n", encoding="utf-8-sig")
    assert find_credentials() == Credentials("http://127.0.0.1:1/api", "abc")
    monkeypatch.setenv("CDSAPI_KEY", KEY)
    assert find_credentials().key == KEY
    assert KEY not in repr(find_credentials())
    monkeypatch.setenv("CDSAPI_KEY", "1234:abc")
    with pytest.raises(InputError, match="UID:KEY"):
        find_credentials()


@pytest.mark.parametrize(
    ("latitude", "longitude", "expected"),
    [
        ([52.4], [-0.94], (52.75, -1.25, 52.0, -0.5)),
        ([-16.9, -17.1], [179.9, -179.9], (-16.5, 179.5, -17.5, 180.5)),
        ([-17.0], [-179.9], (-16.75, 179.75, -17.25, 180.5)),
    ],
)
def test_the_area_is_snapped_outwards_and_takes_the_short_way_round(latitude, longitude, expected):
    area = Area.around(np.array(latitude), np.array(longitude))
    assert area.widened() == expected
    assert area.widened().holds(area)
    assert not area.holds(area.widened())


def test_a_lost_cache_takes_no_stored_hour_away(home, cds, set_date):
    set_date(6, 15)
    refresh_reanalysis(Warehouse(home))
    before = Warehouse(home).query("FROM reanalysis ORDER BY ALL")
    for file in (home.cache / "era5").glob("2024-0[45].*"):
        file.unlink()
    cds.queued_polls = 99
    refresh_reanalysis(Warehouse(home), wait=False)
    assert Warehouse(home).query("FROM reanalysis ORDER BY ALL").equals(before)
