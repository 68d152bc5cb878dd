"""The real schedule and sensors, in the order of a real hour, on a default home on loopback."""

from datetime import UTC, datetime, timedelta
from unittest import mock

import dagster as dg
import polars as pl
import pytest
import stamina

from tests.homes import compute, hours, make_home, observation_rows, published, run, station_rows
from tests.loopback import serve
from tests.services import STATIONS, offer, point_at
from vkpipeline.assets.partitions import KEY_FORMAT
from vkpipeline.common import times
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.orchestration.runner import QUIET, runner_for
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.home import Home
from vkpipeline.sources.synthetic.dwd_files import station_id_of
from vkpipeline.sources.synthetic.weather import SEED, make_sites, weather
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow

MINUTE = timedelta(minutes=1)


class Daemon:
    """Does what Dagster's daemon does at a time that the test sets: it ticks, and runs what is asked for."""

    def __init__(self, runner, clock):
        self.runner, self.clock, self.run_keys = runner, clock, set()
        self.meter_runs = 0

    def set_time(self, time):
        self.now = time
        self.clock.now = lambda _: time.replace(tzinfo=UTC)

    def sensors(self, time):
        """Ticks until no sensor asks for more. Returns the jobs that ran."""
        self.set_time(time)
        jobs = []
        while True:
            context = dg.build_sensor_context(
                instance=self.runner.instance, definitions=self.runner.definitions
            )
            found = [
                (request.job_name or sensor.job_name, request)
                for sensor in self.runner.definitions.sensors
                for request in sensor.evaluate_tick(context).run_requests
                if request.run_key not in self.run_keys
            ]
            if not found:
                return jobs
            job, request = found[0]
            self.run_keys.add(request.run_key)
            assert self.execute(job, request).success
            # The meters are looked at again on a new day or week, which any hour may begin.
            self.meter_runs += job == "meters"
            jobs += [job] * (job != "meters")

    def schedule(self, time):
        self.set_time(time)
        context = dg.build_schedule_context(
            self.runner.instance,
            time.replace(tzinfo=UTC),
            repository_def=self.runner.definitions.get_repository_def(),
        )
        schedule = self.runner.definitions.resolve_schedule_def("hourly")
        (request,) = schedule.evaluate_tick(context).run_requests
        return self.execute(schedule.job_name, request)

    def execute(self, job, request):
        return self.runner.definitions.resolve_job_def(job).execute_in_process(
            QUIET, self.runner.instance, tags=request.tags, raise_on_error=False
        )


@pytest.fixture
def clock():
    with mock.patch.object(times, "datetime", wraps=datetime) as patched, stamina.set_testing(True):
        yield patched


def hours_ending_in_outage(window):
    """Rows of station_id and hour. Such an hour is read only once the synthetic station is back."""
    hours = pl.Series(window.hours())
    return pl.concat(
        weather(site, hours + 50 * MINUTE, SEED)
        .select("speed_ms", station_id=pl.lit(str(station_id_of(site))), hour=hours)
        .filter(pl.col("speed_ms").is_null())
        for site in make_sites(STATIONS, SEED)
    ).drop("speed_ms")


def issue_times(home):
    return (
        Warehouse(home)
        .query("SELECT DISTINCT issued_at FROM region_forecast ORDER BY 1")["issued_at"]
        .to_list()
    )


