"""A replayed forecast sees what was known at its issue, and a state follows its zone."""

from datetime import datetime
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from tests.homes import START, hours, make_home, observation_rows, published
from tests.pipeline.forecast.test_guided_forecasts import home_with, issue, runs, steady
from vkpipeline.common.times import HOUR
from vkpipeline.models.forecast.corrector import Corrected
from vkpipeline.pipeline.forecast.power import _carried_over

STEADY_RUN = runs([0], lambda hour: 7 + 0 * hour, 73)


def second_day(home, value):
    """By issue time: the value for noon of 2 March."""
    sql = f"SELECT hour(issued_at), {value} FROM region_forecast WHERE hour = '2024-03-02 12:00' ORDER BY 1"
    return dict(published(home, sql).rows())


def test_the_day_ahead_forecast_is_known_from_18_berlin_time(tmp_path):
    home = home_with(tmp_path, STEADY_RUN, observations=steady(7), file=[8.0] * 20, day_ahead=[9.0] * 70)
    issue(home, hours(15, 2))
    assert second_day(home, "inputs LIKE '%day_ahead%'") == {16: False, 17: True}


def test_a_price_is_known_from_14_berlin_time(tmp_path):
    STEADY_RUN.write_csv(tmp_path / "model.csv")
    prices = {"time": hours(0, 70).hours(), "price_eur_mwh": [50] * 23 + [-100] * 47}
    pl.DataFrame(prices).write_csv(tmp_path / "prices.csv")
    settings = {
        "sources": {"weather": "model", "weather_model": str(tmp_path / "model.csv")},
        "generation": {"prices": str(tmp_path / "prices.csv")},
    }
    issue(home := make_home(tmp_path, settings=settings), hours(10, 3))
    power_mw = second_day(home, "power_mw")
    assert power_mw[11] == power_mw[12] and power_mw[13] < 0.9 * power_mw[12]


def test_long_leads_do_not_use_an_exposure_that_is_learnt_after_the_issue(tmp_path):
    # The exposure from 6 March on is learnt from the hours before 5 March.
    issued_at, found = datetime(2024, 3, 4, 6), []
    is_later = (pl.col("time") >= issued_at) & (pl.col("station_id") == "A")
    for name, later_factor in (("a", 1), ("b", 0.2)):
        rows = observation_rows(130).with_columns(
            pl.col("speed_ms") * pl.when(is_later).then(later_factor).otherwise(1)
        )
        home = home_with(tmp_path / name, runs([0, 72], lambda hour: 6 + 0 * hour), observations=rows)
        issue(home, hours((issued_at - START) // HOUR - 1, 1))
        found.append(
            [published(home, f"FROM {one} ORDER BY ALL") for one in ("region_forecast", "station_exposure")]
        )
    (forecast, exposure), (other_forecast, other_exposure) = found
    assert not exposure.equals(other_exposure)
    assert len(forecast) == 50 and forecast.equals(other_forecast)


@pytest.mark.parametrize(("zone_share", "expected"), [(0.5, 0.5), (0.1, 0.1)])
def test_a_state_takes_over_its_zones_correction(zone_share, expected):
    weather = np.array([[0.25]])
    zone, own = (
        SimpleNamespace(weather=weather),
        SimpleNamespace(weather=weather, inputs=SimpleNamespace(estimate_spread=0.3)),
    )
    corrected = Corrected(np.array([[zone_share]]), np.zeros((1, 1)), np.zeros((1, 1)))
    assert _carried_over(corrected, zone, own).middle.item() == pytest.approx(expected, abs=0.01)
