import json
from datetime import UTC, datetime, timedelta

import pytest
import stamina

from tests.homes import make_home
from tests.loopback import serve
from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.times import Window
from vkpipeline.pipeline.ingest.generation import load_generation, refresh_generation
from vkpipeline.sources.smard import api as smard
from vkpipeline.warehouse.files.build import Warehouse

WEEK = timedelta(days=7)
# Monday, midnight in Berlin.
FIRST = datetime(2024, 1, 7, 23)
ALL = Window(FIRST, FIRST + 6 * WEEK)


def stamp(time):
    return int(time.replace(tzinfo=UTC).timestamp() * 1000)


def name(week):
    return f"4067_DE_quarterhour_{stamp(FIRST + week * WEEK)}.json"


def write_week(server, week, values):
    series = [[stamp(FIRST + week * WEEK) + 900_000 * index, value] for index, value in enumerate(values)]
    (server.folder / "4067" / "DE" / name(week)).write_text(json.dumps({"meta_data": {}, "series": series}))


def set_clock(monkeypatch, weeks):
    monkeypatch.setattr(smard, "utc_now", lambda: FIRST + weeks * WEEK)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Six weeks, in which a quarter of an hour has 1, 2, ... 6 MWh."""
    set_clock(monkeypatch, 6.5)
    folder = tmp_path / "served" / "4067" / "DE"
    folder.mkdir(parents=True)
    index = {"timestamps": [stamp(FIRST + week * WEEK) for week in range(6)]}
    (folder / "index_quarterhour.json").write_text(json.dumps(index))
    with serve(tmp_path / "served") as running, stamina.set_testing(True, attempts=2):
        for week in range(6):
            write_week(running, week, [week + 1] * 672)
        yield running


@pytest.fixture
def fetch(server, tmp_path):
    def read(window=ALL):
        """The hours, the weeks asked for, and the problems."""
        server.requests.clear()
        source = smard.Smard(server.url, "DE", tmp_path / "cache")
        rows = source.read(window)
        asked = [week for week in range(6) if any(r.path.endswith(name(week)) for r in server.requests)]
        return rows, asked, source.problems

    return read


def test_only_the_windows_weeks_are_fetched_and_summed_to_hours(server, fetch):
    write_week(server, 1, [9] * 8 + [1, 2, 3, 4.5, 1, None, 1, 1, 5, 5, 5, 5, 9, 9, 9, 9])
    start = FIRST + WEEK + timedelta(hours=2)
    rows, asked, problems = fetch(Window(start, start + timedelta(hours=3)))
    assert rows.rows() == [(start, None, 10.5), (start + timedelta(hours=2), None, 20)]
    assert (asked, problems) == ([1], [])


def test_weeks_are_fetched_again_until_they_have_settled(server, fetch, monkeypatch):
    assert fetch()[1] == [0, 1, 2, 3, 4, 5]
    write_week(server, 5, [10] * 672)
    # However long the pause, a week that was fetched fresh may have been revised.
    set_clock(monkeypatch, 50)
    rows, asked, _ = fetch()
    assert (asked, rows["power_mw"][-1], rows.height) == ([2, 3, 4, 5], 40, 6 * 168)
    assert fetch()[1] == []


@pytest.mark.parametrize("fault", [429, 500, "cut"])
def test_a_passing_fault_is_retried(server, fetch, fault):
    server.fail(name(0), fault, times=1)
    rows, _, problems = fetch()
    assert (rows.height, problems) == (6 * 168, [])


@pytest.mark.parametrize("fault", [404, 503, "html", "empty", "cut"])
def test_a_broken_week_is_reported_and_made_up_for(server, fetch, fault):
    server.fail(name(0), fault)
    rows, _, (problem,) = fetch()
    assert rows.height == 5 * 168
    assert name(0) in problem
    server.heal()
    assert fetch()[0].height == 6 * 168


def test_an_outage_fails_at_first_and_is_bridged_later(server, fetch):
    server.fail("", 503)
    with pytest.raises(SourceError, match=r"SMARD.*503"):
        fetch()
    server.heal()
    before = fetch()[0]
    server.fail("", 503)
    rows, asked, problems = fetch()
    assert rows.equals(before)
    assert (asked, len(problems)) == ([2, 3, 4], 4)


def test_a_damaged_cache_file_is_fetched_again(fetch, tmp_path):
    before = fetch()[0]
    (tmp_path / "cache" / "DE" / f"{stamp(FIRST)}.json").write_text("{")
    assert fetch()[0].equals(before)


def test_a_home_stores_the_series_from_its_start(server, tmp_path):
    generation = {"smard_region": "DE", "smard_url": server.url}
    home = make_home(tmp_path, FIRST + 3 * WEEK, {"generation": generation})
    server.fail(name(5), 404)
    (finding,) = refresh_generation(Warehouse(home)).findings
    assert finding.check.name == "weeks_fetched"
    stored = Warehouse(home).query("SELECT min(hour), count(*), avg(power_mw) FROM measured_generation")
    assert stored.row(0) == (FIRST + 3 * WEEK, 2 * 168, 18)
    assert load_generation(home, None, Window(FIRST, FIRST + WEEK))["power_mw"].to_list() == [4] * 168
    with pytest.raises(InputError, match="SMARD has no onshore wind"):
        load_generation(home, None, Window(FIRST - WEEK, FIRST))
