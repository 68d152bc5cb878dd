"""DWD's revisions and closures, and real storms."""

import re
from datetime import date, datetime, timedelta
from zipfile import ZipFile

import numpy as np
import pytest

from tests.homes import START, hours, turbine_rows
from vkpipeline.common.times import Window
from vkpipeline.models.wind.spikes import find_spikes
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import station_rows
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

WIND = "dwd/10_minutes/wind"


@pytest.fixture
def home(tmp_path):
    write_dwd(tmp_path / "dwd", START - timedelta(days=1), hours(6, 1).start, stations=3)
    turbine_rows().write_csv(tmp_path / "turbines.csv")
    sources = {"dwd": str(tmp_path / "dwd"), "turbines": str(tmp_path / "turbines.csv"), "margin_km": 500}
    create_home(home := Home(tmp_path / "home"), START.isoformat(), {"sources": sources})
    return home


def blank(file, stamp):
    with ZipFile(file) as archive:
        (name,) = archive.namelist()
        text = re.sub(rf"({stamp}\d\d;[^;]*;)[^;]*;[^;]*;", r"\g<1>-999;-999;", archive.read(name).decode())
    with ZipFile(file, "w") as archive:
        archive.writestr(name, text)


def speed(home):
    load_history(Warehouse(home))
    sql = "SELECT max(speed_ms) FROM observations WHERE station_id = '90001' AND hour = ?"
    return Warehouse(home).query(sql, [hours(2, 1).start]).item()


def test_a_value_that_the_next_days_file_withdraws_goes(home, tmp_path):
    assert speed(home) > 0
    write_dwd(tmp_path / "dwd", START - timedelta(days=1), hours(30, 1).start, stations=3)
    blank(next(tmp_path.glob(f"{WIND}/recent/*90001*")), "2024030102")
    assert speed(home) is None


def test_the_hourly_product_fills_in_a_withdrawn_value(home, tmp_path):
    (folder := tmp_path / "dwd/hourly/wind/recent").mkdir(parents=True)
    with ZipFile(folder / "stundenwerte_FF_90001_akt.zip", "w") as archive:
        archive.writestr("produkt_ff.txt", "STATIONS_ID;MESS_DATUM;F;D\n90001;2024030103;17.5;90")
    assert speed(home) != 17.5
    blank(next(tmp_path.glob(f"{WIND}/now/*90001*")), "2024030102")
    assert speed(home) == 17.5


def test_broken_metadata_is_no_news(home, tmp_path):
    load_history(Warehouse(home))
    before = Warehouse(home).query("FROM station_periods ORDER BY ALL")
    assert (before["valid_from"].dt.year() == 1990).any()
    for file in tmp_path.glob(f"{WIND}/meta_data/*"):
        file.write_bytes(b"no zip")
    load_history(Warehouse(home))
    assert Warehouse(home).query("FROM station_periods ORDER BY ALL").equals(before)


def test_closed_stations_are_not_in_use(home, tmp_path):
    for file in tmp_path.glob(f"{WIND}/*/*Stationen.txt"):
        text = file.read_bytes().replace(b" 20240301 ", b" 20250301 ")
        text = re.sub(rb"(90001 \d{8}) \d{8}", rb"\1 20110331", text)
        file.write_bytes(re.sub(rb"(90002 \d{8}) \d{8}", rb"\1 20240630", text))
    load_history(Warehouse(home))
    stations = Warehouse(home).query("SELECT station_id, closed FROM stations ORDER BY ALL")
    assert stations.rows() == [("90002", date(2024, 7, 1)), ("90003", None)]
    assert Warehouse(home).query("SELECT count(DISTINCT station_id) FROM station_periods").item() == 3


@pytest.mark.parametrize(
    ("own_ms", "others_ms", "last_ms", "is_spike"),
    [
        (4, 4, [40, 4, 4, 4], True),
        (4, 4, [40, 40, 4, 4], True),
        (4, 4, [17, 4, 4, 4], False),
        (4, 4, [28, 22, 25, 19], False),
        (26, 4, [30, 4, 4, 4], False),
        (4, np.nan, [22, np.nan, np.nan, np.nan], False),
        (4, np.nan, [40, np.nan, np.nan, np.nan], True),
        (np.nan, np.nan, [99.9, np.nan, np.nan, np.nan], True),
    ],
    ids=["spike", "two", "squall", "storm front", "summit", "squall alone", "spike alone", "gap code"],
)
def test_a_spike_is_unlike_both_the_neighbours_and_the_past(own_ms, others_ms, last_ms, is_spike):
    speed_ms = np.array([[own_ms, *[others_ms] * 3]] * 12 + [last_ms], float)
    assert find_spikes(speed_ms, np.linspace(52, 52.6, 4), np.full(4, 13.0), 12)[-1, 0] == is_spike


def test_the_storms_of_february_2020_are_kept(tmp_path, shared_data):
    home, month = Home(tmp_path), Window(datetime(2020, 2, 1), datetime(2020, 3, 1))
    sources = {"dwd": shared_data / "dwd", "turbines": shared_data / "fleets/schleswig_holstein.csv"}
    create_home(home, "2020-02-01", {"sources": {name: str(path) for name, path in sources.items()}})
    load_history(Warehouse(home))
    rows = station_rows(Warehouse(home), month)
    assert (rows["speed_ms"] > 20).sum() > 10
    assert not rows["spike"].any()
