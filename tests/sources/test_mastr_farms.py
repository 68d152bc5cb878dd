import polars as pl
import pytest

from vkpipeline.sources.mastr import read_registry
from vkpipeline.sources.mastr.farms import with_tidy_farms
from vkpipeline.sources.synthetic.registry import write_registry


def tidy(names, latitudes=52.0, places="Biegen"):
    units = pl.DataFrame({"farm": names}, {"farm": pl.String}).with_columns(
        turbine_id=pl.int_range(pl.len()).cast(pl.String),
        latitude=pl.lit(latitudes) if isinstance(latitudes, float) else pl.Series(latitudes),
        longitude=13.0,
        place=pl.lit(places) if isinstance(places, str) else pl.Series(places),
    )
    return with_tidy_farms(units)["farm"].to_list()


@pytest.mark.parametrize(
    "other",
    ["Windpark Groß Welle 2", "wp  gross-welle_II", "Groß Welle II GmbH & Co. KG", "WP Großwelle II WEA 04"],
)
def test_spellings_of_a_farm_take_the_commonest(other):
    assert tidy(["WP Groß Welle II", other, "WP Groß Welle II"]) == ["WP Groß Welle II"] * 3


def test_other_numbers_are_other_farms_and_placeholders_are_none():
    names = ["Biegen I", "Biegen II", "Biegen 2.1", "Biegen 21", "V-20489"]
    assert tidy([*names, "-", "keine", "", None]) == [*names, None, None, None, None]


def test_far_apart_namesakes_stay_apart():
    found = tidy(["Schönfeld"] * 4, [52.0, 52.02, 53.0, 54.0], ["A", "A", "B", "B"])
    assert found == ["Schönfeld (A)", "Schönfeld (A)", "Schönfeld (B, 2)", "Schönfeld (B, 3)"]


def test_a_bulk_export_gives_farms_keys_and_whole_planned_units(tmp_path):
    write_registry(tmp_path / "export.zip", turbines=20)
    turbines, rejected, planned = read_registry(str(tmp_path / "export.zip"), "brandenburg", tmp_path)
    assert turbines["farm"].str.starts_with("Synthetic farm").all()
    assert turbines["municipality_key"].str.contains(r"^12\d{6}$").all()
    assert planned.select("rated_kw", "hub_height_m", "farm").rows() == [(5600, 166, "Synthetic farm 2")] * 2
    assert set(planned["turbine_id"]) == set(rejected["turbine_id"])


def test_brandenburgs_export_names_its_farms(shared_data, tmp_path):
    export = shared_data / "mastr/portal_brandenburg_2026-04.csv"
    turbines = read_registry(str(export), "brandenburg", tmp_path).turbines
    assert turbines["farm"].count() > 0.97 * len(turbines)
    assert turbines["municipality_key"].null_count() == 0
    assert turbines.filter(pl.col("farm").str.contains(" Zagelsdorf"))["farm"].n_unique() == 1
    assert not turbines["farm"].str.contains("GmbH").any()
