import numpy as np
import polars as pl
import pytest

from vkpipeline.models.power.curves import SPEEDS_MS
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.models.power.matching import assign_curves
from vkpipeline.sources.files.curves import load_library


def assign(*rows, own_file=None):
    schema = {"manufacturer": str, "model": str, "rated_kw": float, "rotor_diameter_m": float}
    fleet = pl.DataFrame(list(rows), schema=schema, orient="row").with_columns(hub_height_m=None)
    return assign_curves(complete_fleet(fleet), load_library(own_file))


def power_kw(turbine, curves):
    fraction = curves.filter(curve_id=turbine["curve_id"])["power_fraction"]
    return turbine["rated_kw"] * fraction.to_numpy()


@pytest.mark.parametrize(
    ("turbine", "curve_id"),
    [
        (("Vestas Deutschland GmbH", "V90-2MW", 2000, 90), "windpowerlib:V90/2000"),
        (("Vestas", "V90 Gridstreamer", 2000, 90), "windpowerlib:V90/2000/GS"),
        (("ENERCON GmbH", "E-70 (wrong name)", 2300, 82), "windpowerlib:E-82/2300"),
        (("REpower Systems SE", None, 2050, 92.5), "windpowerlib:MM92/2050"),
        ((None, None, 2000, 90), "windpowerlib:V90/2000"),
        (("Sonstige", None, 2000, 90), "windpowerlib:V90/2000"),
        (("Vestas", "Vestas V-80 2,0 MW", 2000, None), "windpowerlib:V80/2000"),
        (("Gamesa", "G90", 2000, 90), "parametric:315 W/m2"),
        (("Vestas", "V90", 2400, 90), "parametric:375 W/m2"),
        (("Vestas", "V110", 2000, None), "parametric:350 W/m2"),
        ((None, None, 2300, None), "parametric:350 W/m2"),
    ],
)
def test_choice_of_curve(turbine, curve_id):
    turbines, curves = assign(turbine)
    assert turbines.select("curve_id", "curve_source").row(0) == (curve_id, curve_id.split(":")[0])
    assert curves["speed_ms"].to_list() == SPEEDS_MS.tolist()


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_power_agrees_with_windpowerlib():
    from windpowerlib import WindTurbine, power_output

    public = load_library(None)
    turbines, curves = assign(*((c.manufacturer, c.model, c.rated_kw, c.rotor_diameter_m) for c in public))
    for turbine in turbines.iter_rows(named=True):
        table = WindTurbine(200, turbine_type=turbine["model"]).power_curve
        theirs_kw = power_output.power_curve(SPEEDS_MS, table["wind_speed"], table["value"]) / 1000
        if turbine["model"] == "V90/2000":  # Its table stops at 16.5 m/s.
            theirs_kw[(SPEEDS_MS > 16.5) & (SPEEDS_MS <= 25)] = 2000
        np.testing.assert_allclose(power_kw(turbine, curves), np.minimum(theirs_kw, turbine["rated_kw"]))


def test_own_curve_wins_and_keeps_its_kilowatts(tmp_path, caplog):
    path = tmp_path / "curves.csv"
    points = ("3,0", "13,1500", "25,1500")
    path.write_text(
        "model,speed_ms,power_kw\n" + "".join(f"{m},{p}\n" for m in ("V90", "X1") for p in points)
    )
    turbines, curves = assign(("Vestas", "v-90", 2000, 90), ("Vestas", "V80", 2000, 80), own_file=path)
    assert turbines["curve_source"].to_list() == ["own", "windpowerlib"]
    assert power_kw(turbines.row(0, named=True), curves)[[80, 200, 251]].tolist() == [750, 1500, 0]
    assert "'X1' fits no turbine" in caplog.text
    assert "'V90'" not in caplog.text


def test_similar_unknown_turbines_share_a_curve():
    _, curves = assign(("A", None, 1500, 77), ("B", None, 1500, 77.2))
    assert curves["curve_id"].n_unique() == 1
