"""A weather model from a folder of files that are issued again, split and rolled out."""

import polars as pl
import pytest

from tests.homes import START, hours, make_home, station_rows, write_inputs
from vkpipeline.common.times import HOUR
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow


class Folder:
    def __init__(self, root):
        self.root = root
        (root / "runs").mkdir()
        self.write("first", "A", issued=-100)
        self.home = make_home(root, settings={"sources": {"weather_model": str(root / "runs")}})

    def write(self, name, places, speeds=(6, 6, 6, 6), issued=0, **columns):
        rows = {
            "issued_at": START + issued * HOUR,
            "time": hours(issued, len(speeds)).hours(),
            "speed_ms": speeds,
        }
        frame = pl.DataFrame(rows | columns).join(pl.DataFrame({"station_id": list(places)}), how="cross")
        frame.write_csv(self.root / "runs" / f"{name}.csv")

    def stored(self, sql):
        load_history(Warehouse(self.home))
        return Warehouse(self.home).query(sql).rows()

    def counts(self):
        return self.stored(
            f"SELECT station_id, count(*) FROM model_wind WHERE issued_at = '{START}' GROUP BY 1 ORDER BY 1"
        )


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.mark.parametrize("name", ["run", "run_corrected"])
def test_a_run_that_is_issued_again_loses_its_withdrawn_places_and_hours(folder, name):
    folder.write("run", "AB")
    assert folder.counts() == [("A", 4), ("B", 4)]
    (folder.root / "runs/run.csv").unlink()
    folder.write(name, "A", (7, 7, None, None))
    assert folder.counts() == [("A", 2)]
    assert folder.stored("SELECT station_id FROM model_points") == [("A",)]
    assert folder.stored(f"SELECT station_id, speed_ms FROM model_hours WHERE hour >= '{START}'") == [
        ("A", 7)
    ]


def test_a_level_that_comes_later_joins_the_other(folder):
    folder.write("high", "A", (9, 9), height_m=100)
    folder.counts()
    folder.write("low", "A", (4, 4), height_m=10)
    sql = f"SELECT DISTINCT height_m, speed_ms, speed_10m_ms FROM model_wind WHERE issued_at = '{START}'"
    assert folder.stored(sql) == [(100, 9, 4)]


def test_a_place_whose_own_file_has_rolled_on_stays_in_the_run(folder):
    folder.write("a", "A")
    folder.counts()
    folder.write("a", "A", issued=6)
    folder.write("b", "B")
    assert folder.counts() == [("A", 4), ("B", 4)]


def test_a_place_follows_its_newest_run_or_its_station(folder):
    folder.write("old", "P", latitude=52.0, longitude=13.0)
    folder.write("new", "P", issued=6, latitude=52.5, longitude=13.0)
    folder.counts()
    folder.write("old", "P", (5, 5), latitude=52.0, longitude=13.0)
    write_inputs(folder.root, stations=station_rows().with_columns(pl.col("latitude") + 0.25))
    found = folder.stored("SELECT station_id, round(latitude, 2) FROM model_points ORDER BY 1")
    assert found == [("A", 52.35), ("P", 52.5)]
