import polars as pl
import pytest

from tests.homes import compute, hours, make_home, published, run, turbine_rows
from vkpipeline.common.errors import InputError
from vkpipeline.studies.scenario import PLANNED, run_scenario
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fitted import TURBINE_CALIBRATION
from vkpipeline.warehouse.write import replace

WINDOW = hours(0, 48)
ENERGY = "SELECT turbine_id, sum(power_kw) / 1000 FROM turbine_power GROUP BY ALL"


def upwind(turbine_id="New"):
    """A turbine 300 m west of T0."""
    return turbine_rows().head(1).with_columns(pl.col("longitude") - 0.0045, turbine_id=pl.lit(turbine_id))


def saved(frame, path):
    frame.write_csv(path)
    return path


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    turbines = pl.concat([turbine_rows(), upwind().with_columns(status=pl.lit("genehmigt"))], how="diagonal")
    home = make_home(tmp_path_factory.mktemp("scenario"), turbines=turbines)
    compute(home, WINDOW)
    return home


def energies(rows, column):
    return dict(rows.select("turbine_id", column).rows())


def test_planned_units_are_kept_outside_the_fleet(home):
    assert published(home, "SELECT turbine_id, rated_kw FROM planned_turbines").rows() == [("New", 2300)]
    assert "New" not in published(home, "FROM turbines")["turbine_id"]


def test_no_change_gives_the_stored_energy_and_writes_nothing(home):
    revision = Warehouse(home).query("SELECT revision FROM warehouse_info")
    rows = run_scenario(Warehouse(home), WINDOW)
    assert energies(rows, "after_mwh") == energies(rows, "before_mwh")
    assert energies(rows, "after_mwh") == pytest.approx(dict(published(home, ENERGY).rows()), abs=1e-4)
    assert Warehouse(home).query("SELECT revision FROM warehouse_info").equals(revision)


def test_an_added_turbine_shades_its_neighbour_as_in_a_home_that_has_it(home, tmp_path):
    rows = run_scenario(Warehouse(home), WINDOW, PLANNED)
    built = make_home(tmp_path, turbines=pl.concat([turbine_rows(), upwind()]))
    compute(built, WINDOW)
    assert energies(rows, "after_mwh") == pytest.approx(dict(published(built, ENERGY).rows()), abs=1e-4)
    assert rows.filter(pl.col("after_mwh") < pl.col("before_mwh"))["turbine_id"].to_list() == ["T0"]
    assert rows.filter(change="added").select("turbine_id", "before_mwh").rows() == [("New", 0)]


def test_a_repowering_needs_no_backfill_and_keeps_the_sites_fit(tmp_path):
    home = make_home(tmp_path)
    factors = turbine_rows().select("turbine_id", speed_factor=1.2)
    replace(Warehouse(home), {TURBINE_CALIBRATION: factors})
    add = saved(turbine_rows().head(2).with_columns(turbine_id=pl.Series(["T0", "Twin"])), tmp_path / "a.csv")
    remove = saved(pl.DataFrame({"turbine_id": ["T0", "T1"]}), tmp_path / "r.csv")
    period = ["--from", "2024-03-01", "--to", "2024-03-03", "-o", tmp_path / "out.csv"]
    assert "removed" in run("scenario", "--add", add, "--remove", remove, *period, home=home).stdout
    rows = {row[0]: row[1:] for row in pl.read_csv(tmp_path / "out.csv").rows()}
    assert rows["T0"] == ("replaced", rows["T0"][1], pytest.approx(rows["T0"][1]))
    assert (rows["T1"][0], rows["T1"][2], rows["Twin"][2]) == ("removed", 0, pytest.approx(rows["T1"][1]))
    assert not home.published.exists()


def test_removing_all_leaves_nothing(home, tmp_path):
    rows = run_scenario(Warehouse(home), WINDOW, remove=saved(turbine_rows(), tmp_path / "all.csv"))
    assert rows["after_mwh"].sum() == 0 < rows["before_mwh"].sum()


@pytest.mark.parametrize(
    ("option", "frame", "reason"),
    [
        ("remove", pl.DataFrame({"turbine_id": ["T9"]}), "has no turbine 'T9'"),
        ("add", upwind("T1"), "has a turbine 'T1' already"),
        ("add", upwind().with_columns(latitude=48.0), "km from this home's nearest weather"),
    ],
)
def test_a_change_that_cannot_be_meant_is_refused(home, tmp_path, option, frame, reason):
    with pytest.raises(InputError, match=reason):
        run_scenario(Warehouse(home), WINDOW, **{option: saved(frame, tmp_path / "change.csv")})
