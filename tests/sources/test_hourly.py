from datetime import datetime, timedelta

import polars as pl
import pytest

from vkpipeline.sources.hourly import to_hourly

START, STEP = datetime(2024, 2, 29, 23), timedelta(minutes=10)


def hourly(**columns):
    frame = pl.DataFrame(columns).with_columns(time=START + STEP * pl.int_range(pl.len()))
    return to_hourly(frame, STEP)


def test_speeds_are_averaged_and_the_gust_is_the_highest():
    hours = hourly(speed_ms=[1, 2, 3, 4, 5, 6, 8, 8, 8, 8], gust_ms=[5, 9, 5, 5, 5, 7, 12, 11, 10, 10])
    assert hours.rows() == [(START, 3.5, 9), (datetime(2024, 3, 1), 8, 12)]


def test_a_value_needs_two_thirds_of_its_hour():
    assert hourly(speed_ms=[2.0] * 4, gust_ms=[3.0, 3.0, 3.0, float("nan")]).rows() == [(START, 2, None)]
    assert hourly(speed_ms=[2.0] * 3).is_empty()


def test_the_order_of_rows_changes_no_digit():
    speeds_ms = [0.1, 0.2, 0.3, 7.7, 8.1, 19.9]
    assert len({hourly(speed_ms=speeds_ms[at:] + speeds_ms[:at]).row(0) for at in range(6)}) == 1


@pytest.mark.parametrize(
    ("speeds_ms", "directions_deg", "expected"),
    [([1, 1], [350, 10], 0), ([1, 3], [90, 270], 270), ([2, 2], [90, 270], None)],
)
def test_the_direction_is_that_of_the_mean_vector(speeds_ms, directions_deg, expected):
    assert hourly(speed_ms=speeds_ms * 3, direction_deg=directions_deg * 3)["direction_deg"][0] == expected
