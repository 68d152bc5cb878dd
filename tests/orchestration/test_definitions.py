"""What a user of the Dagster UI sees."""

import dagster as dg
import pytest

from tests.homes import hours, make_home, observation_rows, published
from vkpipeline.assets.resource import WarehouseResource
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.orchestration.runner import runner_for


@pytest.fixture(scope="module")
def definitions(tmp_path_factory):
    return build_definitions(make_home(tmp_path_factory.mktemp("definitions")))


def test_the_first_releases_names_stay(definitions):
    repository = definitions.get_repository_def()
    assets = (
        "turbines stations observations station_exposure station_wind turbine_wind hub_wind turbine_power"
    )
    assets += (
        " minute_wind forecast_model station_forecast power_forecast region_power turbine_daily warehouse"
    )
    assert {dg.AssetKey(name) for name in assets.split()} <= repository.asset_graph.get_all_asset_keys()
    jobs = {"hourly_cycle", "catch_up", "backfill", "registry_refresh", "publish", "training"}
    assert jobs <= set(repository.job_names)
    automation = [*repository.schedule_defs, *repository.sensor_defs]
    names = {"hourly", "weekly_registry", "monthly_training", "late_hours", "first_training"}
    assert names <= {one.name for one in automation if one.description}


def test_a_mart_shows_its_types_and_the_forecast_its_model(definitions):
    graph = definitions.resolve_asset_graph()
    mart = graph.get(dg.AssetKey("region_power"))
    types = {column.name: column.type for column in mart.metadata["dagster/column_schema"].columns}
    assert (types["hour"], types["power_mw"]) == ("TIMESTAMP", "DOUBLE")
    assert "```" not in mart.description
    assert dg.AssetKey("forecast_model") in graph.get(dg.AssetKey("station_forecast")).parent_keys


def test_each_partition_has_its_own_figures_and_a_failed_check_says_what_is_wrong(
    tmp_path, monkeypatch, caplog
):
    opened, connect = [], WarehouseResource.get_connection
    monkeypatch.setattr(WarehouseResource, "get_connection", lambda self: opened.append(1) or connect(self))
    home = make_home(tmp_path, observations=observation_rows(3))
    with runner_for(home) as runner:
        runner.backfill(hours(0, 4), ["turbine_power"])
        records = runner.instance.fetch_materializations(
            dg.AssetKey("turbine_power"), 10, ascending=True
        ).records
    shown = [record.asset_materialization.metadata for record in records]
    stored = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series().to_list()
    assert [one["power (MW)"].value for one in shown[:3]] == pytest.approx(stored, abs=1e-3)
    assert len(shown) == 3
    assert "check complete: Some hours have no measurement, and stay missing. 1 case," in caplog.text
    assert opened


@pytest.mark.parametrize("name", ["hourly_cycle", "catch_up", "registry_refresh", "training"])
def test_a_job_publishes_last(definitions, name):
    levels = definitions.get_repository_def().get_job(name).graph.nodes_in_topological_order
    plan = definitions.get_repository_def().get_job(name).graph.dependency_structure
    read = {output.node_name for node in levels for output in plan.all_upstream_outputs_from_node(node.name)}
    assert {node.name for node in levels} - read == {"warehouse"}


def test_what_each_cycle_renews_has_a_freshness_policy(definitions):
    policies = {spec.key.path[0]: spec.freshness_policy for spec in definitions.resolve_all_asset_specs()}
    for name in ("turbine_power", "power_forecast", "warehouse"):
        windows = policies[name].warn_window, policies[name].fail_window
        assert [window.to_timedelta().total_seconds() / 3600 for window in windows] == [2, 3]
    assert policies["forecast_model"] is None
