import gzip
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from benchmarks.studies.terrain_hills import raster
from tests.models.terrain.maps import moved, write_esri, write_geotiff, xyz_rows
from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.sources.terrain.ground import read_ground
from vkpipeline.sources.terrain.lidar import read_record
from vkpipeline.sources.terrain.points import read_measured, read_points
from vkpipeline.sources.terrain.profile import read_profile
from vkpipeline.sources.terrain.projection import Utm, true_north_deg


def slope():
    return raster(lambda x, y: 100 + 0.1 * x + 0.03 * y, 500, 25)


def saved(folder, text, name="file.csv"):
    (folder / name).write_text(text)
    return folder / name


def xyz(path, **options):
    np.savetxt(path, np.random.default_rng(0).permutation(xyz_rows(slope())), "%.2f", comments="", **options)
    return path


def with_commas(path):
    path.write_text(path.read_text().replace(".", ","))


WRITERS = {
    "esri": lambda path: write_esri(path, slope()),
    "esri by corner": lambda path: write_esri(path, slope(), corner=True),
    "esri with commas": lambda path: with_commas(write_esri(path, slope())),
    "esri packed": lambda path: path.write_bytes(gzip.compress(write_esri(path, slope()).read_bytes())),
    "xyz": xyz,
    "xyz as csv": lambda path: xyz(path, delimiter=","),
    "xyz with commas": lambda path: with_commas(xyz(path, delimiter=";")),
    "xyz with header": lambda path: xyz(path, header="X Y Z"),
    "parquet": lambda path: pl.DataFrame(xyz_rows(slope()), ["x_m", "y_m", "z_m"]).write_parquet(path),
    "geotiff": lambda path: write_geotiff(path, slope()),
    "geotiff packed": lambda path: write_geotiff(
        path, slope(), compression="lzw", predictor=3, tile=(16, 16)
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_terrain(tmp_path, form):
    WRITERS[form](tmp_path / "ground")
    terrain = read_ground(tmp_path / "ground").terrain
    assert xyz_rows(terrain) == pytest.approx(xyz_rows(slope()), abs=1e-3)


def test_scattered_heights_are_resampled(tmp_path):
    x_m, y_m = np.random.default_rng(1).uniform(-500, 500, (2, 900))
    np.savetxt(tmp_path / "a.xyz", np.c_[x_m, y_m, 100 + 0.1 * x_m + 0.03 * y_m])
    terrain = read_ground(tmp_path / "a.xyz").terrain
    assert terrain.at(np.array([200.0]), np.array([-100.0])) == pytest.approx(117, abs=0.01)


@pytest.mark.parametrize("write", [write_esri, lambda path, terrain: write_geotiff(path, terrain, 4326)])
def test_degrees_become_metres_from_the_centre(tmp_path, write):
    ground = read_ground(write(tmp_path / "a", moved(slope(), 10, 50, 2e-5)))
    assert ground.terrain.x_m[-1] == pytest.approx(1000 * distance_km(50, 10, 50, 10.01), rel=0.005)
    assert ground.terrain.y_m[0] == pytest.approx(-1000 * distance_km(50, 10, 50.01, 10), rel=0.005)
    rows = read_points(saved(tmp_path, "name,lat,lon,height_m\nA,49.99,10.01,80\n"), ground)
    assert rows.row(0)[1:3] == pytest.approx((ground.terrain.x_m[-1], ground.terrain.y_m[0]), abs=0.01)


def test_a_wind_tunnel_model_stays_in_metres(tmp_path):
    model = raster(lambda x, _: 0.1 * np.exp(-(x**2) * 20), 0.5, 0.01)
    assert read_ground(write_esri(tmp_path / "a", model)).terrain.step_m == pytest.approx((0.01, 0.01))


def test_utm_knows_its_zone_its_prefix_and_true_north(tmp_path):
    place = np.array([52.0]), np.array([15.0])
    for prefix in (0, 33e6):
        ground = read_ground(write_geotiff(tmp_path / "a", moved(slope(), prefix + 500_000, 5_761_000)))
        assert np.ravel(ground.projection(*place)) == pytest.approx((prefix + 500_000, 5_761_038), abs=1)
    assert true_north_deg(Utm(33), 52, 13) == pytest.approx(2 * np.sin(np.radians(52)), abs=0.01)


def test_a_hole_is_filled_with_a_warning_but_no_point_may_stand_by_it(tmp_path, caplog):
    terrain = slope()
    terrain.height_m[4:9, 4:9] = np.nan
    ground = read_ground(write_esri(tmp_path / "a", terrain))
    assert "has holes (NODATA): 25 of" in caplog.text
    assert ground.terrain.height_m == pytest.approx(slope().height_m, abs=1e-3)
    header = "name,x_m,y_m,height_m\nfar,300,300,10\n"
    assert read_points(saved(tmp_path, header), ground).height == 1
    with pytest.raises(InputError, match="line 3: 'near' lies in or beside a hole"):
        read_points(saved(tmp_path, header + "near,-250,-350,10\n"), ground)


HEADER = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER + "1 2 3", "has 3 heights, but its header promises 2 by 2"),
        (HEADER + "1 2 3 x", "'x' stands among the heights"),
        (HEADER + "-9999 " * 4, "only holes"),
        (HEADER.replace("cellsize 10", "cellsize 0") + "1 2 3 4", "cell size is 0"),
        (HEADER.replace("cellsize 10\n", "") + "1 2 3 4", "has no cellsize"),
        (HEADER.replace(" 2", " 200000"), "above the limit"),
        ("0 0 1\n1 1 1\n2 2 1\n3 3\n", "three numbers"),
        ("0 0 1\n0 1 1\n0 2 1\n0 3 1\n", "covers no area"),
        ("0 0 1\n0 9 1\n9 0 1\n9 9 1\n9 9 7\n", "two heights"),
        ("II*\0 cut off", "cannot be read as a GeoTIFF"),
        ("a,b\n1,2\n", "has no column x"),
    ],
)
def test_bad_terrain_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_ground(saved(tmp_path, text))


