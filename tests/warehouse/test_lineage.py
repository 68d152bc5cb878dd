"""The declared inputs against what the steps really read, and against Dagster's graph."""

import random
from contextlib import contextmanager

import dagster as dg
import polars as pl
import pytest

from benchmarks.pipeline.history_world import START, World
from tests.homes import catch_up, compute, hours, make_home, published
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.orchestration.creation import create_home
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.step import RunCache
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.lineage import declared_inputs
from vkpipeline.warehouse.files.build import Warehouse, connected
from vkpipeline.warehouse.sql_models.sql_reads import reads_of
from vkpipeline.warehouse.tables import all_tables, bookkeeping


class Recording:
    """A connection that notes the tables of each query."""

    def __init__(self, connection, tables):
        self.connection, self.tables = connection, tables

    def __getattr__(self, name):
        def noted(sql, *arguments, **options):
            self.tables |= reads_of(sql).tables
            return getattr(self.connection, name)(sql, *arguments, **options)

        return noted if name in ("execute", "sql") else getattr(self.connection, name)


def world_home(folder, kind):
    world, home = World(folder, kind, random.Random(0)), Home(folder / "home")
    world.write()
    create_home(home, START.isoformat(), world.settings() | {"forecast": {"model": "persistence"}})
    return home


@pytest.mark.parametrize("kind", ["own files", "merged", "reanalysis", "model"])
def test_each_step_reads_only_what_is_declared_and_runs_after_it(tmp_path, kind):
    home, window = world_home(tmp_path, kind), hours(12, 2, START)
    load_history(Warehouse(home))
    declared, read = declared_inputs(home.settings.sources.weather), set()
    job = build_definitions(home).resolve_job_def("backfill")

    @contextmanager
    def recording():
        with connected(home) as connection:
            yield Recording(connection, read)

    def before(name):
        outputs = job.graph.dependency_structure.all_upstream_outputs_from_node(name)
        return {one for output in outputs for one in (output.node_name, *before(output.node_name))}

    writer = {
        table: key.to_user_string()
        for key in job.asset_layer.executable_asset_keys
        for table in job.asset_layer.get(key).metadata.get("tables", ())
    }
    for step in hourly_steps(home):
        read.clear()
        step.read(RunCache(Warehouse(home, recording)), window)
        step.run(Warehouse(home), window)
        own = {table.name for table in (*step.tables, *bookkeeping.TABLES)}
        tables = read.intersection(all_tables()) - own
        assert tables and tables <= declared[step.name].tables, step.name
        assert {writer[table] for table in tables if table in writer} <= before(step.name), step.name


def test_a_revised_price_redoes_its_hour_and_no_other(tmp_path):
    def write_prices(last):
        rows = {"time": hours(0, 3).hours(), "price_eur_mwh": [50, 50, last]}
        pl.DataFrame(rows).write_csv(tmp_path / "prices.csv")

    write_prices(50)
    home = make_home(tmp_path, settings={"generation": {"prices": str(tmp_path / "prices.csv")}})
    compute(home, hours(0, 3))
    before = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series()
    write_prices(-100)
    catch_up(home, hours(0, 3).end)
    after = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series()
    assert after[:2].equals(before[:2]) and after[2] < 0.9 * before[2]


def test_every_sql_model_has_an_upstream_and_none_needs_old_forecasts_for_a_backfill(tmp_path):
    graph = build_definitions(make_home(tmp_path)).resolve_asset_graph()
    models = dg.AssetSelection.groups("staging", "marts").resolve(graph)
    assert all(graph.get(key).parent_keys for key in models)
    # The UI warns of missing partitions in the direct parents of a selection.
    chosen = dg.AssetSelection.assets("hub_wind").downstream().resolve(graph)
    parents = {parent for key in chosen for parent in graph.get(key).parent_keys} - chosen
    assert {key.to_user_string() for key in parents if graph.get(key).is_partitioned} == {
        "station_wind",
        "turbine_wind",
    }
