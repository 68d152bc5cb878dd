from datetime import datetime

import numpy as np
import polars as pl
import pytest

from tests.groups import grouped_fleet
from tests.homes import compute, hours, make_home, observation_rows, published, run
from tests.studies.test_simulate import write_era5
from vkpipeline.common.cap import Cap
from vkpipeline.common.errors import InputError
from vkpipeline.pipeline.engine.sums import StepSums
from vkpipeline.pipeline.estimate import group_minutes
from vkpipeline.pipeline.estimate.group_minutes import GroupMinutes
from vkpipeline.studies.peaks.figures import Peaks
from vkpipeline.warehouse.files.build import Warehouse

DAYS = ("--from", "2024-03-02", "--to", "2024-03-04")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return make_home(tmp_path_factory.mktemp("peaks"), turbines=grouped_fleet())


def figures(power_kw, capacity_kw, cap):
    peaks = Peaks(pl.DataFrame({"key": ["a"], "name": ["A"]}), np.array([10_000.0]), Cap.parse(cap))
    times = np.datetime64("2024-03-01", "us") + np.arange(2880).astype("timedelta64[m]")
    for day in (slice(0, 1440), slice(1440, None)):
        peaks.add(StepSums(times[day], power_kw[None, None, day], capacity_kw[None, day]))
    return peaks.table().row(0, named=True)


def printed(done):
    """The first column of figures in a printed table, by the rows' names."""
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in done.stdout.splitlines()]
    return {row[0]: row[1] for row in [*filter(None, rows)][2:]}


def test_figures_of_a_series_whose_excess_crosses_midnight():
    power_kw = np.full(2880, 6000.0)
    power_kw[1380:1440], power_kw[1440:1470], power_kw[1500:1560] = 8000, 9000, 8000
    power_kw[1470:1500] = 6500
    row = figures(power_kw, np.full(2880, 10_000.0), "70%")
    assert (row["peak_mw"], row["peak_utc"]) == (9, datetime(2024, 3, 2))
    assert [row[f"ramp_{minutes}min_mw"] for minutes in (1, 15, 60)] == [2.5, 2.5, 2]
    # 1 MWh, 1 MWh more, a quarter given back, and 1 MWh more.
    assert [row[name] for name in ("cap_mw", "above_cap_mwh", "battery_mw", "battery_mwh")] == [7, 3, 2, 2.75]


def test_a_gap_is_no_ramp():
    is_known = np.arange(2880) // 60 != 5
    row = figures(6000.0 * is_known, 10_000.0 * is_known, "5")
    assert (row["ramp_60min_mw"], row["hours"], row["above_cap_mwh"]) == (0, 47, 47)


@pytest.mark.parametrize("text", ["", "-1", "nan", "much", "170%"])
def test_a_cap_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match="cap"):
        Cap.parse(text)


def test_peaks_need_no_backfill_and_are_those_of_the_minutes(home, tmp_path):
    run("peaks", *DAYS, "--by", "grid_connection", "--cap", "30%", "-o", tmp_path / "peaks.csv", home=home)
    rows = pl.read_csv(tmp_path / "peaks.csv")
    assert rows.columns[:10] == [
        *("key", "capacity_mw", "peak_mw", "ramp_1min_mw", "ramp_15min_mw", "ramp_60min_mw"),
        *("cap_mw", "above_cap_mwh", "battery_mw", "battery_mwh"),
    ]
    assert rows["key"].to_list() == ["SEL1", "SEL2", "unknown"]
    assert "Not checked" in (tmp_path / "peaks.html").read_text()
    compute(home, hours(0, 72))
    run("minutes", *DAYS, "--group", "SEL2", "-o", tmp_path / "minutes.csv", home=home)
    minutes = pl.read_csv(tmp_path / "minutes.csv")
    assert set(minutes["turbine_id"]) == {"T3", "T4"}
    summed_kw = minutes.group_by(minutes.columns[0]).agg(pl.sum("power_kw"))["power_kw"]
    assert rows["peak_mw"][1] == pytest.approx(summed_kw.max() / 1000, abs=0.001)
    assert rows["energy_mwh"][1] == pytest.approx(summed_kw.sum() / 60_000, rel=1e-4)


