import duckdb
import polars as pl
import pytest

from tests.homes import START, compute, hours, make_home, published
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.sql_models.builtin import all_models
from vkpipeline.warehouse.sql_models.refresh import refresh_model
from vkpipeline.warehouse.tables.estimates import TURBINE_POWER
from vkpipeline.warehouse.write import CheckFailed, replace


@pytest.fixture
def home(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 2))
    return home


def power(power_kw):
    return {TURBINE_POWER: pl.DataFrame({"hour": [START], "turbine_id": "T0", "power_kw": power_kw})}


@pytest.mark.parametrize(("power_kw", "check"), [(2400.0, "within_rating"), (-1.0, "ranges")])
def test_a_failed_check_keeps_the_old_rows(home, power_kw, check):
    before = Warehouse(home).query("FROM turbine_power ORDER BY ALL")
    with pytest.raises(CheckFailed, match=check):
        replace(Warehouse(home), power(power_kw), hours(0, 1))
    assert Warehouse(home).query("FROM turbine_power ORDER BY ALL").equals(before)


def test_missing_turbines_are_a_warning(home):
    assert [found.check.name for found in replace(Warehouse(home), power(5.0), hours(0, 1)).findings] == [
        "complete"
    ]


def test_every_table_and_column_has_a_comment(home):
    assert published(home, "FROM duckdb_columns() WHERE NOT internal AND comment IS NULL").is_empty()
    assert published(home, "FROM duckdb_tables() WHERE comment IS NULL").is_empty()
    assert "Deutscher Wetterdienst" in published(home, "FROM credits")["credit"]


def test_a_newer_format_is_refused_and_left_alone(home):
    with duckdb.connect(home.build_file) as connection:
        connection.execute("UPDATE warehouse_info SET format_version = 99")
    before = home.build_file.read_bytes()
    with pytest.raises(VkpipelineError, match=r"format version 99.*Upgrade"):
        Warehouse(home).query("SELECT 1")
    assert home.build_file.read_bytes() == before


def test_old_snapshots_are_pruned(home):
    for _ in range(4):
        with Warehouse(home).writing():
            pass
        assert publish(Warehouse(home))
    assert publish(Warehouse(home)) is None
    assert len(list(home.snapshots.iterdir())) == 2


def test_without_links_the_snapshot_is_a_copy(home, monkeypatch, caplog):
    def refuse(*_):
        raise OSError("not permitted")

    monkeypatch.setattr("pathlib.Path.symlink_to", refuse)
    compute(home, hours(2, 1))
    assert "plain copy" in caplog.text
    assert not home.published.is_symlink()
    assert len(published(home, "FROM region_power")) == 3
    assert publish(Warehouse(home)) is None
    compute(home, hours(3, 1))
    assert len(list(home.snapshots.iterdir())) == 1


def test_the_snapshot_alone_restores_a_home(home):
    home.build_file.unlink()
    compute(home, hours(2, 1))
    assert len(published(home, "FROM region_power")) == 3


def test_a_mart_is_not_built_on_a_model_that_another_run_left_behind(home):
    for step in hourly_steps(home):
        if not step.extra:
            step.run(Warehouse(home), hours(2, 3))
    refresh_model(Warehouse(home), all_models()["region_power"])
    publish(Warehouse(home))
    assert len(published(home, "FROM region_power")) == 5
