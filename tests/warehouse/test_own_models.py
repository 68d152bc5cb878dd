import shutil
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

from tests.homes import compute, hours, make_home, published
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.orchestration.status import describe
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import is_published, publish
from vkpipeline.warehouse.sql_models import own_models
from vkpipeline.warehouse.sql_models.sql_reads import reads_of

pytestmark = pytest.mark.slow

DAILY = "SELECT hour::DATE AS day, sum(power_mw) AS mwh\nFROM {{ ref('region_power') }} GROUP BY 1; -- ä;"
HOURLY = """/*
description = "Twice the power."
materialized = "incremental"
time_column = "hour"
[columns]
mw = "MW."
*/
SELECT hour, 2 * power_mw AS mw, random() AS mark FROM {{ ref("region_power") }} WHERE {{ in_window('hour') }}
"""
BROKEN = {
    "column": ("/*\ndescription = 'x'\n*/\n\nSELECT hour,\n  nothing\nFROM region_power", 6, "nothing"),
    "syntax": ("-- A note\nSELECT 1\nFROM region_power WHER hour > 1", 3, "syntax error"),
    "value": ("SELECT\n\n turbine_id::INTEGER FROM turbines", 3, "convert"),
    "absent": ("SELECT 1\nFROM {{ ref('regoin_power') }}", 2, "no table or model 'regoin_power'"),
    "toml": ("\n/*\ndescription = x\n*/ SELECT 1", 3, "not valid TOML"),
    "key": ("/*\n\nmaterialised = 'view'\n*/ SELECT 1", 3, "no such key"),
    "empty": ("-- later", 1, "no query"),
    "second": ("SELECT 1;\nDELETE FROM turbines", 2, "second statement"),
    "deletes": ("DELETE FROM turbines", 1, "one SELECT"),
    "within": ("WITH gone AS (DELETE FROM turbines RETURNING *) FROM gone", 1, "data-modifying"),
    "ring_a": ("FROM {{ ref('ring_b') }}", 1, "circle"),
    "ring_b": ("\nFROM {{ ref('ring_a') }}", 2, "circle"),
    "below": ("SELECT *\nFROM {{ ref('my_syntax') }}", 2, "Mend that model first"),
}


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("own"))
    compute(home, hours(0, 24))
    return home


@pytest.fixture
def home(computed, tmp_path):
    return Home(shutil.copytree(computed.root, tmp_path / "home", symlinks=True))


def write(home, files):
    for name, text in files.items():
        (home.sql / name).parent.mkdir(parents=True, exist_ok=True)
        (home.sql / name).write_text(text, encoding="utf-8")


def problems(home):
    return dict(published(home, "SELECT file, problem FROM own_models WHERE problem IS NOT NULL").rows())


def test_models_follow_their_files_and_their_inputs(home):
    files = {
        "marts/daily.sql": DAILY,
        "hourly.sql": HOURLY,
        "best.sql": "/* A plain comment. */ SELECT max(mwh * factor) AS mwh FROM daily, 'factor.csv'",
        "seen.sql": "/* materialized = 'view' */ FROM {{ ref('best') }}",
        "wide.sql": "PIVOT (SELECT district, rated_kw FROM turbines) ON district USING sum(rated_kw)",
        "factor.csv": "factor\n1\n",
    }
    write(home, files)
    assert not is_published(Warehouse(home))
    publish(Warehouse(home))
    assert not problems(home)
    assert is_published(Warehouse(home)) and publish(Warehouse(home)) is None
    assert published(home, "FROM wide").columns == ["North", "South"]
    first = published(home, "FROM hourly ORDER BY hour")

    compute(home, hours(60, 12))
    days = published(home, "SELECT sum(power_mw) FROM region_power GROUP BY hour::DATE").to_series()
    assert published(home, "FROM seen").item() == pytest.approx(days.max())
    later = published(home, "FROM hourly ORDER BY hour")
    assert len(later) == 36 and later.head(24).equals(first)

    write(home, {"hourly.sql": HOURLY.replace("2 *", "3 *"), "factor.csv": "factor\n10\n"})
    (home.sql / "wide.sql").unlink()
    publish(Warehouse(home))
    assert published(home, "SELECT sum(mw) FROM hourly").item() == pytest.approx(3 * days.sum())
    assert published(home, "FROM seen").item() == pytest.approx(10 * days.max())
    assert "wide" not in published(home, "SHOW TABLES")["name"]


def test_broken_models_are_named_with_their_line_and_ours_are_published(home):
    write(home, {f"my_{name}.sql": text.replace("'ring", "'my_ring") for name, (text, *_) in BROKEN.items()})
    write(home, {"Turbines.sql": "SELECT 1", "my model.sql": "SELECT 1", "good.sql": "SELECT 1 AS one"})
    compute(home, hours(24, 24))
    found = problems(home)
    for name, (_, line, words) in BROKEN.items():
        assert found[f"sql/my_{name}.sql"].startswith(f"sql/my_{name}.sql, line {line}: ")
        assert words in found[f"sql/my_{name}.sql"]
    assert "cannot replace" in found["sql/Turbines.sql"] and "Rename" in found["sql/my model.sql"]
    assert sum(label == "Your SQL" for label, _ in describe(home)) == len(BROKEN) + 2
    assert is_published(Warehouse(home))
    shutil.rmtree(home.sql)
    publish(Warehouse(home))
    assert not problems(home)
    assert [len(published(home, f"FROM {name}")) for name in ("turbines", "region_power")] == [6, 48]


