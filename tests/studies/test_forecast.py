"""`forecast`, its API route and its delivery. All data is synthetic."""

import io
import sys
from datetime import date, datetime, timedelta

import dagster as dg
import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import vkpipeline as vk
from tests.groups import grouped_fleet, write_ids
from tests.homes import START, compute, hours, make_home, observation_rows, published, run
from tests.pipeline.forecast.test_guided_forecasts import BOTH, home_with, issue, runs
from tests.web.sites import serving
from vkpipeline.common import times
from vkpipeline.common.times import HOUR
from vkpipeline.models.forecast.distribution import Banded
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.orchestration.health import assess
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.forecast import issues
from vkpipeline.pipeline.gaps import Scope
from vkpipeline.settings.home import Home

# The newest issue, whose turbines have only 12 hours stored. It is 23:00 local time on 3 March.
NEWEST = START + 70 * HOUR


def wave(hour):
    return 6 + 2.5 * np.sin(hour / 5)


def set_clock(monkeypatch, now):
    for name, module in list(sys.modules.items()):
        if name.startswith("vkpipeline") and hasattr(module, "utc_now"):
            monkeypatch.setattr(module, "utc_now", lambda: now)
    assert times.utc_now() == now


def issued_home(folder, start=START, leads=60, **settings):
    """A home with issues at 68, 69 and 70 hours after `start`, which measures twice what the weather says."""
    shift = pl.col("issued_at", "time") + (start - START)
    runs(range(0, 72, 6), wave, leads).with_columns(shift).write_csv(folder / "model.csv")
    pl.DataFrame({"time": hours(0, 70, start).hours(), "power_mw": 9.0}).write_csv(folder / "measured.csv")
    settings |= {
        "sources": {"weather_model": str(folder / "model.csv")},
        "generation": {"file": str(folder / "measured.csv")},
        "forecast": {"model": "persistence"},
    }
    home = make_home(
        folder, start, settings, turbines=grouped_fleet(), observations=observation_rows(70, start)
    )
    issue(home, hours(67, 3, start))
    return home


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return issued_home(tmp_path_factory.mktemp("forecast"))


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    set_clock(monkeypatch, NEWEST + timedelta(minutes=50))


def test_every_level_sums_to_the_area_in_all_hours(home):
    opened = vk.open(home.root)
    area = opened.forecast()
    stored = published(home, f"FROM region_forecast WHERE issued_at = '{NEWEST}' ORDER BY hour")
    assert len(area) == 50
    assert area["power_mw", "p10_mw", "p90_mw"].to_numpy() == pytest.approx(
        stored["power_mw", "p10_mw", "p90_mw"].to_numpy()
    )
    assert (stored["power_mw"] - stored["weather_mw"]).abs().max() > 0.5
    for level in ("turbine", "farm", "grid_connection"):
        sums = opened.forecast(by=level).group_by("time", maintain_order=True).agg(pl.sum("power_mw"))
        assert sums["power_mw"].to_numpy() == pytest.approx(area["power_mw"].to_numpy(), abs=5e-4)


def test_stored_rows_win_and_the_others_are_marked_and_are_what_would_have_been_stored(tmp_path, monkeypatch):
    (tmp_path / "short").mkdir(), (tmp_path / "long").mkdir()
    short = issued_home(tmp_path / "short")
    monkeypatch.setattr(issues, "LONG_ISSUE_HOURS", 1)
    sql = f"FROM power_forecast WHERE issued_at = '{NEWEST}' ORDER BY hour, turbine_id"
    stored = published(issued_home(tmp_path / "long"), sql)
    rows = vk.open(short.root).forecast(by="turbine")
    assert len(published(short, sql)) == 12 * 6
    assert rows["replayed"].to_list() == [False] * 12 * 6 + [True] * 38 * 6
    assert 1000 * rows.head(48 * 6)["power_mw", "p10_mw", "p90_mw"].to_numpy() == pytest.approx(
        stored["power_kw", "p10_kw", "p90_kw"].to_numpy(), abs=0.11
    )
    # A later change of the method moves only what is computed later.
    short.settings_file.write_text(short.settings_file.read_text().replace("# wakes = true", "wakes = false"))
    later = vk.open(short.root).forecast(by="turbine")
    assert_frame_equal(later.head(12 * 6), rows.head(12 * 6))
    assert not later.equals(rows)


def test_a_groups_band_lies_between_the_areas_and_the_sum_of_its_turbines(home, tmp_path):
    def width_mw(**chosen):
        return (
            vk.open(home.root).forecast(**chosen).select((pl.col("p90_mw") - pl.col("p10_mw")).sum()).item()
        )

    everything = write_ids(tmp_path / "all.csv", *grouped_fleet()["turbine_id"])
    assert width_mw(group=everything) == pytest.approx(width_mw(), rel=1e-3)
    neighbours, apart = (
        width_mw(group=path) / width_mw(group=path, by="turbine")
        for path in (write_ids(tmp_path / "a.csv", "T0", "T1"), write_ids(tmp_path / "b.csv", "T0", "T5"))
    )
    assert width_mw() / width_mw(by="turbine") < apart < neighbours < 0.995


