"""One wrong date in a rolling file must erase nothing."""

from datetime import datetime, timedelta
from zipfile import ZipFile

import polars as pl
import pytest

from tests.homes import START, compute, hours, make_home, observation_rows, turbine_rows, write_inputs
from vkpipeline.common.times import HOUR
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.home import Home
from vkpipeline.sources.strays import main_span
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

ALL = observation_rows(240)


def loaded(home, table="observations"):
    load_history(Warehouse(home))
    return Warehouse(home).query(f"FROM {table} ORDER BY ALL")


def rows_at(times):
    return pl.DataFrame({"time": times, "station_id": "A", "speed_ms": 4.2, "direction_deg": 250.0})


@pytest.mark.parametrize(
    ("stray", "added", "warning"),
    [
        ([datetime(2000, 1, 1)], 0, "2000-01-01 00:00 lies far from the others"),
        ([datetime(2204, 3, 10)], 0, "2204-03-10 00:00 lies far from the others"),
        ([START - timedelta(days=20)], 1, "216 stored hours in between stay"),
        (hours(0, 30, datetime(2000, 1, 1)).hours(), 30, "216 stored hours in between stay"),
    ],
    ids=["a restart", "the year", "the month", "a day after a restart"],
)
def test_the_hours_before_a_rolling_file_stay(tmp_path, caplog, stray, added, warning):
    home = make_home(tmp_path, observations=ALL)
    before = loaded(home)
    # The row stays in the file while that rolls on.
    for first in (216, 220):
        write_inputs(
            tmp_path, observations=ALL.filter(pl.col("time") >= START + first * HOUR).vstack(rows_at(stray))
        )
        after = loaded(home)
        assert len(after) == len(before) + added and after.filter(pl.col("hour") >= START).equals(before)
    assert warning in caplog.text


def test_a_file_that_has_not_rolled_on_still_withdraws_a_long_gap(tmp_path):
    home = make_home(tmp_path, observations=ALL)
    loaded(home)
    write_inputs(
        tmp_path, observations=ALL.filter(~pl.col("time").is_between(START + HOUR, START + 200 * HOUR))
    )
    assert loaded(home)["hour"].n_unique() == 40


@pytest.mark.parametrize(
    ("offsets", "expected"),
    [([0], (0, 1)), ([-30, 0], (0, 1)), (range(0, 60, 6), (0, 55)), ([*range(24), 500], (0, 24))],
)
def test_the_span_of_a_file(offsets, expected):
    assert main_span(pl.Series([START + offset * HOUR for offset in offsets])) == hours(*expected)


def test_a_stray_stamp_in_a_file_of_dwd_erases_nothing(tmp_path):
    write_dwd(tmp_path / "dwd", START - timedelta(days=30), START + 6 * HOUR, stations=1)
    turbine_rows().write_csv(tmp_path / "turbines.csv")
    sources = {"dwd": str(tmp_path / "dwd"), "turbines": str(tmp_path / "turbines.csv"), "margin_km": 500}
    create_home(home := Home(tmp_path / "home"), START.isoformat(), {"sources": sources})
    before = loaded(home)
    write_dwd(tmp_path / "dwd", START - timedelta(days=2), START + 6 * HOUR, stations=1)
    (file,) = tmp_path.glob("dwd/10_minutes/wind/recent/*.zip")
    with ZipFile(file) as archive:
        text = archive.read(name := archive.namelist()[0])
    with ZipFile(file, "w") as archive:
        archive.writestr(name, text + b"90001;202401011200;3;4.0;250;eor\r\n")
    assert loaded(home).equals(before)


def test_a_stray_time_in_a_model_file_keeps_the_hours_that_the_export_has_cut_off(tmp_path):
    def write(times):
        rows_at(times).with_columns(issued_at=START).write_csv(tmp_path / "model.csv")

    write(hours(0, 60).hours())
    home = make_home(tmp_path, settings={"sources": {"weather_model": str(tmp_path / "model.csv")}})
    before = loaded(home, "model_hours")
    write([datetime(2000, 1, 1), *hours(30, 30).hours()])
    assert loaded(home, "model_hours").equals(before)


@pytest.mark.parametrize("mistyped", [1, 12])
def test_a_mistyped_year_of_prices_costs_no_more_than_its_rows(tmp_path, mistyped):
    def write(count):
        times = [
            time.replace(year=2204) if index < count else time
            for index, time in enumerate(hours(0, 48).hours())
        ]
        pl.DataFrame({"time": times, "price_eur_mwh": 50}).write_csv(tmp_path / "prices.csv")

    write(0)
    home = make_home(tmp_path, settings={"generation": {"prices": str(tmp_path / "prices.csv")}})
    for count in (mistyped, 0):
        write(count)
        compute(home, hours(0, 48))
        entries = Warehouse(home).query("FROM hour_log WHERE table_name = 'prices'")
        assert len(entries) == len(loaded(home, "prices")) == 48 - count
