"""Sources that leave the settings, or are replaced by others."""

import re
from datetime import timedelta

import polars as pl
import pytest

from tests.homes import START, catch_up, compute, hours, make_home, published, write_inputs
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

WINDOW = hours(0, 6)
POWER = "FROM region_power ORDER BY hour"


def changed(home, **keys):
    """The home with these keys set, or with None taken out."""
    text = home.settings_file.read_text()
    for key, value in keys.items():
        line = f"# {key} = " if value is None else f'{key} = "{value}"'
        text, count = re.subn(rf"(?m)^(# )?{key} = .*", line, text)
        assert count == 1, key
    home.settings_file.write_text(text)
    return Home(home.root)


def write_run(file, place, first=0):
    rows = {
        "issued_at": hours(first, 1).start,
        "time": hours(first, 8).hours(),
        "station_id": place,
        "speed_ms": 12,
    }
    pl.DataFrame(rows | {"latitude": 52.5, "longitude": 13.5, "height_m": 100}).write_csv(file)
    return str(file)


def places(home):
    load_history(Warehouse(home))
    sql = "SELECT station_id FROM model_wind UNION SELECT station_id FROM model_points ORDER BY 1"
    return Warehouse(home).query(sql).to_series().to_list()


def test_a_removed_weather_model_stops_acting_and_its_archive_comes_back_with_it(tmp_path, caplog):
    model = write_run(tmp_path / "model.csv", "P")
    home = make_home(tmp_path, settings={"sources": {"weather": "merged", "weather_model": model}})
    fresh = make_home(tmp_path / "fresh", settings={"sources": {"weather": "merged"}})
    for one in (home, fresh):
        compute(one, WINDOW)
    with_model = published(home, POWER)
    assert not with_model.equals(published(fresh, POWER))

    catch_up(home := changed(home, weather_model=None), WINDOW.end)
    assert published(home, POWER).equals(published(fresh, POWER))
    assert "They are kept in set_aside.model_wind_" in caplog.text

    # The file has rolled on meanwhile, so only the archive has the first run.
    write_run(tmp_path / "model.csv", "P", first=48)
    catch_up(home := changed(home, weather_model=model), WINDOW.end)
    assert published(home, POWER).equals(with_model)
    assert published(home, "FROM duckdb_tables() WHERE schema_name = 'set_aside'").is_empty()


@pytest.mark.parametrize(("is_moved", "expected"), [(False, ["Q"]), (True, ["P", "Q"])])
def test_another_model_file_is_another_source_unless_the_first_has_moved(tmp_path, is_moved, expected):
    home = make_home(tmp_path, settings={"sources": {"weather_model": write_run(tmp_path / "a.csv", "P")}})
    assert places(home) == ["P"]
    if is_moved:
        (tmp_path / "a.csv").unlink()
    assert places(changed(home, weather_model=write_run(tmp_path / "b.csv", "Q", first=12))) == expected


def test_removed_market_files_leave_no_rows_and_no_complaint(tmp_path):
    (series := tmp_path / "series.csv").write_text("time,power_mw,price_eur_mwh\n2024-03-01T00:00Z,3,-50\n")
    keys = ("file", "day_ahead", "prices")
    home = make_home(tmp_path, settings={"generation": dict.fromkeys(keys, str(series))})
    counts = "SELECT " + ", ".join(
        f"(SELECT count(*) FROM {name})" for name in ("measured_generation", *keys[1:])
    )
    load_history(Warehouse(home))
    load_market(Warehouse(home))
    series.unlink()
    compute(home, WINDOW)
    assert published(home, counts).row(0) == (1, 1, 1) and "Not delivered" in dict(describe(home))
    catch_up(home := changed(home, **dict.fromkeys(keys)), WINDOW.end)
    assert published(home, counts).row(0) == (0, 0, 0) and "Not delivered" not in dict(describe(home))
    assert published(home, "SELECT count(value_eur) FROM turbine_energy").item() == 0


def test_own_stations_give_way_to_dwds_and_return(tmp_path):
    home = make_home(tmp_path)
    compute(home, WINDOW)
    own = published(home, POWER)
    write_dwd(tmp_path / "dwd", START - timedelta(days=1), WINDOW.end, stations=8)
    catch_up(home := changed(home, stations=None, observations=None, dwd=tmp_path / "dwd"), WINDOW.end)
    assert all(name.startswith("9000") for name in published(home, "FROM station_wind")["station_id"])
    files = write_inputs(tmp_path)
    catch_up(
        home := changed(home, stations=files["stations"], observations=files["observations"], dwd=None),
        WINDOW.end,
    )
    assert published(home, POWER).equals(own)