def test_quarter_hours_keep_the_means_and_quantiles_their_order(home):
    opened, percents = vk.open(home.root), [0.5, 5, 10, 49, 50, 51, 90, 99.5]
    hourly = opened.forecast("tomorrow", by="farm")
    rows = opened.forecast("tomorrow", by="farm", step=15, quantiles=percents)
    means = rows.group_by(pl.col("time").dt.truncate("1h"), "key", maintain_order=True).agg(
        pl.mean("power_mw")
    )
    assert_frame_equal(means, hourly.select(means.columns), abs_tol=2e-6)
    assert rows["power_mw"].n_unique() > 3 * len(hourly)
    names = ["p00_5_mw", "p05_mw", "p10_mw", "p49_mw", "p50_mw", "p51_mw", "p90_mw", "p99_5_mw"]
    assert rows.columns[:13] == ["time", "key", "power_mw", *names, "issued_at", "inputs"]
    assert (np.diff(rows.select(0.0, *names, "capacity_mw").to_numpy()) >= 0).all()


def test_the_median_lies_beyond_the_mean_away_from_the_longer_side():
    mean, low, high = np.array([[0.1, 0.9], [0.02, 0.6], [0.4, 0.98]])
    p10, p50, p90 = Banded(mean, low, high, np.ones(2)).quantiles([10, 50, 90])
    assert p10 == pytest.approx(low) and p90 == pytest.approx(high)
    assert low[0] < p50[0] < mean[0] and mean[1] < p50[1] < high[1]


@pytest.mark.parametrize(
    ("start", "day", "quarters"),
    [
        (datetime(2024, 3, 27, 0), "2024-03-31", 92),
        (datetime(2024, 10, 22, 23), "2024-10-27", 100),
        (datetime(2024, 10, 23, 23), "2024-10-28", 96),
    ],
)
def test_tomorrow_is_whole_just_after_midnight_when_the_clocks_change(
    tmp_path, monkeypatch, start, day, quarters
):
    set_clock(monkeypatch, start + timedelta(hours=71, minutes=10))
    home = issued_home(tmp_path, start)
    run(
        "forecast",
        "--day",
        "tomorrow",
        "--step",
        "15",
        "--group",
        "Mühlberg",
        "-o",
        tmp_path / "a.csv",
        home=home,
    )
    local = pl.read_csv(tmp_path / "a.csv", try_parse_dates=True)["time"].dt.convert_time_zone(
        "Europe/Berlin"
    )
    assert (len(local), local.n_unique()) == (quarters, quarters)
    assert set(local.dt.date()) == {date.fromisoformat(day)}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_files_api_and_python_agree(home, tmp_path):
    rows = vk.open(home.root).forecast("2024-03-04", by="district", step=15)
    for name in ("a.parquet", "a.nc", "a.xlsx"):
        run(
            "forecast",
            "--day",
            "2024-03-04",
            "--by",
            "district",
            "--step",
            "15",
            "-o",
            tmp_path / name,
            home=home,
        )
    assert_frame_equal(pl.read_parquet(tmp_path / "a.parquet"), rows)
    assert pl.read_excel(tmp_path / "a.xlsx")["p90_mw"].to_list() == rows["p90_mw"].to_list()
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        assert dataset["p10_mw"].values.ravel().tolist() == rows["p10_mw"].to_list()
        assert dataset["time"].values[1] == np.datetime64("2024-03-03T23:15")
    query = {"day": "tomorrow", "by": "district", "step": 15}
    with serving(home) as site:
        answer = site.get("/api/v1/forecast", params=query).json()["rows"]
        assert [row["p50_mw"] for row in answer] == rows["p50_mw"].to_list()
        german = site.get("/api/v1/forecast", params=query | {"format": "csv", "locale": "de"}).content
        assert pl.read_csv(io.BytesIO(german), separator=";", decimal_comma=True)["power_mw"].equals(
            rows["power_mw"]
        )
        assert site.get("/api/v1/forecast", params={"group": "Nowhere"}).status_code == 404
        assert site.get("/api/v1/forecast", params={"day": "2024-03-09"}).status_code == 422


