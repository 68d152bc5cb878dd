import csv
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.sources.files.saving import WAYS, read_wind_series
from vkpipeline.common.errors import InputError
from vkpipeline.sources.files import own_files
from vkpipeline.sources.files.own_files import read_stations, read_turbines


def read_observations(path):
    return own_files.read_observations(path).rows


START = datetime(2024, 1, 1)
FLEET = "turbine_id,latitude,longitude,rated_kw,hub_height_m,rotor_diameter_m,country\n"
SAMPLES = {
    read_turbines: """turbine_id,latitude,longitude,rated_kw,hub_height_m,model,district,commissioned
SEE01,52.60245,13.78995,2000,105,"V90, 2MW",Märkisch-Oderland,2011-03-25
007,52.401,-0.947,2530.5,,E-53,Spree-Neiße,2005-12-01""",
    read_stations: """station_id,name,latitude,longitude,elevation_m,sensor_height_m
00433,Würzburg,49.771,9.957,268,12.5
00096,Görlitz Süd,51.162,14.951,1238,""",
    read_observations: """time,station_id,speed_ms,direction_deg,temperature_c,pressure_hpa
2024-03-12T23:00:00Z,00433,6.125,270,-3.5,1013.2
2024-03-13T13:00:00Z,00096,3,,1,998""",
    read_wind_series: """time,speed_ms,gust_ms
2024-03-12T23:50:00Z,6.125,9.5
2024-03-13T00:00:00Z,3,""",
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        content = content.write_csv() if isinstance(content, pl.DataFrame) else content
        (tmp_path / "mine.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "mine.csv"

    return save


def series(speeds_ms, minutes=60, start=START, station="a"):
    times = [start + timedelta(minutes=minutes * index) for index in range(len(speeds_ms))]
    return pl.DataFrame({"time": times, "station_id": station, "speed_ms": np.array(speeds_ms, float)})


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_gives_the_clean_result(save, way):
    for read, sample in SAMPLES.items():
        clean = read(save(sample))
        assert clean.height == 2
        assert_frame_equal(
            read(save(WAYS[way](list(csv.reader(sample.splitlines()))))), clean, check_exact=True
        )


def test_turbines_keep_their_ids_and_gain_the_optional_columns(save):
    assert read_turbines(save(SAMPLES[read_turbines])).row(1) == (
        *("007", 52.401, -0.947, 2530.5, None, None, None, "E-53", "Spree-Neiße"),
        *(None, None, date(2005, 12, 1), None),
        *[None] * 8,
    )


@pytest.mark.parametrize(
    "row",
    [
        "a,-38.2,142.1,3000,84,112,",
        "a,35.1,-118.3,1500,80,77,",
        "a,-77.8,166.7,330,37,33,",
        "a,-4.61,55.47,750,55,57,",
        "a,8.4,48.5,225,30,27,Somalia",
        "a,52,13,5,12,5.5,",
    ],
)
def test_turbines_of_any_place_and_size(save, row):
    assert read_turbines(save(FLEET + row)).row(0)[1:6] == tuple(map(float, row.split(",")[1:6]))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "no turbines"),
        ("a,52,13,2000\nb,52,13,2000\na,53,13,2000", "line 4: duplicate turbine_id 'a', also on line 2"),
        ("a,52,13,2000\nb,13.4,52.5,2000,,,Germany", "line 3: .* look swapped"),
        ("a,-0.9,52.4,2050", "look swapped"),
        ("a,142.1,-38.2,2000", "not swapped"),
        ("a,5820000,391000,2000", "decimal degrees"),
        ("a,0,0,2000", "both 0"),
        ("a,52,13,3.45", "looks like MW"),
        ("a,52,13,2000\nb,52,13,4.2,,136", "line 3: rated_kw 4.2 looks like MW"),
        ("a,52,13,2000\nb,52,13,4.2,120", "line 3: rated_kw 4.2 looks like MW"),
        ("a,52,13,2000000", "not W"),
        ("a,52,13,0", "rated_kw is 0"),
    ],
)
def test_doubtful_turbines_are_refused(save, rows, cause):
    with pytest.raises(InputError, match=f"mine.csv.*{cause}"):
        read_turbines(save(FLEET + rows))


def test_a_turbine_cannot_end_before_it_starts(save):
    header = "turbine_id,lat,lon,rated_kw,commissioned,decommissioned\n"
    with pytest.raises(InputError, match="2010-01-01 is before commissioned"):
        read_turbines(save(header + "a,52,13,2000,2020-01-01,2010-01-01"))


