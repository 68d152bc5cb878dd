import numpy as np
import polars as pl
import pytest
import xarray as xr

from benchmarks.studies.terrain_hills import hill
from tests.homes import run
from tests.models.terrain.maps import write_esri
from vkpipeline.common.errors import InputError
from vkpipeline.studies.flow.run import FlowFiles, FlowOptions, run_flow

POINTS = "name,x_m,y_m,height_m\n=top,0,0,40\nfront,0,-500,40\nlee,0,450,40\nside,1900,0,40\n007,0,0,80\n"


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "profile.csv").write_text("height_m,speed_ms,direction_deg\n10,6,180\n40,7.5,180\n")
    (tmp_path / "points.csv").write_text(POINTS)
    return (
        write_esri(tmp_path / "hill.asc", hill().terrain),
        tmp_path / "profile.csv",
        tmp_path / "points.csv",
    )


def flow_command(inputs, *arguments, status=0):
    return run("flow", inputs[0], "--profile", inputs[1], "--points", inputs[2], *arguments, status=status)


def test_the_command_writes_speeds_a_picture_and_the_field(inputs, tmp_path):
    done = flow_command(inputs, "-o", tmp_path / "out.csv", "--cells", 15000, "--field", tmp_path / "f.nc")
    assert "Converged" in done.stderr
    assert "mass imbalance" in done.stderr
    rows = pl.read_csv(tmp_path / "out.csv")
    assert rows.columns[:6] == ["name", "x_m", "y_m", "height_m", "speed_ms", "speed_ratio"]
    assert rows["name"].to_list() == ["'=top", "front", "lee", "side", "007"]
    top, front, lee, side, _ = rows["speed_ratio"]
    assert top > 1.1
    assert max(front, lee) < 1
    assert side == pytest.approx(1, abs=0.02)
    assert rows["speed_ms"][0] == pytest.approx(7.5 * top, abs=0.01)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    with xr.open_dataset(tmp_path / "f.nc") as field:
        nearest = field.isel((field.x_m**2 + field.y_m**2 + (field.height_m - 40) ** 2).argmin(...))
        assert float(nearest.v_ms) == pytest.approx(rows["speed_ms"][0], rel=0.05)
        assert float(nearest.z_m - nearest.height_m) == pytest.approx(80, abs=8)


def test_the_vtk_file_holds_the_same_field(inputs, tmp_path):
    for name in ("f.nc", "f.vtk"):
        run_flow(FlowFiles(*inputs, tmp_path / "out.csv", field=tmp_path / name), FlowOptions(cells=2000))
    field, data = xr.load_dataset(tmp_path / "f.nc"), (tmp_path / "f.vtk").read_bytes()
    assert "DIMENSIONS {2} {1} {0}\n".format(*field.x_m.shape).encode() in data
    for mark, kind, name in ((b" double\n", ">f8", "z_m"), (b"velocity_ms float\n", ">f4", "w_ms")):
        vectors = np.frombuffer(data.partition(mark)[2], kind, 3 * field.x_m.size).reshape(-1, 3)
        assert np.array_equal(vectors[:, 2], field[name].to_numpy().ravel())


def test_the_correction_is_scored_on_points_left_out(inputs, tmp_path, caplog):
    caplog.set_level("INFO", "vkpipeline")
    options, out = FlowOptions(cells=2000), tmp_path / "out.csv"
    run_flow(FlowFiles(*inputs, out), options)
    measured = pl.read_csv(out).select(pl.col("name").str.strip_chars("'"), pl.col("speed_ms") * 0.9 + 0.2)
    measured.head(4).write_csv(tmp_path / "measured.csv")
    run_flow(FlowFiles(*inputs, out, tmp_path / "measured.csv"), options)
    assert pl.read_csv(out)["corrected_speed_ms"].to_list() == pytest.approx(measured["speed_ms"], abs=0.01)
    assert "0.00 m/s with it" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--cells", 10**11), "GB of memory"),
        (("--roughness", "nan"), "no roughness length"),
    ],
)
def test_bad_options_end_with_a_message_and_write_nothing(inputs, tmp_path, arguments, message):
    assert message in flow_command(inputs, "-o", tmp_path / "out.csv", *arguments, status=2).stderr
    assert not list(tmp_path.glob("*out*"))


def test_a_mast_off_the_map_is_refused(inputs, tmp_path):
    with pytest.raises(InputError, match="--mast at x = 9000 m"):
        run_flow(FlowFiles(*inputs, tmp_path / "out.csv"), FlowOptions(mast_m=(9000, 0)))


def test_outputs_are_checked_before_the_solve(inputs, tmp_path):
    for files, message in (
        (FlowFiles(*inputs, inputs[2]), "would overwrite"),
        (FlowFiles(*inputs, tmp_path / "out.png"), "would overwrite"),
        (FlowFiles(*inputs, inputs[2] / "out.csv"), "cannot be written"),
        (FlowFiles(*inputs, tmp_path / "out.csv", field=tmp_path / "f.txt"), "end the name with"),
    ):
        with pytest.raises(InputError, match=message):
            run_flow(files, FlowOptions())
    assert inputs[2].read_text() == POINTS
