from datetime import datetime

import polars as pl
import pytest

from tests.homes import START, hours, make_home, turbine_rows
from tests.sources.reanalysis.deliveries import era5, fleet_home, save
from vkpipeline.common.errors import InputError
from vkpipeline.pipeline.gaps import late_windows
from vkpipeline.pipeline.ingest import reanalysis_store
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.pipeline.ingest.reanalysis import refresh_reanalysis
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.warehouse.files.build import Warehouse


def one_turbine(latitude=52.4, longitude=13.4):
    return turbine_rows(1).with_columns(latitude=pl.lit(latitude), longitude=pl.lit(longitude))


def speeds(home, table="reanalysis"):
    return (
        Warehouse(home)
        .query(f"SELECT DISTINCT hour, speed_ms FROM {table} ORDER BY hour")["speed_ms"]
        .to_list()
    )


@pytest.fixture
def home(tmp_path):
    save(era5(3, u100=[2, 4, 6], v100=0), tmp_path / "in" / "1.nc")
    home = fleet_home(tmp_path, one_turbine(), era5=str(tmp_path / "in"))
    refresh_reanalysis(Warehouse(home))
    return home


def test_the_four_nodes_around_a_turbine_are_loaded_once(home):
    assert Warehouse(home).query("FROM reanalysis_nodes ORDER BY ALL").rows() == [
        ("52.250N_13.250E", 52.25, 13.25),
        ("52.250N_13.500E", 52.25, 13.5),
        ("52.500N_13.250E", 52.5, 13.25),
        ("52.500N_13.500E", 52.5, 13.5),
    ]
    assert Warehouse(home).query("SELECT count(*) FROM reanalysis").item() == 12
    revision = Warehouse(home).query("SELECT revision FROM warehouse_info").item()
    assert refresh_reanalysis(Warehouse(home)).rows == {}
    assert Warehouse(home).query("SELECT revision FROM warehouse_info").item() == revision


def test_the_next_file_corrects_the_last_hour_and_only_that_is_computed_again(home, tmp_path):
    (step,) = (step for step in hourly_steps(home) if step.name == "reanalysis_wind")
    step.run(Warehouse(home), hours(0, 3))
    assert speeds(home, "reanalysis_wind") == [3, 5, 6]
    save(era5(1, hours(3, 1).start, expver="0005", u100=10, v100=0), tmp_path / "in" / "2.nc")
    refresh_reanalysis(Warehouse(home))
    assert speeds(home) == [3, 5, 8, 10]
    flags = Warehouse(home).query("SELECT DISTINCT hour, provisional FROM reanalysis ORDER BY hour")[
        "provisional"
    ]
    assert flags.to_list() == [False, False, True, True]
    assert late_windows(Warehouse(home), [step], hours(9, 1).start) == [hours(2, 2)]


def test_the_table_follows_files_that_shrink_or_go(home, tmp_path):
    later = save(era5(24, hours(3, 1).start, u100=10, v100=0), tmp_path / "in" / "2.nc")
    refresh_reanalysis(Warehouse(home))
    save(era5(1, hours(3, 1).start, u100=12, v100=0), later)
    refresh_reanalysis(Warehouse(home))
    assert speeds(home) == [3, 5, 9, 12]
    later.unlink()
    refresh_reanalysis(Warehouse(home))
    assert speeds(home) == [3, 5, 6]
    assert Warehouse(home).query("SELECT count(*) FROM hour_log WHERE table_name = 'reanalysis'").item() == 3


def test_a_moved_fleet_gets_its_own_nodes(home, tmp_path):
    one_turbine(53.1, 14.1).write_csv(tmp_path / "turbines.csv")
    refresh_fleet(Warehouse(home))
    refresh_reanalysis(Warehouse(home))
    assert Warehouse(home).query("SELECT min(node_id), count(*) FROM reanalysis").row(0) == (
        "53.000N_14.000E",
        12,
    )


def test_chunks_leave_no_seams_and_a_broken_run_is_finished_by_the_next(tmp_path, monkeypatch):
    file = save(era5(21, step_hours=3, u10=range(0, 63, 3), v10=0), tmp_path / "a.nc")
    home, hour_means = fleet_home(tmp_path, era5=str(file)), reanalysis_store.hour_means

    def first_day_only(delivery, keys, window):
        if window.start > START:
            raise KeyboardInterrupt
        return hour_means(delivery, keys, window)

    monkeypatch.setattr(reanalysis_store, "CHUNK_ROWS", 1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(reanalysis_store, "hour_means", first_day_only)
        refresh_reanalysis(Warehouse(home))
    assert 0 < len(speeds(home)) < 60
    refresh_reanalysis(Warehouse(home))
    assert speeds(home) == [hour + 0.5 for hour in range(60)] + [60]


def test_init_checks_the_files_and_takes_its_start_from_them(tmp_path, caplog):
    file = str(save(era5(), tmp_path / "a.nc"))
    with pytest.raises(InputError, match="turbine T0 lies 389 km from the nearest grid node"):
        fleet_home(tmp_path, one_turbine(48.0, 13.5), era5=file)
    with pytest.raises(InputError, match="is after the --era5 data"):
        fleet_home(tmp_path, start=datetime(2024, 4, 1), era5=file)
    with pytest.raises(InputError, match="lacks v10"):
        fleet_home(tmp_path, era5=str(save(era5(u10=1), tmp_path / "b.nc")))
    with pytest.raises(InputError, match=r"--era5 PATH.*CDSAPI_KEY"):
        fleet_home(tmp_path)
    assert not (tmp_path / "home").exists()
    assert fleet_home(tmp_path, one_turbine(50.5, 13.5), start=None, era5=file).settings.start == START
    assert "turbine T0 lies 111 km" in caplog.text


def test_a_home_on_stations_alone_has_no_reanalysis_step(tmp_path):
    assert "reanalysis_wind" not in [step.name for step in hourly_steps(make_home(tmp_path))]
