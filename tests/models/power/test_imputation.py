import polars as pl
import pytest

from vkpipeline.models.power.imputation import complete_fleet


def complete(*rows):
    names = ["model", "rated_kw", "hub_height_m", "rotor_diameter_m"]
    return complete_fleet(pl.DataFrame(list(rows), schema=names, orient="row"))


def test_same_model_wins_over_similar_rating():
    others = [("E-70", 2000, 65, 71)] * 3
    fleet = complete(("V90", 2000, 105, 90), *others, ("v-90", 2000, None, None), (None, 2050, None, None))
    assert fleet["hub_height_m"].to_list() == [105, 65, 65, 65, 105, 65]
    assert fleet["rotor_diameter_m"].to_list() == [90, 71, 71, 71, 90, 71]
    assert (
        fleet["rotor_imputed"].to_list() == fleet["hub_height_imputed"].to_list() == [False] * 4 + [True] * 2
    )


@pytest.mark.parametrize(("rated_kw", "hub_m", "rotor_m"), [(600, 65, 44), (2000, 100, 82), (5600, 160, 150)])
def test_lone_turbine_gets_the_size_of_its_kind(rated_kw, hub_m, rotor_m):
    row = complete((None, rated_kw, None, None)).row(0, named=True)
    assert (row["hub_height_m"], row["rotor_diameter_m"]) == pytest.approx((hub_m, rotor_m), rel=0.15)


@pytest.mark.parametrize(
    ("hub_m", "rotor_m", "flags"),
    [
        (105, 90, (False, False)),
        (10.5, 90, (True, False)),
        (1050, 90, (True, False)),
        (105, 45, (False, True)),
        (105, 900, (False, True)),
        (0, -90, (True, True)),
        (float("nan"), float("nan"), (True, True)),
    ],
)
def test_impossible_sizes_are_replaced(hub_m, rotor_m, flags):
    row = complete(("V90", 2000, hub_m, rotor_m)).row(0, named=True)
    assert (row["hub_height_imputed"], row["rotor_imputed"]) == flags
    assert 80 <= row["rotor_diameter_m"] <= 90 <= row["hub_height_m"] <= 110