def test_each_forecast_has_seen_its_newest_hour_and_the_green_partitions_are_the_stored_hours(
    tmp_path, request
):
    # Dagster knows the partitions up to the real present.
    first, site = floor_hour(utc_now()) - 6 * HOUR, tmp_path / "site"
    history, home = first - timedelta(days=37), Home(tmp_path / "home")
    offer(site, first + 30 * MINUTE, history)
    with serve(site) as server:
        run("init", "--start", (first - 3 * HOUR).isoformat(), home=home)
        point_at(home, server.url)
        home.settings_file.write_text(
            home.settings_file.read_text() + "[forecast]\ntraining_minutes = 0.02\n"
        )
        home = Home(home.root)
        with runner_for(home) as runner:
            daemon = Daemon(runner, request.getfixturevalue("clock"))
            assert daemon.schedule(first + 35 * MINUTE).success
            assert set(daemon.sensors(first + 37 * MINUTE)) == {"catch_up", "training"}
            assert daemon.meter_runs and len(Warehouse(home).query("FROM meter_readings")) == 20

            for hour in (first + HOUR, first + 2 * HOUR):
                assert daemon.sensors(hour + MINUTE) == []
                offer(site, hour + 30 * MINUTE, history)
                # The schedule's run is queued some seconds after its time.
                assert daemon.sensors(hour + 35 * MINUTE) == []
                assert issue_times(home)[-1] == hour - HOUR
                assert daemon.schedule(hour + 35 * MINUTE).success
                daemon.sensors(hour + 37 * MINUTE)
                assert issue_times(home)[-1] == hour

            # The services are down through two cycles, and come back before the third.
            offer(site, first + 4 * HOUR + 30 * MINUTE, history)
            assert daemon.sensors(first + 5 * HOUR + 10 * MINUTE)[0] == "hourly_cycle"
            assert issue_times(home)[-1] == first + 4 * HOUR

            # DWD is out at the cycle, and so the weather model forecasts alone.
            server.fail("/wind/now/", 503)
            assert not daemon.schedule(first + 5 * HOUR + 35 * MINUTE).success
            assert daemon.sensors(first + 5 * HOUR + 37 * MINUTE) == ["catch_up"]
            assert issue_times(home)[-1] == first + 5 * HOUR

            for step in hourly_steps(home):
                table = step.lasting_table
                stored = published(
                    home, f"SELECT DISTINCT {table.partition_sql} FROM {table.name}"
                ).to_series()
                green = runner.instance.get_materialized_partitions(dg.AssetKey(step.name))
                assert green == {f"{hour:{KEY_FORMAT}}" for hour in stored}, step.name
                assert len(green) == (8 if table.is_record else 7), step.name

    pairs = published(
        home,
        "SELECT issued_at, measured.station_id, measured.hour,"
        " abs(persistence_ms - measured.speed_ms) < 0.006 AS has_seen"
        " FROM station_forecast AS forecast JOIN observations AS measured"
        " ON measured.hour = issued_at - INTERVAL 1 HOUR AND measured.station_id = forecast.station_id",
    )
    late = hours_ending_in_outage(Window(first - 3 * HOUR, first + 5 * HOUR))
    on_time = pairs.join(late, on=["station_id", "hour"], how="anti")
    seen = on_time.group_by("issued_at").agg(pl.col("has_seen").min()).sort("issued_at")
    assert seen.rows() == [(hour, True) for hour in Window(first - 2 * HOUR, first + 5 * HOUR).hours()]


@pytest.fixture
def waiting_home(tmp_path):
    """A home with a weather model, whose observations of the last full hour are not out yet."""
    start = floor_hour(utc_now()) - 30 * HOUR
    lines = [
        f"{start},{time},{station},5"
        for time in hours(0, 70, start).hours()
        for station in station_rows()["station_id"]
    ]
    (model := tmp_path / "model.csv").write_text("\n".join(["issued_at,time,station_id,speed_ms", *lines]))
    settings = {"sources": {"weather_model": str(model)}, "forecast": {"model": "persistence"}}
    return make_home(tmp_path, start, settings, observations=observation_rows(29, start))


def test_a_backfill_leaves_the_newest_forecast_to_its_cycle(waiting_home, clock):
    window, both = hours(27, 3, waiting_home.settings.start), ["station_forecast", "power_forecast"]
    for minute, newest in ((10, window.end - HOUR), (40, window.end)):
        Daemon(None, clock).set_time(window.end + minute * MINUTE)
        compute(waiting_home, window, extras=both)
        assert issue_times(waiting_home)[-1] == newest


def test_a_cycle_that_was_killed_is_run_again_unless_the_schedule_is_stopped(waiting_home, clock):
    end = waiting_home.settings.start + 30 * HOUR
    with runner_for(waiting_home) as runner:
        daemon = Daemon(runner, clock)
        daemon.set_time(end + 10 * MINUTE)
        runner.backfill(Window(waiting_home.settings.start, end - HOUR))
        tags = {"dagster/partition": f"{end - HOUR:{KEY_FORMAT}}", "vkpipeline/scope": "news"}
        runner.instance.add_run(dg.DagsterRun("hourly_cycle", status=dg.DagsterRunStatus.FAILURE, tags=tags))
        stopped = mock.Mock(is_running=False)
        stopped.name = "hourly"
        with mock.patch.object(runner.instance, "all_instigator_state", lambda: [stopped]):
            assert "hourly_cycle" not in daemon.sensors(end + 45 * MINUTE)
            assert issue_times(waiting_home)[-1] == end - HOUR
        assert daemon.sensors(end + 46 * MINUTE) == ["hourly_cycle"]
