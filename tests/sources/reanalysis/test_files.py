import subprocess
import sys
import zipfile
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

from tests.homes import START, hours
from tests.sources.reanalysis.deliveries import era5, save, times
from vkpipeline.common.errors import InputError
from vkpipeline.sources.reanalysis import is_reanalysis, read_point

TABLE = "valid_time,u100,v100,t2m,latitude,longitude\n2024-03-01 00:00:00,3,4,283.15,52.5,359\n"


def column(rows, name):
    return [value if value is None else round(value, 2) for value in rows[name]]


def test_an_hour_has_the_scalar_speed_and_vector_direction_of_its_two_instants(tmp_path):
    values = {"u100": [10, 0, 0], "v100": [0, 10, -4], "u10": [6, 4, 2], "v10": 0, "i10fg": [9, 12, 7]}
    file = save(era5(3, **values, t2m=[273.15, 275.15, 275.15], sp=100_000), tmp_path / "a.nc")
    rows = read_point(file)
    assert rows["hour"].to_list() == hours(0, 3).hours()
    assert {name: column(rows, name) for name in rows.columns[1:-2]} == {
        "height_m": [100, 100, 100],
        "speed_ms": [10, 7, 4],
        "direction_deg": [225, 180, 0],
        "speed_10m_ms": [5, 3, 2],
        "gust_ms": [12, 12, 7],
        "temperature_c": [1, 2, 2],
        "pressure_hpa": [1000, 1000, 1000],
    }


def test_a_peak_gust_belongs_to_the_hour_before_its_time(tmp_path):
    file = save(era5(3, u10=5, v10=0, fg10=[20, 9, 8]), tmp_path / "a.nc")
    assert column(read_point(file), "gust_ms") == [9, 8, None]


def test_a_gap_in_an_hourly_file_stays_a_gap(tmp_path):
    rows = read_point(save(era5(4, u10=[2, np.nan, 6, 8], v10=0), tmp_path / "a.nc"))
    assert [hour.hour for hour in rows["hour"]] == [0, 2, 3]
    assert column(rows, "speed_ms") == [2, 7, 8]


def test_a_lone_component_falls_back_on_the_complete_level(tmp_path, caplog):
    rows = read_point(save(era5(1, u10=3, v10=4, u100=9), tmp_path / "a.nc"))
    assert rows.select("height_m", "speed_ms").rows() == [(10, 5)]
    assert "lacks v100, so the wind at 10 m is used" in caplog.text


def test_the_old_layout_is_unpacked_and_its_final_values_win(tmp_path):
    final, early = era5(3, u100=[4, 6, np.nan], v100=0), era5(3, u100=[np.nan, 20, 10], v100=0)
    parts = [part.drop_vars("expver").expand_dims(expver=[n], axis=1) for part, n in ((final, 1), (early, 5))]
    old = xr.concat(parts, "expver").rename(valid_time="time")
    packed = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 5.0, "_FillValue": -32767}
    file = save(old, tmp_path / "a.nc", format="NETCDF3_64BIT", encoding={"u100": packed, "v100": packed})
    assert column(read_point(file), "speed_ms") == [5, 8, 10]
    file.write_bytes(file.read_bytes()[:-1500])
    with pytest.raises(InputError, match=r"a\.nc"):
        read_point(file)


def test_files_split_by_time_and_variable_are_one_whole(tmp_path):
    save(era5(2, u100=[2, 4]), tmp_path / "in" / "u.nc")
    save(era5(2, v100=0), tmp_path / "in" / "v.nc")
    with zipfile.ZipFile(tmp_path / "in" / "later.nc", "w") as archive:
        archive.write(save(era5(1, hours(2, 1).start, u100=8, v100=0), tmp_path / "w.nc"), "../instant.nc")
        archive.write(save(era5(3, sp=99_000), tmp_path / "p.nc"), "other.nc")
    (tmp_path / "in" / "._u.nc").write_text("left by macOS")
    (tmp_path / "in" / "notes.txt").write_text("mine")
    rows = read_point(tmp_path / "in")
    assert column(rows, "speed_ms") == [3, 6, 8]
    assert column(rows, "pressure_hpa") == [990] * 3


@pytest.mark.parametrize(
    ("axis", "longitude", "speed_ms"),
    [
        ([0, 0.25, 359.5, 359.75], -0.2, 4),
        ([179.5, 179.75, 180, 180.25], -179.8, 4),
        ([179.5, 179.75, -180, -179.75], 179.95, 3),
    ],
)
def test_the_nearest_node_is_found_across_the_seams_of_the_globe(tmp_path, axis, longitude, speed_ms):
    u10 = np.array([[[1, 2, 3, 4], [11, 12, 13, 14]]])
    file = save(era5(1, latitude=[-17.0, -17.25], longitude=axis, u10=u10, v10=0), tmp_path / "a.nc")
    assert column(read_point(file, -17.05, longitude), "speed_ms") == [speed_ms]


