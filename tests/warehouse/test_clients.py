"""The warehouse in other versions of DuckDB."""

import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.homes import compute, hours, make_home, published
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.portable_format import has_portable_format
from vkpipeline.warehouse.files.publish import publish

pytestmark = pytest.mark.slow

# Folders with another duckdb each, as `make clients` installs them.
CLIENTS = sorted(Path(os.environ.get("VKPIPELINE_CLIENTS", Path(sys.prefix, "clients"))).glob("*"))
READ_ALL = """
import duckdb, json, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
names = [name for name, in connection.execute("SHOW TABLES").fetchall() if name != "tried"]
rows = {name: sorted(map(repr, connection.execute(f"FROM {name}").fetchall())) for name in names}
print(json.dumps([duckdb.__version__, rows]))
"""
OWN = {
    "iffy": "/* materialized = 'view' */ SELECT if(rated_kw > 0, 'yes', 'no') AS runs FROM turbines",
    "tried": "/* materialized = 'view' */ SELECT try(turbine_id::INTEGER) AS number FROM turbines",
    "variant": "SELECT 1::VARIANT AS anything",
    "nanos": "SELECT ['10:00'::TIME_NS] AS clock",
    "shape": "SELECT 'POINT(1 2)'::GEOMETRY::VARCHAR AS text, 'POINT(1 2)'::GEOMETRY AS place",
    "plain": "SELECT list(turbine_id) AS ids, NULL AS gap, {'a': 1.5} AS nested FROM turbines",
}


def read_all(home, client=""):
    environment = os.environ | {"PYTHONPATH": str(client)}
    command = [sys.executable, "-c", READ_ALL, home.published]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A home that was stored in DuckDB's newest format, and has a write-ahead log, as after a kill."""
    home = make_home(tmp_path_factory.mktemp("clients"))
    home.sql.mkdir()
    for name, query in OWN.items():
        (home.sql / f"{name}.sql").write_text(query)
    compute(home, hours(0, 48), extras=["station_forecast", "power_forecast", "minute_wind"])
    assert has_portable_format(home.published)
    before, newest = read_all(home)[1], home.build_file.with_name("newest.duckdb")
    with duckdb.connect() as connection:
        connection.execute(
            f"ATTACH '{home.build_file}' AS a; ATTACH '{newest}' AS b; COPY FROM DATABASE a TO b"
        )
        connection.execute(
            "CHECKPOINT b; PRAGMA disable_checkpoint_on_shutdown; CREATE TABLE b.late AS SELECT 7"
        )
    for suffix in ("", ".wal"):
        Path(f"{newest}{suffix}").replace(f"{home.build_file}{suffix}")
    assert not has_portable_format(home.build_file)
    assert publish(Warehouse(home))
    after = read_all(home)[1]
    assert after.pop("late") == ["(7,)"]
    assert {name for name in before if before[name] != after[name]} == {"warehouse_info"}
    return home


def test_an_existing_home_is_rewritten_with_its_comments_and_constraints(home):
    assert has_portable_format(home.build_file) and has_portable_format(home.published)
    assert not list(home.build_file.parent.glob(".part*"))
    sql = "SELECT comment, is_nullable FROM duckdb_columns() WHERE table_name = '{}' AND column_name = 'hour'"
    assert published(home, sql.format("turbine_power")).row(0)[1] is False
    assert all(
        published(home, sql.format(name))["comment"].item() for name in ("hub_wind", "stg_region_hours")
    )


def test_a_users_model_may_have_no_type_that_shuts_clients_out(home):
    refused = published(
        home, "SELECT name FROM own_models WHERE problem LIKE '%shuts out%' OR NOT up_to_date"
    )
    assert set(refused["name"]) == {"variant", "nanos", "shape"}
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{home.published}' AS other (READ_ONLY)")
        assert connection.execute("SELECT count(*) FROM other.tried").fetchall() == [(6,)]


@pytest.mark.parametrize("client", CLIENTS or [None], ids=lambda client: client and client.name)
def test_every_table_and_view_reads_the_same_in_duckdb_1(home, client):
    if client is None:
        pytest.skip("no other DuckDB is installed; `make test` does that")
    version, rows = read_all(home, client)
    assert version.startswith("1.")
    assert rows == read_all(home)[1]