def test_mercator_is_refused(tmp_path):
    with pytest.raises(InputError, match="Reproject"):
        read_ground(write_geotiff(tmp_path / "a", slope(), 3857))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x_m,y_m,height_m\nA,600,0,10\n", "'A' at x = 600 m, y = 0 m is outside the terrain"),
        ("name,x_m,y_m,height_m\nA,0,0,0\n", "above the ground"),
        ("name,x_m,y_m,height_m\n", "no points"),
        ("name,x_m,height_m\nA,0,10\n", "no column y_m"),
        ("name,latitude,longitude,height_m\nA,50,10,10\n", "where on Earth"),
    ],
)
def test_bad_points_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_points(saved(tmp_path, text), read_ground(write_esri(tmp_path / "a", slope())))


def test_measurements_find_their_points_by_name_and_height(tmp_path):
    points = pl.DataFrame({"name": list("AABCD"), "height_m": [10.0, 20, 10, 10, 10]})
    text = "name,height_m,speed_ms\nD,10,4\nA,20,2\nA,10,1\nB,10,3\nZ,10,9\n"
    assert read_measured(saved(tmp_path, text), points).to_list() == [1, 2, 3, None, 4]
    with pytest.raises(InputError, match="share a name"):
        read_measured(saved(tmp_path, "name,speed_ms\nA,1\nB,2\nC,3\nD,4\n"), points)


def test_a_profile_is_sorted_filled_and_extended(tmp_path):
    text = "height_m,speed_ms,direction_deg\n80,8,4\n40,7,356\n60,7.6,\n100,,\n"
    profile = read_profile(saved(tmp_path, text), 0.1)
    assert profile.direction_deg == pytest.approx([356, 0, 4])
    expected_ms = [7 * np.log(101) / np.log(401), 7.6, 8 * np.log(2001) / np.log(801)]
    assert profile.speed_at(np.array([10.0, 60, 200])) == pytest.approx(expected_ms)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("height_m,speed_ms\n10,5\n", "give --direction"),
        ("height_m,speed_ms,direction_deg\n10,0,90\n", "speed_ms is 0"),
        ("height_m,speed_ms,direction_deg\n10,-1,90\n", "line 2"),
        ("height_m,speed_ms,direction_deg\n10,5,90\n10,6,90\n", "duplicate height_m"),
        ("height_m,speed_ms,direction_deg\n10,5,90\n20,6,270\n", "turns by more than"),
        ("height_m,speed_ms,direction_deg\n0.01,5,90\n", "within the roughness"),
        ("time,height_m,speed_ms,direction_deg\n2024-03-01,10,5,9\n2024-03-02,10,5,9\n", "with --time"),
    ],
)
def test_bad_profiles_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_profile(saved(tmp_path, text), 0.03)


def test_a_zephir_export_keeps_day_first_and_its_clock(tmp_path):
    text = (
        "CSV Converter: v1,Time sync: UTC +1 hrs,Unit: 1\n"
        "Time and Date,Wind Direction (deg) at 99m,Horizontal Wind Speed (m/s) at 99m,TI at 99m\n"
        "02/03/2024 01:00:00,350,6.5,0.1\n02/03/2024 01:10:00,9999,9998.000,#N/A\n"
        "02/03/2024 01:20:00,10,6.5,0.1\n"
    )
    profile = read_profile(saved(tmp_path, text), 0.03, hour=datetime(2024, 3, 2))
    assert (profile.height_m[0], profile.speed_ms[0]) == (99, 6.5)
    assert np.cos(np.radians(profile.direction_deg)) == pytest.approx(1)


def test_the_cabauw_lidar_is_read(shared_data):
    record = read_record(shared_data / "turbulence" / "ZephIR_Cabauw_ZP738_10min_20200502_v1.CSV")
    assert (record.time[0], record.speed_ms.shape) == (datetime(2020, 5, 2), (144, 11))
    assert 0 < np.isnan(record.speed_ms).mean() < 0.05
    mean_ms = np.nanmean(record.speed_ms, axis=0)
    assert 3 < mean_ms[0] < mean_ms[5] < mean_ms[-1] < 15
