from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from tests.homes import (
    START,
    compute,
    hours,
    make_home,
    observation_rows,
    published,
    run,
    station_rows,
    turbine_rows,
)
from vkpipeline.common.errors import InputError
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validate.scores import power_scores
from vkpipeline.pipeline.validate.series import compare, estimate_series
from vkpipeline.pipeline.validate.validation import validate
from vkpipeline.settings.document import validate_settings
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fitted import CALIBRATION
from vkpipeline.warehouse.write import replace

WINDOW = hours(0, 72)
PERIOD = ("--from", "2024-03-01", "--to", "2024-03-04")
FIT = {"parameter": "idw_power", "value": 2.0, "fitted_from": START, "fitted_until": hours(0, 5).end}
NO_TURBINE = pl.lit(None, pl.String).alias("turbine_id")


def inputs():
    """T5 starts on the second day, and no station reports in the hour 10."""
    commissioned = pl.Series("commissioned", [None] * 5 + ["2024-03-02"])
    observations = observation_rows().filter(pl.col("time") != START + timedelta(hours=10))
    return {"turbines": turbine_rows().with_columns(commissioned), "observations": observations}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("computed"), **inputs())
    compute(home, WINDOW)
    return home


@pytest.fixture(scope="module")
def region(home):
    """Measurements that the stored estimates exceed by a quarter."""
    return published(home, "FROM region_power ORDER BY hour").select(
        "hour", NO_TURBINE, pl.col("power_mw") / 1.25
    )


@pytest.fixture(scope="module")
def scada(home):
    """T1 as estimated, and T5 with 0.1 MW less."""
    return published(
        home,
        "SELECT hour, turbine_id, power_kw::DOUBLE / 1000 - 0.1 * (turbine_id = 'T5')::INT AS power_mw"
        " FROM turbine_power WHERE turbine_id IN ('T1', 'T5') ORDER BY ALL",
    )


def overall(scores):
    return scores.filter(grouping="overall").rows_by_key("subject", named=True, unique=True)


def test_chunks_give_what_a_backfill_stores(home, monkeypatch):
    monkeypatch.setattr("vkpipeline.pipeline.engine.run.TURBINE_HOURS", 6 * 25)
    series, stored = (
        estimate_series(Warehouse(home), load_chain(Warehouse(home)), WINDOW),
        published(home, "FROM region_power ORDER BY hour"),
    )
    assert series["hour"].equals(stored["hour"])
    assert series["capacity_mw"].to_list() == pytest.approx([11.5] * 23 + [13.8] * 48)
    # The stored hub wind is rounded.
    np.testing.assert_allclose(series["estimated_mw"], stored["power_mw"], atol=0.04)


def test_a_regions_scores_add_up_in_every_grouping(home, region):
    result = validate(Warehouse(home), region)
    scores = overall(result.scores)["region"]
    assert scores["energy_error_pct"] == pytest.approx(25, abs=0.1)
    assert scores["r"] > 0.9999
    assert (scores["period_start"], scores["period_end"]) == (WINDOW.start, WINDOW.end)
    assert set(result.scores.group_by("grouping").agg(pl.sum("hours"))["hours"]) == {71}
    assert result.scores.filter(grouping="hour", bin=10)["hours"].item() == 2
    assert result.overlap_warning is None


def test_turbines_are_scored_alone_and_summed(home, scada, caplog):
    stranger = scada.head(1).with_columns(turbine_id=pl.lit("T99"))
    scores = overall(validate(Warehouse(home), pl.concat([scada, stranger])).scores)
    assert {name: row["hours"] for name, row in scores.items()} == {"region": 71, "T1": 71, "T5": 48}
    assert scores["T1"]["rmse_pct"] < 0.3
    assert scores["T5"]["bias_pct"] == pytest.approx(100 * 0.1 / 2.3, abs=0.1)
    assert scores["region"]["bias_pct"] == pytest.approx(100 * 0.1 / 4.6 * 48 / 71, abs=0.1)
    assert "'T99'" in caplog.text


def test_levels_are_those_of_the_estimate_and_only_fitted_hours_are_flagged():
    pairs = pl.DataFrame(
        {"hour": hours(0, 3).hours(), "estimated_mw": [0.0, 5.5, 10], "measured_mw": 3.0, "capacity_mw": 10.0}
    ).with_columns(NO_TURBINE)
    levels = power_scores(pairs, [hours(-5, 6), hours(3, 5)]).filter(grouping="level")
    assert levels.select("bin", "bias_pct", "overlaps_fit", "r").rows() == [
        (0, -30, True, None),
        (50, 25, False, None),
        (90, 70, False, None),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.col("power_mw") * 1000, "above the capacity"),
        (pl.lit("X1").alias("turbine_id"), "'X1', which this home lacks"),
        (pl.col("hour") + timedelta(days=30), "none of its hours has an estimate"),
    ],
)
def test_another_fleets_data_is_refused(home, region, change, message):
    with pytest.raises(InputError, match=message):
        compare(Warehouse(home), load_chain(Warehouse(home)), region.with_columns(change))