def test_a_point_series_has_no_grid_dimensions(tmp_path):
    file = save(era5(2, u10=[1, 3], v10=0).isel(latitude=0, longitude=0), tmp_path / "a.nc")
    assert column(read_point(file), "speed_ms") == [2, 3]


def cerra(speeds_ms, instants):
    """On a tilted grid, at 50 and 100 m. Each row of the grid is 1 m/s windier."""
    y, x = np.mgrid[:3, :4]
    speed = np.reshape(speeds_ms, (-1, 1, 1, 1)) * np.reshape([0.5, 1], (2, 1, 1)) + y
    dimensions = ("valid_time", "heightAboveGround", "y", "x")
    return xr.Dataset(
        {"ws": (dimensions, speed), "wdir": (dimensions, np.full(speed.shape, 350.0))},
        {
            "valid_time": instants,
            "heightAboveGround": [50.0, 100.0],
            "latitude": (("y", "x"), 52 + 0.05 * y + 0.01 * x),
            "longitude": (("y", "x"), 359 + 0.08 * x - 0.01 * y),
        },
    )


def test_cerras_analyses_are_interpolated_unless_forecasts_lie_between(tmp_path):
    save(cerra([3, 9], times(2, step_hours=3)), tmp_path / "analysis.nc")
    rows = read_point(tmp_path, 52.11, -0.94)
    assert column(rows, "speed_ms") == [6, 8, 10, 11]
    assert rows.select("height_m", "direction_deg").unique().rows() == [(100, 350)]
    save(cerra([3, 3], times(3)[1:]), tmp_path / "forecast.nc")
    assert column(read_point(tmp_path, 52.11, -0.94), "speed_ms") == [5, 5, 8, 11]


def test_forecasts_by_start_and_step_are_read_at_their_valid_times(tmp_path):
    dimensions = ("time", "step", "y", "x")
    flat = cerra(np.arange(4), times(4)).sel(heightAboveGround=100).drop_vars("valid_time")
    stepped = flat.drop_vars(["ws", "wdir"]).assign(ws=(dimensions, flat["ws"].values.reshape(2, 2, 3, 4)))
    stepped = stepped.assign_coords(
        time=times(2, step_hours=2), valid_time=(dimensions[:2], times(4).reshape(2, 2))
    )
    rows = read_point(save(stepped, tmp_path / "a.nc"), 52, -1)
    assert column(rows, "speed_ms") == [0.5, 1.5, 2.5, 3]
    assert rows["direction_deg"].count() == 0


def write_cerra_grib(file):
    codes = pytest.importorskip("eccodes")
    grid = {
        "gridDefinitionTemplateNumber": 30,
        "shapeOfTheEarth": 6,
        "Nx": 12,
        "Ny": 10,
        "latitudeOfFirstGridPoint": 52_000_000,
        "longitudeOfFirstGridPoint": 359_000_000,
        "LoV": 8_000_000,
        **dict.fromkeys(("LaD", "Latin1", "Latin2"), 50_000_000),
        **dict.fromkeys(("Dx", "Dy"), 5_500_000),
        "jScansPositively": 1,
        "dataDate": 20240301,
    }
    with file.open("wb") as stream:
        for hour in (0, 3):
            for number, values in ((1, 4 + 2 * hour + np.arange(120) / 10), (0, np.full(120, 90.0))):
                handle = codes.codes_grib_new_from_samples("GRIB2")
                what = {"dataTime": hour * 100, "parameterCategory": 2, "parameterNumber": number}
                for key, value in (grid | what | {"typeOfLevel": "heightAboveGround", "level": 100}).items():
                    codes.codes_set(handle, key, value)
                codes.codes_set_values(handle, values)
                codes.codes_write(handle, stream)
                codes.codes_release(handle)
    return file


def test_grib_on_a_lambert_grid_is_read_and_leaves_no_index(tmp_path):
    file = write_cerra_grib(tmp_path / "cerra.grib")
    rows = read_point(file, 52.05, -1.01)  # The first node of the second row.
    assert column(rows, "speed_ms") == [6.2, 8.2, 10.2, 11.2]
    assert column(rows, "direction_deg") == [90] * 4
    assert list(tmp_path.iterdir()) == [file]
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as GRIB"):
        read_point(file)


def test_grib_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "eccodes", None)
    (tmp_path / "a.grib").write_bytes(b"GRIB....")
    with pytest.raises(InputError, match=r"pip install 'vkpipeline\[grib\]'"):
        read_point(tmp_path / "a.grib")