def test_a_failed_test_or_a_slow_query_keeps_the_last_good_rows(home, monkeypatch):
    files = {
        "daily.sql": DAILY,
        "tests/one_day.sql": "FROM {{ ref('daily') }} WHERE day > '2024-03-01'",
        "tests/calm.sql": "FROM {{ ref('region_power') }} WHERE power_mw > 0",
    }
    write(home, files)
    compute(home)
    assert list(problems(home)) == ["sql/tests/calm.sql"]
    compute(home, hours(24, 24))
    assert "sql/tests/one_day.sql" in problems(home)["sql/daily.sql"]
    assert len(published(home, "FROM daily")) == 1
    write(home, {"tests/one_day.sql": "/* blocking = false */" + files["tests/one_day.sql"]})
    publish(Warehouse(home))
    assert len(published(home, "FROM daily")) == 2 and "sql/daily.sql" in problems(home)
    monkeypatch.setattr(own_models, "LIMIT_S", 0.2)
    write(home, {"daily.sql": "SELECT max(hash(range)) FROM range(1000000000000)"})
    publish(Warehouse(home))
    assert "was stopped" in problems(home)["sql/daily.sql"]
    assert len(published(home, "FROM daily")) == 2


def test_dagster_shows_lineage_and_checks_and_a_broken_model_fails_no_run(home, caplog):
    files = {"daily.sql": DAILY, "tests/positive.sql": "FROM daily WHERE mwh < 0", "bad.sql": "SELECT x"}
    write(home, files | {"warehouse.sql": "SELECT 1 AS one"})
    with runner_for(home) as runner:
        runner.backfill(hours(0, 24), ["turbine_power"])
        assert runner.graph.get(dg.AssetKey("daily")).parent_keys == {dg.AssetKey("region_power")}
        checks = {"builds": "bad", "positive": "daily"}
        keys = [dg.AssetCheckKey(dg.AssetKey(asset), name) for name, asset in checks.items()]
        latest = runner.instance.event_log_storage.get_latest_asset_check_execution_by_key(keys)
        made = runner.instance.get_latest_materialization_events([key.asset_key for key in keys])
    assert made.get(dg.AssetKey("bad")) is None
    shown = made[dg.AssetKey("daily")].asset_materialization.metadata
    assert shown["dagster/row_count"].value == 1
    assert [(one.name, one.type) for one in shown["dagster/column_schema"].value.columns] == [
        ("day", "DATE"),
        ("mwh", "DOUBLE"),
    ]
    assert [latest[key].status.value for key in keys] == ["FAILED", "SUCCEEDED"]
    assert "sql/bad.sql, line 1" in caplog.text
    assert len(published(home, "FROM daily, warehouse")) == 1


@pytest.mark.parametrize(
    ("query", "tables", "files"),
    [
        ("FROM a, main.b WHERE x IN (FROM c) AND extract(hour FROM d) = 1", "abc", False),
        ("WITH a AS (FROM a), b AS (FROM c) FROM a, b, range(3)", "ac", False),
        ("FROM (WITH a AS (SELECT 1) FROM a), a -- FROM b", "a", False),
        ("FROM query_table('a')", "a", True),
        ("FROM 'a.csv', b", "b", True),
        ("FROM a.csv", "", True),
        ("PIVOT (FROM a, B) ON x USING sum(y)", "ab", False),
        ("PIVOT 'a.csv' ON x", "", True),
    ],
)
def test_what_a_query_reads(query, tables, files):
    assert reads_of(query) == (set(tables), files)


def test_a_model_that_is_read_after_a_comma_is_built_first_and_followed(home):
    write(home, {"a.sql": "SELECT one * two AS value FROM (SELECT 1 AS one), z", "z.sql": "SELECT 2 AS two"})
    compute(home)
    write(home, {"z.sql": "SELECT 3 AS two"})
    compute(home)
    assert published(home, "FROM a").item() == 3


def test_files_are_those_in_sql_whatever_the_working_folder_holds(home, tmp_path, monkeypatch):
    write(home, {"rate.csv": "rate\n80\n", "seen.sql": "/* materialized = 'view' */ FROM 'rate.csv'"})
    (tmp_path / "rate.csv").write_text("rate\n1\n")
    monkeypatch.chdir(tmp_path)
    compute(home)
    assert published(home, "FROM seen").item() == 80 and Path.cwd() == tmp_path


def test_an_incremental_model_holds_what_its_query_gives_whatever_it_reads(home):
    queries = {
        "metered": "SELECT hour, power_mw FROM measured_generation",
        "priced": "SELECT hour, price_eur_mwh, power_mw FROM prices LEFT JOIN region_power USING (hour)",
        "share": "SELECT hour, power_mw / total_mw AS share FROM region_power, total",
    }
    header = "/*\nmaterialized = 'incremental'\ntime_column = 'hour'\n*/\n"
    write(
        home,
        {f"{name}.sql": f"{header}{sql} WHERE {{{{ in_window('hour') }}}}" for name, sql in queries.items()},
    )
    write(home, {"total.sql": "SELECT round(sum(power_mw), 6) AS total_mw FROM region_power"})
    with home.settings_file.open("a") as settings:
        settings.write('[generation]\nfile = "series.csv"\nprices = "series.csv"\n')
    home = Home(home.root)
    for count in (100, 200):
        rows = {"time": hours(0, count).hours(), "power_mw": count / 100, "price_eur_mwh": 50}
        pl.DataFrame(rows).write_csv(home.root / "series.csv")
        load_market(Warehouse(home))
        compute(home, hours(count // 4, 1))
        assert not problems(home)
        for name, sql in queries.items():
            assert published(home, f"FROM {name} ORDER BY ALL").equals(
                published(home, f"{sql} ORDER BY ALL")
            ), name
