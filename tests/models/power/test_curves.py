import numpy as np
import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.models.power.curves import SPEEDS_MS, tabulate
from vkpipeline.sources.files.curves import load_library

HEADER = "model,speed_ms,power_kw,rotor_diameter_m,rated_kw\n"


def own_curves(tmp_path, text):
    path = tmp_path / "curves.csv"
    path.write_text(text)
    return [curve for curve in load_library(path) if curve.source == "own"]


def test_grid_holds_exact_decimals():
    assert SPEEDS_MS.tolist() == [float(f"{tenths // 10}.{tenths % 10}") for tenths in range(401)]


@pytest.mark.parametrize(
    ("speeds", "powers", "last_running_ms"),
    [
        ([3, 12, 25], [10, 100, 100], 25.0),
        ([3, 12, 20], [10, 100, 100], 20.0),
        ([3, 12, 16], [10, 100, 100], 25.0),
        ([3, 12, 16, 16.1], [10, 100, 100, 0], 16.0),
    ],
)
def test_power_is_zero_outside_the_operating_range(speeds, powers, last_running_ms):
    running = SPEEDS_MS[tabulate(np.array(speeds, float), np.array(powers, float)) > 0]
    assert (running[0], running[-1]) == (3.0, last_running_ms)


def test_library_leaves_out_curves_beyond_the_betz_limit():
    models = {curve.model for curve in load_library(None)}
    assert {"E-82/2300", "V90/2000", "E-101/3500"} <= models
    assert not {"E-101/3050", "S152/6330", "V164/8000"} & models


def test_own_curve_may_be_unsorted_with_details_on_one_row(tmp_path):
    (curve,) = own_curves(tmp_path, HEADER + "A,13,1000,60,1000\nA,3,0,,\nA,25,1000,,\n")
    assert (curve.rotor_diameter_m, curve.rated_kw, curve.power_kw[80]) == (60, 1000, 500)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "holds no curve"),
        ("A,3,1,,\nA,3,5,,\nA,9,9,,\n", "line 3: 'A' has a second power at 3 m/s"),
        ("A,3,0,,\nA,9,9,,\n", "too short"),
        ("A,3,0,,2000\nA,13,2,,\nA,25,2,,\n", "both in kW"),
        ("A,3,0,,\nA,13,2000000,,\nA,25,2000000,,\n", "line 3: power_kw"),
        ("".join(f"A,{v},{v**3},20,\n" for v in range(3, 12)), "more power than the wind carries"),
    ],
)
def test_faulty_own_curve_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        own_curves(tmp_path, HEADER + rows)
