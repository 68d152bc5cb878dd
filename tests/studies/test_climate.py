from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import vkpipeline as vk
from tests.homes import make_home, published, run, station_rows, turbine_rows, write_inputs
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import utc_now
from vkpipeline.studies.climate.site_yield import yield_in_home
from vkpipeline.studies.climate.wind_index import monthly_index, refresh_wind_index, renew_wind_index
from vkpipeline.studies.fleets import standing
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

TIME = pl.col("time")


def wind(first=2018, end=datetime(2024, 4, 1)):
    """Synthetic: every day has the same wind, from the west."""
    times = pl.datetime_range(datetime(first, 1, 1), end, "1h", closed="left", eager=True).to_frame("time")
    return times.with_columns(speed_ms=4 + 2 * (TIME.dt.hour() * np.pi / 12).sin(), direction_deg=270)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """March 2024 is a tenth windier. A stormy second station opens in 2024."""
    march = datetime(2024, 3, 1) <= TIME
    old = wind().with_columns(
        pl.col("speed_ms") * pl.when(march).then(1.1).otherwise(1), station_id=pl.lit("A")
    )
    new = wind(2024).with_columns(pl.col("speed_ms") + 2, station_id=pl.lit("B"))
    frames = {"stations": station_rows().head(2), "observations": pl.concat([old, new])}
    settings = {"method": {"exposure": False, "screen_stations": False}}
    return make_home(tmp_path_factory.mktemp("climate"), datetime(2024, 2, 1), settings, **frames)


def test_the_index_tells_a_windy_month_and_ignores_a_new_station(home):
    assert not renew_wind_index(Warehouse(home)).rows
    assert "2024-03" in run("wind-index", home=home).stdout
    assert renew_wind_index(Warehouse(home)).rows == {"wind_index": 61}
    months = {row["month"]: row for row in monthly_index(Warehouse(home)).to_dicts()}
    assert months["2024-02"]["index_pct"] == pytest.approx(100, abs=1)
    assert 115 < months["2024-03"]["index_pct"] < 135
    assert (months["2024-03"]["years"], months["2024-03"]["hours"]) == (6, 743)
    assert published(home, "SELECT EXISTS (FROM wind_index), EXISTS (FROM turbine_power)").row(0) == (
        True,
        False,
    )


def test_the_index_is_refused_with_fewer_than_five_years(home):
    with pytest.raises(InputError, match="5 earlier years, and this home has 4"):
        refresh_wind_index(Warehouse(home), date(2022, 6, 1))


def test_a_yield_in_a_home_is_shaded_by_its_turbines_and_its_losses_add_up(home):
    first = turbine_rows().head(1)
    new = pl.concat(
        first.with_columns(pl.col("longitude") + shift, turbine_id=pl.lit(name))
        for name, shift in (("behind", 0.005), ("before", -0.005))
    )
    result = yield_in_home(Warehouse(home), new)
    before, behind = result.turbines.to_dicts()
    assert before["wakes_loss_mwh"] == 0 < behind["wakes_loss_mwh"]
    losses = sum(value for name, value in behind.items() if name.endswith("_loss_mwh"))
    assert behind["gross_mwh"] - losses == pytest.approx(behind["p50_mwh"], abs=0.01)
    assert before["availability_loss_mwh"] == pytest.approx(0.08 * before["gross_mwh"], rel=1e-3)
    assert behind["p90_mwh"] == pytest.approx(0.776 * behind["p50_mwh"], rel=0.01)
    assert (behind["years"], result.by_year["year"].to_list()) == (6.2, list(range(2018, 2024)))
    assert result.rose.sum(axis=1).argmax() == 12


def test_a_second_windy_winter_does_not_tilt_the_yield_nor_do_dates_matter():
    turbine = turbine_rows().head(1)
    longer = wind(2023).with_columns(pl.col("speed_ms") + 3 * (TIME.dt.month() <= 3))
    planned = turbine.with_columns(status=pl.lit("planned"), commissioned=date(2030, 1, 1))
    one_year = vk.site_yield(turbine, longer.head(8760))["p50_mwh"].item()
    assert vk.site_yield(planned, longer)["p50_mwh"].item() == pytest.approx(one_year, rel=0.005)


def test_a_yield_from_part_of_a_year_is_refused():
    with pytest.raises(InputError, match="under 10 days of Nov, Dec"):
        vk.site_yield(turbine_rows(), wind(2023, datetime(2023, 11, 3)))


def test_kelmarshs_yield_is_near_its_measured_year_and_needs_no_home(shared_data, tmp_path):
    folder, output = shared_data / "kelmarsh", tmp_path / "yield.csv"
    done = run(
        "--home",
        tmp_path / "none",
        "yield",
        folder / "turbines.csv",
        "--era5",
        folder / "era5.csv",
        "-o",
        output,
    )
    measured_mwh = pl.read_csv(folder / "power.csv")["power_kw"].mean() * 6 * 8.76
    assert pl.read_csv(output)["p50_mwh"].sum() == pytest.approx(measured_mwh, rel=0.07)
    for text in (done.stdout, output.with_suffix(".html").read_text()):
        assert "rests on 1.0 years" in text and "no bankable assessment" in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["yield.csv", "yield.de.html", "yield.html"]


def test_a_neighbour_casts_its_wake_until_its_shutdown_date_has_come():
    years = [None, 2000, utc_now().year + 1]
    turbines = turbine_rows(3).with_columns(
        decommissioned=pl.Series([year and date(year, 1, 1) for year in years]), commissioned=date(1999, 1, 1)
    )
    assert standing(turbines)["turbine_id"].to_list() == ["T0", "T2"]


@pytest.mark.parametrize(("asked", "expected"), [(None, 6), (5, 5)])
def test_the_daily_extension_takes_as_many_years_as_the_command_would(tmp_path, asked, expected):
    def januaries(last):
        rows = wind(2018, datetime(last, 2, 1)).filter(TIME.dt.month() == 1)
        return {"stations": station_rows().head(1), "observations": rows.with_columns(station_id=pl.lit("A"))}

    warehouse = Warehouse(make_home(tmp_path, datetime(2023, 1, 1), **januaries(2023)))
    refresh_wind_index(warehouse, years=asked)
    write_inputs(tmp_path, **januaries(2024))
    renew_wind_index(warehouse)
    assert warehouse.query("SELECT years FROM wind_index WHERE day = '2024-01-15'").item() == expected