@pytest.mark.parametrize(
    ("power_mw", "message"),
    [
        (pl.col("power_mw") / 1000, "far from the estimate"),
        (pl.when(pl.col("hour") == START).then(20).otherwise("power_mw"), "above the capacity in 1 of 71"),
        (pl.col("power_mw"), None),
    ],
)
def test_doubtful_data_draws_a_warning(home, region, caplog, power_mw, message):
    compare(Warehouse(home), load_chain(Warehouse(home)), region.with_columns(power_mw=power_mw))
    assert message in caplog.text if message else "measured" not in caplog.text


def test_a_calibration_that_is_switched_off_overlaps_nothing(tmp_path, region):
    home = make_home(tmp_path, settings={"method": {"calibration": False}}, **inputs())
    replace(Warehouse(home), {CALIBRATION: pl.DataFrame([FIT])})
    assert not validate(Warehouse(home), region).scores["overlaps_fit"].any()


def test_a_station_is_scored_against_the_other(tmp_path, region):
    observations = observation_rows().filter(station_id="A")
    windier = observations.with_columns(pl.col("speed_ms") + 1, station_id=pl.lit("B"))
    home = make_home(
        tmp_path,
        settings={"method": {"preset": "published"}},
        observations=pl.concat([observations, windier]),
    )
    stations = validate(Warehouse(home), region).stations
    assert stations.select("station_id", "hours", pl.col("bias_ms", "rmse_ms", "r").round(3)).rows() == [
        ("A", 72, 1, 1, 1),
        ("B", 72, -1, 1, 1),
    ]


def test_a_single_station_has_no_leave_one_out(tmp_path, region):
    home = make_home(tmp_path, stations=station_rows().head(1), observations=observation_rows().head(72))
    result = validate(Warehouse(home), region)
    assert (result.stations.height, result.series.height) == (0, 71)


def test_without_a_source_or_outside_the_file_the_remedy_is_named(home, region, tmp_path):
    with pytest.raises(InputError, match="--generation FILE"):
        load_generation(home, None, WINDOW)
    region.drop("turbine_id").write_csv(tmp_path / "measured.csv")
    assert (
        load_generation(home, tmp_path / "measured.csv", hours(1, 2))["hour"].to_list() == hours(1, 2).hours()
    )
    with pytest.raises(InputError, match="covers 2024-03-01 00:00 to 2024-03-04 00:00"):
        load_generation(home, tmp_path / "measured.csv", hours(72, 5))


def test_the_command_prints_publishes_reports_and_warns_of_overlap(tmp_path, region):
    home = make_home(tmp_path, settings={"synthetic": True}, **inputs())
    replace(Warehouse(home), {CALIBRATION: pl.DataFrame([FIT])})
    region.drop("turbine_id").write_csv(tmp_path / "measured.csv")
    done = run("validate", "--generation", tmp_path / "measured.csv", *PERIOD, home=home)
    scores = overall(published(home, "FROM validation_scores JOIN methods USING (method_id)"))["region"]
    assert scores["overlaps_fit"]
    assert "Warning: The scored period" in done.stderr
    assert done.stdout.startswith("SYNTHETIC")
    assert f" {round(scores['rmse_pct'], 2):g} " in done.stdout
    assert published(home, "FROM station_scores")["station_id"].to_list() == list("ABCD")
    assert published(home, "FROM turbine_power").is_empty()
    (report,) = home.reports.glob("*/report.html")
    assert report.read_text().count("<img") == 3
    english, german = (file.read_text("utf-8") for file in (report, report.with_name("report.de.html")))
    assert "overlaps" in english and "überschneidet" in german and "ODbL" in german
    assert not any(raw in english for raw in ("mae_pct", "shear_exponent", ">-0<", "−0.0<"))


def test_the_daily_job_scores_the_last_days_and_publishes(tmp_path, region):
    region.drop("turbine_id").write_csv(tmp_path / "measured.csv")
    generation = {"file": "../measured.csv", "scored_days": 2}
    home = make_home(tmp_path, settings={"generation": generation}, **inputs())
    definitions = build_definitions(home)
    job = definitions.resolve_schedule_def("daily_validation").job_name
    assert definitions.resolve_job_def(job).execute_in_process().success
    assert published(home, "FROM measured_generation").height == 71
    assert published(home, "FROM validation_series")["hour"].to_list() == hours(24, 48).hours()
    assert (home.reports / "validation_daily" / "report.html").is_file()


def test_a_home_without_a_source_has_no_such_assets(home):
    definitions = build_definitions(home)
    assert "validation" not in definitions.resolve_asset_graph().all_group_names
    assert "daily_validation" not in [schedule.name for schedule in definitions.schedules]


@pytest.mark.parametrize(
    ("generation", "message"),
    [
        ({"file": "a.csv", "smard_region": "DE"}, "alternatives"),
        ({"smard_region": "Brandenburg"}, "50Hertz"),
        ({"smard_url": "a.csv"}, "http"),
    ],
)
def test_bad_settings_are_refused(generation, message):
    with pytest.raises(InputError, match=message):
        validate_settings({"start": START, "generation": generation}, "vkpipeline.toml")
