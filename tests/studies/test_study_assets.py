import logging

import polars as pl
import pytest

from tests.homes import compute, hours, make_home, published
from vkpipeline.assets.jobs import HOURLY_JOB
from vkpipeline.common.errors import InputError
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.settings.home import Home
from vkpipeline.studies.plant.store import refresh_studies
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

PERIOD = "--from 2024-03-01T06:00 --to 2024-03-01T18:00"
STUDIES = """
[studies.profile.mast]
file = "../wind.csv"
step_s = 10

[studies.storage.firm]
turbine = "T1"
start = 2024-03-01T06:00:00
end = 2024-03-01T18:00:00
load_kw = 400

[studies.storage.smooth]
file = "../wind.csv"
ramp_kw_min = 300

[studies.hydrogen.paper]
file = "../wind.csv"
preset = "published"
"""


def configure(home, text):
    with home.settings_file.open("a") as file:
        file.write(text)
    return Home(home.root)


@pytest.fixture
def home(wind, tmp_path):
    return configure(make_home(tmp_path), STUDIES)


def test_dagster_stores_each_study_as_the_command_computes_it(home, cli):
    cli(f"backfill {PERIOD} --select profile_study --select storage_study --select hydrogen_study")
    assert published(home, "SELECT study, count(*) FROM profile_study GROUP BY ALL").rows() == [
        ("mast", 4320)
    ]
    assert published(home, "FROM hydrogen_study")["input"].sort().to_list() == [
        "1-minute",
        "constant",
        "hourly",
    ]
    stored = published(home, "FROM storage_study WHERE study = 'firm' AND input = 'turbulent'")
    printed = cli(f"storage --turbine T1 {PERIOD} --load-kw 400")
    assert stored["produced_kwh"].item() == pytest.approx(printed["produced_kwh"]["turbulent"], rel=1e-3)
    reports = sorted(path.stem for path in home.reports.iterdir())
    assert reports == ["hydrogen_paper", "profile_mast", "storage_firm", "storage_smooth"]


def test_studies_stay_out_of_the_hourly_cycle(home):
    definitions = build_definitions(home)
    studies = definitions.resolve_asset_graph().asset_keys_for_group("studies")
    assert len(studies) == 4
    assert not studies & definitions.resolve_job_def(HOURLY_JOB).asset_layer.executable_asset_keys


def test_a_turbine_brings_its_hub_wind_and_curve(home, cli, caplog):
    compute(home, hours(0, 24))
    cli(f"profile --turbine T1 {PERIOD} -o out.csv")
    hub_ms = published(home, "FROM hub_wind WHERE turbine_id = 'T1' ORDER BY hour")["speed_ms"][6:18]
    speed_ms = pl.read_csv("out.csv")["speed_ms"].to_numpy().reshape(12, -1)
    assert speed_ms.mean(axis=1) == pytest.approx(hub_ms, abs=0.006)
    with caplog.at_level(logging.INFO, "vkpipeline"):
        cli(f"hydrogen --turbine T1 {PERIOD}")
    assert "rotor 82 m" in caplog.text
    with pytest.raises(InputError, match="no turbine"):
        cli(f"storage --turbine T1';-- {PERIOD}")


def test_saved_and_configured_studies_leave_each_other_alone(home, cli):
    for stack_kw in (100, 50):
        cli(f"hydrogen wind.csv --stack-kw {stack_kw} --save mine")
    assert published(home, "SELECT max(used_kwh) FROM hydrogen_study").item() <= 12 * 50
    for _ in range(2):
        refresh_studies(Warehouse(home), "hydrogen")
    counts = "SELECT study, configured, count(*) FROM hydrogen_study GROUP BY ALL ORDER BY ALL"
    assert Warehouse(home).query(counts).rows() == [("mine", False, 3), ("paper", True, 3)]
    for name, message in (("paper", "Choose another name"), ("../up", "is no name")):
        with pytest.raises(InputError, match=message):
            cli(f"hydrogen wind.csv --save {name}")


def test_a_failing_study_is_named_and_keeps_the_old_rows(home):
    refresh_studies(Warehouse(home), "hydrogen")
    home = configure(home, '[studies.hydrogen.lost]\nfile = "none.csv"\n')
    with pytest.raises(InputError, match=r"\[studies.hydrogen.lost\]: .*none.csv"):
        refresh_studies(Warehouse(home), "hydrogen")
    assert Warehouse(home).query("FROM hydrogen_study").height == 3
