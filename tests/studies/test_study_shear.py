"""Plant studies carry a file's wind to the hub as the pipeline does."""

import numpy as np
import pytest

from tests.homes import hours
from tests.sources.reanalysis.deliveries import era5, save
from vkpipeline.models.wind.shear import Shear
from vkpipeline.settings.method import MethodSettings
from vkpipeline.settings.studies import HydrogenStudy, StorageStudy
from vkpipeline.studies.plant.site import load_site

PLACE = {"latitude": 52.0, "longitude": 13.0}


def site(file="wind.csv", kind=StorageStudy, **options):
    return load_site(kind(file=str(file), **options), None)


@pytest.mark.parametrize("height_m", [10, 40])
def test_a_known_place_gets_the_pipelines_hub_wind(wind, height_m):
    shear = Shear(MethodSettings(), np.array([52.0]), np.array([13.0]), wind["time"].to_numpy())
    ground_ms = shear.down_to_10m(wind["speed_ms"].to_numpy()[None], np.array([[height_m]]))
    expected_ms = (ground_ms * 12 ** shear.exponent(ground_ms))[0]
    found = site(height_m=height_m, **PLACE)
    assert found.at_hub(120).speed_ms == pytest.approx(expected_ms, rel=0.005)
    assert "each hour's own" in found.describe(120)
    later = site(height_m=height_m, start=hours(5, 1).start, **PLACE)
    assert later.at_hub(120).speed_ms == pytest.approx(expected_ms[5:], rel=0.005)


@pytest.mark.parametrize(
    ("options", "exponent"),
    [
        ({}, 0.143),
        ({"shear": 0, **PLACE}, 0),
        ({"kind": HydrogenStudy, "preset": "published", **PLACE}, 0.143),
    ],
)
def test_the_exponent_is_fixed_if_given_or_published_or_the_place_is_unknown(wind, options, exponent):
    found = site(**options)
    assert found.at_hub(100).speed_ms == pytest.approx(wind["speed_ms"] * 10**exponent)
    assert ("give --latitude" in found.describe(100)) == (not options)


def test_a_reanalysis_gives_its_two_levels_or_else_its_place(tmp_path):
    both = save(era5(3, u10=4, v10=0, u100=8, v100=0), tmp_path / "both.nc")
    assert site(both).at_hub(150).speed_ms == pytest.approx(8 * 1.5 ** np.log10(2), rel=1e-4)
    # A night of light wind is layered.
    assert site(save(era5(3, u10=4, v10=0), tmp_path / "low.nc")).mean_shear > 0.24


def test_a_dwd_zip_tells_its_place(shared_data):
    fehmarn = shared_data / "dwd/hourly/wind/recent/stundenwerte_FF_05516_akt.zip"
    expected = site(fehmarn, latitude=54.528, longitude=11.061).shear
    np.testing.assert_allclose(site(fehmarn).shear, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("command", "figure", "column"),
    [("storage", "produced_kwh", "turbulent"), ("hydrogen", "available_kwh", "hourly")],
)
def test_the_commands_use_it(wind, cli, command, figure, column):
    placed, fixed = (cli(f"{command} wind.csv {more}") for more in ("--latitude 52 --longitude 13", ""))
    assert placed[figure][column] > 1.05 * fixed[figure][column]