def test_the_dashboard_has_all_48_hours_of_the_newest_issue(home):
    expected = vk.open(home.root).forecast(group="Mühlberg").head(48)
    with serving(home) as site:
        turbine = site.get("/api/v1/turbines/T0/forecast?ahead=48").json()["rows"]
        farm = [
            row
            for row in site.get("/api/v1/farms/Mühlberg/series?ahead=48").json()["rows"]
            if row["issued_at"]
        ]
    assert {row["issued_at"] for row in turbine} == {f"{NEWEST.isoformat()}Z"}
    assert [row["replayed"] for row in turbine][12:] == [True] * 36
    assert [row["p10_kw"] for row in farm] == pytest.approx(1000 * expected["p10_mw"].to_numpy(), abs=0.02)


@pytest.mark.parametrize("weather", ["stations", "model"])
def test_a_replay_is_what_is_issued_and_sees_nothing_later(tmp_path, weather):
    early, found = runs([0, 24], wave, 70), []
    later = runs([0], lambda hour: 15 + 0 * hour, 95).with_columns(issued_at=START + 41.25 * HOUR)
    for name, model, later_mw in (("a", early, 3.0), ("b", pl.concat([early, later]), 12.0)):
        observed = observation_rows().with_columns(
            pl.col("speed_ms") + later_mw * (pl.col("time") >= START + 41 * HOUR)
        )
        home = home_with(tmp_path / name, model, weather, observed, file=[3.0] * 41 + [later_mw] * 30)
        found.append(
            vk.open(home.root).forecast("tomorrow", issued_at="2024-03-02T18:30+01:00", by="turbine")
        )
    assert_frame_equal(*found)
    assert found[0]["replayed"].all()
    compute(home, hours(40, 1), extras=BOTH)
    stored = vk.open(home.root).forecast("2024-03-03", issued_at=START + 41 * HOUR, by="turbine")
    assert_frame_equal(stored, found[0], abs_tol=2e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--day 2024-03-07", "reaches 50 hours"),
        ("--day 2024-03-03 --issued-at 2024-03-03T20:00", "had begun"),
        ("--day morgen", "today, tomorrow or a date"),
        ("--issued-at 2030-01-01", "in the future"),
        ("--step 10", "60 or 15"),
        ("--quantiles 0,50", "above 0"),
        ("--quantiles 0.1,0.9", "looks like shares"),
        ("--group Muhlberg", "Mühlberg"),
    ],
)
def test_a_wrong_request_names_its_cause_and_writes_nothing(home, tmp_path, words, message):
    assert message in run("forecast", *words.split(), "-o", tmp_path / "a.csv", home=home, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_export_for_tomorrow_points_to_forecast(home, tmp_path):
    words = ("export", "--from", "2024-03-04", "--to", "2024-03-05", "-o", tmp_path / "a.csv")
    assert "vkpipeline forecast --day" in run(*words, home=home, status=2).stderr


def tick(home, local):
    schedule = build_definitions(Home(home.root)).resolve_schedule_def("daily_delivery")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("45 22,23 * * *", "Europe/Berlin")
    context = dg.build_schedule_context(scheduled_execution_time=datetime.fromisoformat(f"{local}+01:00"))
    return [request.tags["vkpipeline/day"] for request in schedule.evaluate_tick(context).run_requests]


def test_a_delivery_is_made_once(tmp_path):
    home = issued_home(
        tmp_path, delivery={"folder": "out", "at": "22:45", "groups": ["North", "farm:North", "mine.csv"]}
    )
    write_ids(home.root / "mine.csv", "T1")
    assert tick(home, "2024-03-03T22:45") == ["2024-03-04"]
    with runner_for(home) as runner:
        runner._deliver()
        (file,) = (home.root / "out").iterdir()
        counts = dict(pl.read_csv(file)["key"].value_counts().rows())
        assert (file.name, counts) == (
            "forecast_2024-03-04.csv",
            dict.fromkeys(("district:North", "farm:North", "mine"), 96),
        )
        # The recipient has collected it.
        file.unlink()
        assert runner.definitions.resolve_job_def("delivery").execute_in_process().success
    assert not file.exists()
    assert tick(home, "2024-03-03T23:45") == []


def test_a_day_that_the_model_does_not_cover_is_a_problem_until_it_is_delivered(tmp_path):
    home = issued_home(tmp_path, leads=25, delivery={"folder": "out", "at": "22:45"})

    def problems():
        with runner_for(home) as runner:
            runner._deliver()
        return [str(problem) for problem in assess(home).problems() if problem.subject == "delivery"]

    (problem,) = problems()
    assert "weather model does not cover that day" in problem
    assert not list(home.root.glob("out/*"))
    runs(range(0, 72, 6), wave).write_csv(tmp_path / "model.csv")
    with runner_for(home) as runner:
        runner.backfill(hours(69, 1), BOTH, Scope.FORCED)
    assert problems() == []
    assert len(pl.read_csv(home.root / "out/forecast_2024-03-04.csv")) == 96
