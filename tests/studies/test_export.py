import zipfile
from dataclasses import replace
from datetime import date, datetime

import polars as pl
import pytest
import xarray as xr

from tests.homes import compute, hours, make_home, observation_rows, published, run, turbine_rows
from vkpipeline.common.errors import InputError
from vkpipeline.settings.home import Home
from vkpipeline.studies.export import table
from vkpipeline.studies.export.files import export_file
from vkpipeline.studies.export.table import Question, energy_table, local_window
from vkpipeline.warehouse.files.snapshot import open_snapshot

ZONE = "Europe/Berlin"
SPRING, AUTUMN = datetime(2024, 3, 30), datetime(2024, 10, 26)
LEVELS = ["region", "district", "municipality", "farm", "turbine"]
FORMULA = "{=1+1}"


def fleet():
    return turbine_rows().with_columns(
        farm=pl.Series(["Süd", "Süd", FORMULA, "=2+2", None, None]),
        municipality_key=pl.Series(["1051001"] * 3 + ["12064029"] * 3),
        place=pl.Series(["Albersdorf", "Albersdorf", "A.", "Altlandsberg", None, None]),
        commissioned=pl.Series([None] * 5 + [date(2024, 3, 31)]),
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Three days around each clock change, less one hour of 27 October. Prices are known in spring."""
    folder = tmp_path_factory.mktemp("export")
    prices = pl.DataFrame({"time": hours(0, 72, SPRING).hours(), "price_eur_mwh": [-10.0, 50.0, 80.0] * 24})
    prices.write_csv(folder / "prices.csv")
    observations = pl.concat([observation_rows(72, SPRING), observation_rows(72, AUTUMN)])
    settings = {"generation": {"prices": str(folder / "prices.csv")}}
    home = make_home(folder, SPRING, settings, turbines=fleet(), observations=observations)
    # In pieces that end within local days, as the hourly cycle does.
    compute(home, hours(0, 47, SPRING), hours(0, 30, AUTUMN))
    compute(home, hours(47, 25, SPRING), hours(31, 41, AUTUMN))
    return home


def question(by="region", per="day", start="2024-03-01", end="2024-11-01"):
    return Question(by, per, local_window(start, end, ZONE), ZONE)


def answer(home, *arguments):
    with open_snapshot(home) as connection:
        return energy_table(connection, question(*arguments))


@pytest.mark.parametrize("by", LEVELS)
@pytest.mark.parametrize(("per", "label"), [("day", "%Y-%m-%d"), ("month", "%Y-%m"), ("hour", "%FT%R%:z")])
def test_sums_agree_with_the_turbines_hours_across_both_clock_changes(home, by, per, label):
    local = pl.col("hour").dt.replace_time_zone("UTC").dt.convert_time_zone(ZONE)
    expected = (
        published(home, "FROM turbine_power")
        .group_by(period=local.dt.to_string(label))
        .agg(pl.col("power_kw").cast(pl.Float64).sum() / 1000)
    )
    found = answer(home, by, per).group_by("period").agg(pl.col("energy_mwh").sum())
    assert dict(found.rows()) == pytest.approx(dict(expected.rows()), abs=0.002)


@pytest.mark.parametrize("by", LEVELS)
def test_the_monthly_mart_gives_what_the_export_does(home, by):
    mart = published(
        home, f"SELECT * EXCLUDE (level, month) FROM energy_monthly WHERE level = '{by}' ORDER BY month, key"
    )
    assert answer(home, by, "month").select(mart.columns).equals(mart)


def test_hours_are_counted_by_the_local_day_and_missing_only_in_operation(home):
    days = {row[0]: row[1:] for row in answer(home).select("period", "hours", "hours_missing").rows()}
    assert (days["2024-03-31"], days["2024-10-27"], days["2024-03-30"]) == ((23, 0), (24, 1), (23, 1))
    late = answer(home, "turbine").filter(key="T5").row(0, named=True)
    assert (late["period"], late["hours"], late["hours_missing"]) == ("2024-03-31", 22, 0)
    assert late["full_load_hours"] == pytest.approx(late["energy_mwh"] / 2.3, abs=0.01)


def test_groups_have_their_keys_and_names(home):
    places = answer(home, "municipality", "year").select("key", "name").rows()
    assert places == [("01051001", "Albersdorf"), ("12064029", "Altlandsberg")]
    assert set(answer(home, "farm", "total")["key"]) == {"Süd", FORMULA, "=2+2", "unknown"}


def test_value_is_each_hours_energy_at_its_price(home):
    value, priced, negative, curtailed = published(
        home,
        "SELECT sum(power_mw * price_eur_mwh), sum(power_mw), sum(power_mw) FILTER (price_eur_mwh < 0),"
        " sum(curtailed_mw) FROM region_power JOIN prices USING (hour)",
    ).row(0)
    year = answer(home, "region", "year").row(0, named=True)
    assert year["value_eur"] == pytest.approx(value, abs=0.1)
    assert year["capture_price_eur_mwh"] == pytest.approx(value / priced, abs=0.01)
    assert year["negative_price_mwh"] == pytest.approx(negative, abs=0.01)
    assert year["unpriced_mwh"] == pytest.approx(year["energy_mwh"] - priced, abs=0.01)
    assert year["curtailed_mwh"] == pytest.approx(curtailed) and curtailed > 0


@pytest.mark.parametrize("ending", [".csv", ".parquet", ".nc", ".xlsx"])
def test_every_format_holds_the_table_also_when_written_in_pieces(home, tmp_path, monkeypatch, ending):
    expected, path = answer(home, "farm"), tmp_path / f"out{ending}"
    monkeypatch.setattr(table, "PIECE_ROWS", 130)
    export_file(home, question("farm"), path)
    if ending == ".nc":
        with xr.open_dataset(path) as found:
            assert float(found["energy_mwh"].sel(key="Süd").sum()) == pytest.approx(
                expected.filter(key="Süd")["energy_mwh"].sum()
            )
            assert found["energy_mwh"].units == "MWh" and "windpowerlib" in found.attrs["Credits"]
    else:
        found = {".csv": pl.read_csv, ".parquet": pl.read_parquet, ".xlsx": pl.read_excel}[ending](path)
        assert found["energy_mwh"].to_list() == expected["energy_mwh"].to_list()


def test_a_workbook_has_typed_cells_no_formula_and_explains_itself(home, tmp_path):
    path = tmp_path / "out.xlsx"
    export_file(home, question("farm", "day", "2024-03-31", "2024-04-01"), path, "de")
    energy = pl.read_excel(path, sheet_name="Energie")
    assert energy["Zeitraum"].cast(pl.Date).unique().to_list() == [date(2024, 3, 31)]
    assert {FORMULA, "=2+2"} < set(energy["Name"])
    with zipfile.ZipFile(path) as archive:
        assert b"<f" not in archive.read("xl/worksheets/sheet1.xml")
    rows = pl.read_excel(path, sheet_name="Hinweise", has_header=False, drop_empty_rows=False).fill_null("")
    gap = rows.rows().index(("", ""))
    about, columns = dict(rows[:gap].rows()), dict(rows[gap + 1 :].rows())
    assert list(columns) == energy.columns
    assert about["Zeitraum"] == "31. März 2024 (Europe/Berlin)" and about["Stunden"].startswith("23 von 23")
    assert "±15 %" in about["Fehler"] and "ODbL" in about["Quellen"]


def test_the_command_writes_csv_for_german_excel(home, tmp_path):
    path = tmp_path / "out.csv"
    words = ["--by", "farm", "--from", "2024-03-01", "--to", "2024-04-01", "--locale", "de", "-o", path]
    assert "697 of the 743 hours have no estimate" in run("export", *words, home=home).stderr
    assert path.read_bytes().startswith(b"\xef\xbb\xbfperiod;key;name;energy_mwh;")
    found = pl.read_csv(path, separator=";", decimal_comma=True)
    assert (
        found["energy_mwh"].to_list()
        == answer(home, "farm", "month").filter(period="2024-03")["energy_mwh"].to_list()
    )
    assert "'=2+2" in found["key"]


def test_a_new_time_zone_holds_at_once_and_rebuilds_the_marts(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 48))
    home.settings_file.write_text('timezone = "America/Denver"\n' + home.settings_file.read_text())
    home, zone = Home(home.root), "America/Denver"
    asked = Question("region", "day", local_window("2024-02-01", "2024-04-01", zone), zone)
    export_file(home, asked, tmp_path / "out.csv")
    assert pl.read_csv(tmp_path / "out.csv")["hours"].to_list() == [7, 24, 17]
    compute(home)
    assert published(home, "SELECT hours FROM turbine_energy WHERE turbine_id = 'T0' ORDER BY day")[
        "hours"
    ].to_list() == [7, 24, 17]


def test_what_cannot_be_exported_is_refused_and_leaves_no_file(home, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must be a file that ends in"):
        export_file(home, question(), tmp_path / "out.xls")
    with pytest.raises(InputError, match="No hour from"):
        export_file(home, question(start="2020-01-01", end="2020-02-01"), tmp_path / "out.csv")
    with pytest.raises(InputError, match="is not a date"):
        question(start="1.3.2024")
    monkeypatch.setattr("vkpipeline.studies.export.workbook.SHEET_ROWS", 10)
    with pytest.raises(InputError, match="rows that a sheet holds"):
        export_file(home, replace(question(), per="hour"), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())
