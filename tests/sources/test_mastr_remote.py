import zipfile
from datetime import timedelta

import pytest

from tests.homes import published
from tests.loopback import serve
from vkpipeline.common.errors import SourceError
from vkpipeline.common.times import utc_now
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.settings.home import Home
from vkpipeline.sources.mastr import cache, read_registry, remote
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish

NEWEST = "Gesamtdatenexport_20240301_24.1.zip"


@pytest.fixture
def server(tmp_path):
    write_registry(tmp_path / "site" / "Gesamtdatenexport_20231231_23.2.zip", turbines=5)
    write_registry(tmp_path / "site" / NEWEST, turbines=40)
    with serve(tmp_path / "site") as running:
        yield running


@pytest.fixture
def count_operating(server, tmp_path, monkeypatch):
    def count(days_later=0.0):
        monkeypatch.setattr(cache, "utc_now", lambda: utc_now() + timedelta(days=days_later))
        turbines, _, _ = read_registry(server.url, "brandenburg", tmp_path / "cache")
        return turbines["decommissioned"].null_count()

    return count


def test_only_the_wind_members_of_the_newest_export_are_fetched(server, count_operating):
    assert count_operating() == 40
    with zipfile.ZipFile(server.folder / NEWEST) as archive:
        first, last = (
            archive.getinfo(name).header_offset for name in ("EinheitenSolar_1.xml", "Katalogwerte.xml")
        )
    for request in server.requests[1:]:
        start, end = map(int, request.headers["range"].removeprefix("bytes=").split("-"))
        # The search for the directory may graze the member's end.
        assert end < first or start >= last - 1024
    assert len(server.requests) <= 6
    assert server.bytes_sent < (last - first) / 50


def test_zip64_in_many_ranges(server, count_operating, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 100)
        write_registry(server.folder / NEWEST, turbines=450)
    assert b"PK\x06\x06" in (server.folder / NEWEST).read_bytes()[-200:]
    monkeypatch.setattr(remote, "RANGE_BYTES", 500)
    assert count_operating() == 450


def test_server_is_asked_once_a_week(server, count_operating):
    count_operating()
    write_registry(server.folder / NEWEST, turbines=50)
    server.requests.clear()
    assert (count_operating(6), server.requests) == (40, [])
    assert count_operating(6.9) == 50


@pytest.mark.parametrize("fault", [404, "html", "empty", "no-range", "shrunk", "damaged"])
def test_failed_refresh_keeps_the_fleet_and_waits_a_day(server, count_operating, caplog, fault):
    count_operating()
    export = server.folder / NEWEST
    if fault == "shrunk":
        write_registry(export, turbines=2)
    elif fault == "damaged":
        content = export.read_bytes()
        export.write_bytes(content[:500] + bytes(50) + content[550:])
    else:
        server.fail(".zip", fault)
    assert count_operating(7) == 40
    assert "earlier download stays in use" in caplog.text
    server.heal()
    write_registry(export, turbines=50)
    assert (count_operating(7.5), count_operating(8.1)) == (40, 50)


@pytest.mark.parametrize(
    ("ending", "fault", "message"),
    [(".zip", "no-range", "not served in ranges"), ("/", "html", "links to no")],
)
def test_failed_first_download_is_explained(server, count_operating, tmp_path, ending, fault, message):
    server.fail(ending, fault)
    with pytest.raises(SourceError, match=message):
        count_operating()
    assert not (tmp_path / "cache").exists()


def test_the_published_warehouse_holds_neither_password_nor_token(server, tmp_path):
    url = server.url.replace("//", "//user:made-up-password@") + f"{NEWEST}?sig=made-up-token"
    create_home(home := Home(tmp_path / "home"), "2024-03-01", {"sources": {"mastr": url}})
    refresh_fleet(Warehouse(home))
    publish(Warehouse(home))
    paths = " ".join(published(home, "FROM source_files")["path"])
    assert server.url + NEWEST in paths and "made-up" not in paths


def test_an_export_that_is_overwritten_in_its_folder_is_read_again(tmp_path):
    (folder := tmp_path / "export").mkdir()
    create_home(home := Home(tmp_path / "home"), "2024-03-01", {"sources": {"mastr": str(folder)}})
    for count in (5, 8):
        write_registry(tmp_path / NEWEST, turbines=count)
        (folder / NEWEST).write_bytes((tmp_path / NEWEST).read_bytes())
        refresh_fleet(Warehouse(home), only_if_changed=True)
        assert Warehouse(home).query("FROM turbines")["decommissioned"].null_count() == count
