import os
import re
import runpy
import sys
from pathlib import Path

import dagster as dg
import pandas as pd
import polars as pl
import pytest

import vkpipeline as vk
from tests.homes import compute, hours, make_home, published, turbine_rows
from vkpipeline.assets.resource import close_dead_runs
from vkpipeline.orchestration.own_definitions import served_definitions
from vkpipeline.settings.home import Home

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("examples"))
    compute(home, hours(0, 48))
    return home


@pytest.fixture
def example(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name))

    return run


def with_definitions(home, file):
    chosen = Home(home.root)
    vars(chosen)["settings"] = home.settings.model_copy(update={"definitions": str(file)})
    os.environ["VKPIPELINE_HOME"] = str(home.root)
    return served_definitions(chosen)


def test_the_readmes_example_runs_as_it_stands(tmp_path, monkeypatch):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})
    assert len(code.splitlines()) <= 5
    assert names["power"]["power_kw"].min() > 0


def test_windpowerlibs_weather_becomes_a_plot(example, tmp_path):
    lines = ["variable_name,pressure,temperature,wind_speed,roughness_length,temperature,wind_speed"]
    lines += ["height,0,2,10,0,10,80"]
    lines += [f"{hour}+01:00,98400,267.6,5.3,0.15,267.5,7.8" for hour in hours(1, 48).hours()]
    (tmp_path / "synthetic.csv").write_text("\n".join(lines))
    daily_kw = example("windpowerlib_weather.py", tmp_path / "synthetic.csv", tmp_path / "a.png")["daily_kw"]
    assert daily_kw.shape == (2, 2) and daily_kw["E-126"].between(1500, 3000).all()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_capacity_factors_for_pypsa_are_the_same_in_years_before_most_turbines_stood(example, tmp_path):
    dates = ["2001-01-01"] * 2 + ["2019-01-01"] * 4
    turbine_rows().with_columns(commissioned=pl.Series(dates)).write_csv(tmp_path / "turbines.csv")
    lines = [
        "time,speed_100m_ms",
        *(f"{year}-03-01T0{hour}:00Z,8" for year in (2005, 2020) for hour in range(3)),
    ]
    (tmp_path / "wind.csv").write_text("\n".join(lines))
    example("pypsa_districts.py", tmp_path / "turbines.csv", tmp_path / "wind.csv", tmp_path)
    p_max_pu = pd.read_csv(tmp_path / "generators-p_max_pu.csv", index_col=0)
    p_nom = pd.read_csv(tmp_path / "generators.csv", index_col="name")["p_nom"]
    assert p_nom.to_dict() == {"North": 6.9, "South": 6.9}
    assert p_max_pu[:3].to_numpy() == pytest.approx(p_max_pu[3:].to_numpy(), abs=0.002)
    assert p_max_pu.stack().between(0.3, 0.5).all()


def test_the_dagster_project_loads_by_the_setting_and_reads_region_power(home):
    definitions = with_definitions(home, ROOT / "examples/dagster_project.py")
    key = dg.AssetKey("peak_hour")
    assert definitions.resolve_asset_graph().get(key).parent_keys == {dg.AssetKey("region_power")}
    result = definitions.resolve_implicit_global_asset_job_def().execute_in_process(asset_selection=[key])
    shown = result.asset_materializations_for_node("peak_hour")[0].metadata["power (MW)"].value
    assert shown == published(home, "SELECT max(power_mw) FROM region_power").item()


def test_a_projects_own_groups_partitions_and_executor_leave_our_jobs_alone(home):
    @dg.asset(group_name="marts", partitions_def=dg.DailyPartitionsDefinition("2024-01-01"))
    def mine(): ...

    own = dg.Definitions(assets=[mine], executor=dg.multiprocess_executor)
    merged = dg.Definitions.merge(vk.open(home.root).definitions(), own)
    for name in ("hourly_cycle", "backfill", "publish"):
        job = merged.resolve_job_def(name)
        assert mine.key not in job.asset_layer.executable_asset_keys
        assert job.executor_def is dg.in_process_executor


def test_a_quiet_run_of_a_users_asset_is_not_taken_for_dead(home):
    with dg.DagsterInstance.ephemeral() as instance:
        status = dg.DagsterRunStatus.STARTED
        runs = [
            instance.add_run(dg.DagsterRun("__ASSET_JOB", asset_selection={dg.AssetKey(name)}, status=status))
            for name in ("mine", "region_power")
        ]
        close_dead_runs(home, instance)
        assert [instance.get_run_by_id(run.run_id).is_finished for run in runs] == [False, True]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import dagster as dg\n@dg.asset(deps=['region_power'])\ndef mine(): ...", None),
        ("x = 1\nraise ValueError('typo')", "line 2"),
        ("import dagster as dg\n@dg.asset\ndef turbines(): ...", "turbines"),
        (None, "there is no file"),
    ],
)
def test_bare_assets_are_added_and_a_broken_module_leaves_the_home_running(
    home, tmp_path, caplog, monkeypatch, code, message
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if code:
        (tmp_path / "mine.py").write_text(code)
    keys = with_definitions(home, tmp_path / "mine.py").resolve_asset_graph().get_all_asset_keys()
    assert dg.AssetKey("region_power") in keys
    assert message in caplog.text if message else dg.AssetKey("mine") in keys


def test_a_query_gets_advice_that_fits_its_error(home):
    for query, read_only in (("DELETE FROM turbines", True), ("FROM nothing", False), ("SELEC 1", False)):
        with pytest.raises(vk.InputError) as error:
            vk.open(home.root).sql(query)
        assert ("The snapshot is read-only" in str(error.value)) == read_only
    with pytest.raises(vk.InputError, match="is no vkpipeline home"):
        vk.open(home.root / "absent")
