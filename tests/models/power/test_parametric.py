import numpy as np

from vkpipeline.models.power.curves import SPEEDS_MS, specific_power_w_m2
from vkpipeline.models.power.parametric import Shape, parametric_curves
from vkpipeline.sources.files.curves import load_library


def test_steady_wind_gives_the_cubic():
    fraction = parametric_curves(400, Shape(0.4, 0, 0))[0]
    assert np.isclose(fraction[80], 0.4 * 0.6125 * 8**3 / 400)


def test_curves_rise_to_the_rating_and_stop_at_cut_out():
    large_rotor, small_rotor = curves = parametric_curves([200, 600])
    assert (np.diff(curves[:, SPEEDS_MS <= 25]) >= 0).all()
    assert (curves[:, SPEEDS_MS == 25] == 1).all()
    assert not curves[:, (SPEEDS_MS < 3) | (SPEEDS_MS > 25)].any()
    assert large_rotor[70] > 2 * small_rotor[70]


def test_curves_stay_close_to_the_makers():
    library = load_library(None)
    truth = np.array([np.minimum(curve.power_kw / curve.rated_kw, 1) for curve in library])
    estimate = parametric_curves([specific_power_w_m2(c.rated_kw, c.rotor_diameter_m) for c in library])
    assert np.sqrt(((estimate - truth)[:, 30:201] ** 2).mean()) < 0.02