def test_storage_sizes_the_same_battery_for_a_group_and_for_its_series(home, tmp_path):
    run("peaks", *DAYS, "--group", "SEL1", "--cap", "2", "-o", tmp_path / "peaks.csv", home=home)
    row, duty = pl.read_csv(tmp_path / "peaks.csv").row(0, named=True), ("--cap", "2", "--round-trip", "1")
    of_group = run("storage", *DAYS, "--group", "SEL1", *duty, home=home)
    days = list(GroupMinutes.load(Warehouse(home), hours(24, 48), "region", "SEL1").days(hours(24, 48)))
    series = [pl.DataFrame({"time": day.times, "power_kw": day.values[0, 0]}) for day in days]
    pl.concat(series).write_csv(tmp_path / "series.csv", datetime_format="%FT%TZ")
    of_file = run("storage", tmp_path / "series.csv", "--rated-kw", "6900", *duty)
    assert printed(of_file) == printed(of_group)
    assert printed(run("storage", *DAYS, "--group", "SEL1", *duty, "--seed", "1", home=home)) != printed(
        of_group
    )
    assert "no effect" in run("storage", tmp_path / "series.csv", "--step", "1", status=2).stderr
    sized = {name: float(text.replace(",", "")) / 1000 for name, text in printed(of_group).items()}
    assert sized["smallest_kwh"] == pytest.approx(row["battery_mwh"], rel=0.002)
    assert sized["smallest_kw"] == pytest.approx(row["battery_mw"], rel=0.002)
    assert sized["spilled_kwh"] + sized["charged_kwh"] == pytest.approx(row["above_cap_mwh"], rel=0.002)


def test_swings_on_a_reanalysis_keep_each_days_energy_and_ignore_the_pieces(tmp_path, monkeypatch):
    write_era5(tmp_path / "era5.nc")
    sources = {"weather": "reanalysis", "era5": str(tmp_path / "era5.nc")}
    home, window = make_home(tmp_path, settings={"sources": sources}), hours(24, 48)

    def hourly_mw(window):
        days = GroupMinutes.load(Warehouse(home), window, "region", None).days(window)
        return np.concatenate([day.values[0, 0] for day in days]).reshape(-1, 60).mean(axis=1) / 1000

    with_swings = hourly_mw(window)
    compute(home, window)
    stored = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series().to_numpy()
    assert with_swings.reshape(2, 24).sum(axis=1) == pytest.approx(
        stored.reshape(2, 24).sum(axis=1), rel=1e-3
    )
    assert np.abs(with_swings - stored).mean() > 0.03 * stored.mean()
    monkeypatch.setattr(group_minutes, "PIECE_MINUTES", 1)
    assert hourly_mw(hours(50, 7)) == pytest.approx(with_swings[26:33], rel=1e-4)


def test_storage_and_minutes_stop_alike_in_a_storm(tmp_path):
    stormy = observation_rows().with_columns(speed_ms=pl.col("speed_ms") + 12.5)
    home = make_home(tmp_path, observations=stormy)
    compute(home, hours(0, 72))
    run("minutes", *DAYS, "--group", "T0", "-o", tmp_path / "minutes.csv", home=home)
    run("storage", *DAYS, "--turbine", "T0", "-o", tmp_path / "storage.csv", home=home)
    minutes_kw = pl.read_csv(tmp_path / "minutes.csv")["power_kw"]
    storage_kw = pl.read_csv(tmp_path / "storage.csv")["turbulent_power_kw"]
    assert 0.1 < (minutes_kw < 2000).mean() < 0.9
    assert (storage_kw < 10).mean() == pytest.approx((minutes_kw < 10).mean(), abs=0.03)