def test_impossible_sizes_become_gaps_with_a_warning(save, caplog):
    turbines = read_turbines(save(FLEET + "a,52,13,2000,0,90\nb,52,13,2000,100,9000"))
    assert turbines.select("hub_height_m", "rotor_diameter_m").rows() == [(None, 90), (100, None)]
    assert "line 2: hub_height_m 0 " in caplog.text
    stations = read_stations(save("station_id,latitude,longitude,sensor_height_m\n01,52,13,0"))
    assert stations.rows() == [("01", None, 52, 13, None, None)]


def test_each_station_and_day_is_averaged_at_its_own_step(save):
    parts = [
        series([1] * 24),
        series([2, 4] * 6 + [9] * 3, 10, START + timedelta(days=1)),
        series([5, 7], 30, station="b"),
        series([8, 8], 180, station="c"),
    ]
    hours = read_observations(save(pl.concat(parts).reverse()))
    speeds = dict(hours.group_by("station_id").agg("speed_ms").rows())
    assert speeds == {"a": [1] * 24 + [3, 3], "b": [6], "c": [8, 8]}


def test_hourly_values_off_the_hour_go_to_the_hour_they_cover_most(save, caplog):
    hours = read_observations(save(series([1, 2], start=START - timedelta(minutes=10))))
    assert hours["hour"].to_list() == [START, START + timedelta(hours=1)]
    assert "off the hour" in caplog.text


@pytest.mark.parametrize("read", [read_observations, read_wind_series])
def test_repeated_rows_count_once_unless_they_differ(save, read):
    assert read(save(pl.concat([series([1, 2]), series([1])])))["speed_ms"].to_list() == [1, 2]
    with pytest.raises(InputError, match=r"line 4: duplicate .* also on line 2"):
        read(save(pl.concat([series([1, 2]), series([3])])))


@pytest.mark.parametrize(("read", "mean_ms"), [(read_observations, 4.5), (read_wind_series, 7)])
def test_kilometres_per_hour_are_refused_but_a_storm_is_read(save, caplog, read, mean_ms):
    speeds_ms = np.random.default_rng(0).weibull(2, 500) * mean_ms / 0.886
    assert read(save(series(speeds_ms))).height == 500
    assert not caplog.text
    with pytest.raises(InputError, match="looks like km/h"):
        read(save(series(3.6 * speeds_ms)))
    assert read(save(series([35] * 48))).height == 48
    assert "looks like km/h" in caplog.text


@pytest.mark.parametrize(
    ("name", "good", "bad", "cause"),
    [
        ("temperature_c", 5, 278, "kelvin"),
        ("pressure_hpa", 990, 99000, "not Pa"),
        ("direction_deg", 5, -90, "north"),
    ],
)
def test_a_stray_value_is_a_gap_and_a_column_of_them_is_refused(save, name, good, bad, cause):
    rows = series([3] * 10)
    hours = read_observations(save(rows.with_columns(pl.Series(name, [bad, -999] + [good] * 8))))
    assert hours[name].to_list() == [None, None] + [good] * 8
    with pytest.raises(InputError, match=cause):
        read_observations(save(rows.with_columns(pl.Series(name, [bad] * 10))))


def test_components_give_speed_and_direction_below_a_second(save):
    rows = ["00.2Z,0,-2", "00.1Z,3,0", "00.3Z,,1", "00.4Z,0,0"]
    wind = read_wind_series(save("time,u_ms,v_ms\n" + "".join(f"2024-01-01T00:00:{row}\n" for row in rows)))
    assert wind.drop("time", "gust_ms").rows() == [(3, 270), (2, 0), (None, None), (0, None)]
    assert wind["time"].diff().drop_nulls().unique().to_list() == [timedelta(seconds=0.1)]


def test_a_series_needs_a_speed(save):
    with pytest.raises(InputError, match="speed_ms, or u_ms and v_ms"):
        read_wind_series(save("time,u_ms\n2024-01-01,3"))


@pytest.mark.parametrize(
    ("read", "name", "rows"),
    [
        (read_turbines, "fleets/germany.csv", 29_791),
        (read_turbines, "fleets/brandenburg.csv", 4_259),
        (read_turbines, "fleets/schleswig_holstein.csv", 3_442),
        (read_turbines, "kelmarsh/turbines.csv", 6),
        (read_stations, "regional/stations.csv", 16),
        (read_observations, "regional/observations.csv", 138_640),
        (read_wind_series, "turbulence/finse_10hz.csv.gz", 72_000),
    ],
)
def test_real_files_keep_every_row(shared_data, read, name, rows):
    assert read(shared_data / name).height == rows