def test_a_table_is_read_plain_or_zipped(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("series.csv", TABLE)
    for name in ("a.csv", "a.zip"):
        assert is_reanalysis(tmp_path / name)
        assert read_point(tmp_path / name, 52.5, -1).rows() == [
            (START, 100, 5, 217, None, None, 10, None, 52.5, -1)
        ]


def test_a_stated_unit_is_converted(tmp_path):
    dataset = era5()
    plain = read_point(save(dataset, tmp_path / "a.nc"))["speed_ms"].to_numpy()
    dataset["u100"].attrs["units"] = dataset["v100"].attrs["units"] = "knots"
    assert read_point(save(dataset, tmp_path / "b.nc"))["speed_ms"].to_numpy() == pytest.approx(
        0.5144 * plain, abs=0.01
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: era5(u100=1, v10=1), "lacks v100 and u10"),
        (lambda: era5(t2m=280), r"no wind above the ground under a known name \(it has t2m\)"),
        (lambda: era5(2, step_hours=31 * 24), "monthly means"),
        (lambda: era5(step_hours=6), "only every 6 hours"),
        (lambda: era5(start=datetime(2024, 3, 1, 0, 30)), "not a full hour"),
        (lambda: era5(u10=9999, v10=0), "u10 is 9999 at 2024-03-01T00:00"),
        (lambda: era5(u10=np.nan, v10=0), "only gaps"),
        (lambda: era5().drop_vars("number").expand_dims(number=[0, 1]), "2 values along number"),
        (lambda: era5().drop_vars("latitude"), "no variable latitude"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(tmp_path, make, message):
    with pytest.raises(InputError, match=rf"a\.nc.*{message}"):
        read_point(save(make(), tmp_path / "a.nc"))


@pytest.mark.parametrize("content", [b"", b"<html>Sign in</html>", b"PK\x03\x04cut", b"\x89HDF\r\n\x1a\ncut"])
def test_a_failed_download_is_refused(tmp_path, content):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.nc.*Download it again"):
        read_point(tmp_path / "a.nc")


def test_telling_reanalysis_from_a_wind_series_imports_nothing_heavy(tmp_path):
    (tmp_path / "own.csv").write_text("time,speed_ms,u10\n")
    save(era5(), tmp_path / "in" / "a.nc")
    script = (
        "import sys; from vkpipeline.sources.reanalysis import is_reanalysis;"
        "print(*map(is_reanalysis, sys.argv[1:]), {'numpy', 'polars', 'xarray'} & set(sys.modules))"
    )
    paths = [tmp_path / name for name in ("in", "own.csv", "absent.csv")]
    printed = subprocess.check_output([sys.executable, "-c", script, *paths], text=True)
    assert printed == "True False False set()\n"


@pytest.mark.parametrize(
    ("name", "count", "height_m"),
    [
        ("era5/berlin_2017_old_cds.nc", 8760, 100),
        ("era5/germany_2025-11-04_new_cds.nc", 24, 10),
        ("era5/ocean_2021-2023_new_cds.nc", 26280, 100),
        ("kelmarsh/era5.csv", 8784, 100),
    ],
)
def test_real_deliveries_are_read(shared_data, name, count, height_m):
    rows = read_point(shared_data / name)
    assert (len(rows), rows["height_m"].unique().item()) == (count, height_m)
    assert 3 < rows["speed_ms"].mean() < 9


def test_real_values_agree_with_a_direct_reading(shared_data):
    file = shared_data / "era5/berlin_2017_old_cds.nc"
    with xr.open_dataset(file) as dataset:
        node = dataset.sel(latitude=52.35, longitude=13.6, method="nearest")
        speed_ms = np.hypot(node["u100"], node["v100"]).values
    found = read_point(file, 52.35, 13.6)["speed_ms"][:-1]
    np.testing.assert_allclose(found, (speed_ms[:-1] + speed_ms[1:]) / 2, atol=0.006)


def test_the_first_day_of_a_real_grib_is_read(shared_data, tmp_path):
    pytest.importorskip("eccodes")
    messages = (shared_data / "era5/point_2015.grib").read_bytes().split(b"GRIB")
    (tmp_path / "day.grib").write_bytes(b"GRIB".join(messages[:49]))
    rows = read_point(tmp_path / "day.grib", 37, 25.9)
    assert rows["hour"].to_list() == hours(0, 24, datetime(2015, 1, 1)).hours()
    assert rows["height_m"].unique().item() == 10


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("expver_dimension_monthly.nc", "monthly means"),
        ("point_timeseries_missing_v100.csv", "lacks v100"),
        ("zip_named_nc_no_wind.nc", "no wind.*u100 and v100"),
    ],
)
def test_real_deliveries_without_hourly_wind_are_refused(shared_data, name, message):
    with pytest.raises(InputError, match=message):
        read_point(shared_data / "era5" / name)
