import numpy as np
import polars as pl
import pytest

from tests.homes import START, compute, hours, make_home, observation_rows, published, turbine_rows
from vkpipeline.common.times import HOUR
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.pipeline.grids import to_rows
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.row_order import BAND_TURBINES, band_old_hours
from vkpipeline.warehouse.tables.estimates import TURBINE_POWER
from vkpipeline.warehouse.write import BULK_ROWS, insert

TABLES = ("turbine_wind", "hub_wind", "turbine_power")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Bands of two turbines and blocks of eight hours, of which the first begins at the start."""
    monkeypatch.setattr("vkpipeline.warehouse.files.row_order.BAND_TURBINES", 2)
    monkeypatch.setattr("vkpipeline.warehouse.files.row_order.MOST_BLOCK_HOURS", 8)
    return make_home(tmp_path, turbines=turbine_rows(5), observations=observation_rows(24))


def stored(home, table):
    return published(home, f"FROM {table} ORDER BY rowid")


def test_each_value_stays_with_its_turbine_and_hour(monkeypatch):
    monkeypatch.setattr("vkpipeline.pipeline.grids.BAND_TURBINES", 2)
    values = np.array([[10, 11], [20, np.nan], [30, 31]])
    rows = to_rows({"hour": np.arange(2)}, pl.Series(["a", "b", "c"]), {"one": values, "two": -values})
    assert rows.rows() == [
        (0, "a", 10, -10),
        (0, "b", 20, -20),
        (1, "a", 11, -11),
        (0, "c", 30, -30),
        (1, "c", 31, -31),
    ]


def test_a_cycle_puts_one_old_block_in_bands_and_changes_no_row(home):
    compute(home, hours(0, 20))
    before, log = {table: stored(home, table) for table in TABLES}, published(home, "FROM hour_log")
    compute(home, hours(19, 1), scope=Scope.NEWS)
    for table in TABLES:
        assert stored(home, table).sort(pl.all()).equals(before[table].sort(pl.all()))
        newest = stored(home, table).filter(pl.col("hour") >= START + 16 * HOUR)
        assert newest["turbine_id"].to_list() == ["T0", "T1"] * 4 + ["T2", "T3"] * 4 + ["T4"] * 4
        assert stored(home, table).head(16 * 5).equals(before[table].head(16 * 5))
    assert published(home, "FROM hour_log").equals(log)


def test_each_block_is_moved_once_and_only_when_it_has_settled(home):
    compute(home, hours(0, 24))
    moved = [band_old_hours(Warehouse(home), TURBINE_POWER, START + (48 + 23) * HOUR) for _ in range(3)]
    assert moved == [hours(8, 8), hours(0, 8), None]


def test_backfilled_hours_stay_where_they_are(home, monkeypatch):
    monkeypatch.setattr("vkpipeline.pipeline.grids.BAND_TURBINES", 2)
    compute(home, hours(0, 12), hours(12, 12))
    assert band_old_hours(Warehouse(home), TURBINE_POWER, START + 999 * HOUR) is None


def test_bulk_rows_arrive_whole_and_later_ones_may_use_any_compression(home):
    rows = pl.select(hour=START, turbine_id=(pl.int_range(BULK_ROWS) // 999).cast(pl.String), power_kw=1.0)
    with Warehouse(home).writing() as connection:
        insert(connection, "turbine_power", rows)
        sql = "SELECT count(*), current_setting('disabled_compression_methods') FROM turbine_power"
        assert connection.execute(sql).fetchall() == [(BULK_ROWS, "")]


def test_the_daily_marts_keep_the_days_of_a_band_together(tmp_path):
    home = make_home(tmp_path, turbines=turbine_rows(BAND_TURBINES + 3), observations=observation_rows(26))
    compute(home, hours(0, 26))
    for mart in ("turbine_daily", "turbine_energy"):
        assert stored(home, mart)["day"].rle().struct["len"].to_list() == [BAND_TURBINES] * 2 + [3] * 2
