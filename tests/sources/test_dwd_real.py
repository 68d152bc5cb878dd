"""DWD's own files, read in place."""

from datetime import datetime

import polars as pl
import pytest

from tests.sources.files.saving import zipped
from vkpipeline.sources.dwd import DEFAULT_URL, Dwd
from vkpipeline.sources.dwd.products import STAND_INS, parse_name
from vkpipeline.sources.dwd.stations import read_station_list
from vkpipeline.sources.folder import parse_listing

LONG_AGO = datetime(1900, 1, 1)


@pytest.fixture(scope="module")
def mirror(shared_data, tmp_path_factory):
    return Dwd(shared_data / "dwd", tmp_path_factory.mktemp("cache"))


@pytest.fixture
def read_sample(shared_data, tmp_path):
    """Put a sample where the server has it, and read it."""

    def read(name, path):
        content = (shared_data / "dwd-samples" / name).read_bytes()
        target = tmp_path / name / path
        target.parent.mkdir(parents=True)
        target.write_bytes(content if name.endswith(".zip") else zipped(**{name: content}))
        dwd = Dwd(tmp_path / name, tmp_path / "cache")
        (file,) = dwd.files([path.split("_")[-2]], LONG_AGO)
        return dwd.read(file, LONG_AGO).rows

    return read


@pytest.mark.parametrize(
    "name",
    [
        "dwd-samples/10_minutes_wind_now_zehn_now_ff_Beschreibung_Stationen.txt",
        "dwd-samples/10_minutes_wind_recent_zehn_min_ff_Beschreibung_Stationen.txt",
        "dwd-samples/2024_FF_Stundenwerte_Beschreibung_Stationen.txt",
        "dwd/hourly/wind/recent/FF_Stundenwerte_Beschreibung_Stationen.txt",
    ],
)
def test_station_lists_of_every_age_lose_no_row(shared_data, name):
    stations = read_station_list(shared_data / name)
    assert len(stations) == len((shared_data / name).read_bytes().strip().split(b"\n")) - 2
    assert stations["05705"][:2] == ("Würzburg", pytest.approx((49.7704, 9.9576, 268), abs=2e-4))


def test_the_listing_gives_full_names_sizes_and_times(shared_data):
    page = (shared_data / "dwd-samples/dwd_opendata_index.html").read_text()
    files = dict(parse_listing(page, DEFAULT_URL))
    assert len(files) == page.count("<a ") - 1
    shortened = "10minutenwerte_extrema_wind_01766_20100101_20191231_hist.zip"
    assert files[shortened] == (3_661_729, datetime(2020, 4, 9, 9, 16))


def test_every_data_file_on_the_server_is_recognised(shared_data):
    paths = (shared_data / "dwd-samples/server_paths_2026-07.txt").read_text().split()
    count = 0
    for product in [*STAND_INS, *(product for hourly in STAND_INS.values() for product in hourly)]:
        for period in product.ranks:
            zips = [p for p in paths if p.startswith(f"{product.folder}/{period}/") and p.endswith(".zip")]
            assert [path for path in zips if not parse_name(path, product, period)] == []
            count += len(zips)
    assert count > 8000


def test_ten_minute_values_average_to_dwds_own_hours(read_sample):
    ours = read_sample(
        "produkt_zehn_min_ff_20200101_20201231_05705.txt",
        "10_minutes/wind/recent/10minutenwerte_wind_05705_akt.zip",
    )
    theirs = read_sample(
        "produkt_ff_stunde_20200313_20210913_05705.txt", "hourly/wind/recent/stundenwerte_FF_05705_akt.zip"
    )
    both = ours.join(theirs, on="hour")
    assert both.height == 7055
    # DWD rounds to 0.1 m/s and to 10 degrees.
    assert (both["speed_ms"] - both["speed_ms_right"]).abs().max() <= 0.0501
    turn_deg = ((both["direction_deg"] - both["direction_deg_right"] + 180) % 360 - 180).abs()
    assert turn_deg.max() <= 10


def test_gusts_and_temperatures(read_sample):
    gusts = read_sample(
        "observations_recent_extrema_wind_akt.zip",
        "10_minutes/extreme_wind/recent/10minutenwerte_extrema_wind_01766_akt.zip",
    )
    assert gusts["hour"][0] == datetime(2018, 12, 3)
    assert gusts["gust_ms"].is_between(1, 20).all()
    air = read_sample(
        "produkt_tu_stunde_20180924_20200326_00096.txt",
        "hourly/air_temperature/recent/stundenwerte_TU_00096_akt.zip",
    )
    assert air.height > 8000
    assert air["temperature_c"].is_between(-15, 40).all()


def test_only_stations_with_a_file_are_offered_and_every_file_reads(mirror):
    since = datetime(2019, 1, 1)
    stations = mirror.stations()["station_id"]
    assert len(stations) == 24
    hours = pl.concat(
        [mirror.read(file, since).rows for file in mirror.files(stations, since)], how="diagonal"
    )
    assert hours["hour"].min() == since
    assert 4 < hours["speed_ms"].mean() < 5.5
    # Every gust in the files of these stations; four more stations have gusts but no wind file.
    assert hours["gust_ms"].count() == 240_906


def test_heights_and_positions_go_by_date(mirror):
    tempelhof = mirror.periods("00433").select("valid_from", "elevation_m", "sensor_height_m").rows()
    assert tempelhof[-2:] == [(datetime(1974, 1, 1), 47.72, 10), (datetime(2022, 9, 13), 47.74, 10)]
    assert mirror.periods("04466")["sensor_height_m"][-1] == 15
