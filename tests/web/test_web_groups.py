"""The search, the groups' pages, and labels and downloads that must be true."""

import re
from datetime import date, datetime
from urllib.parse import quote, unquote, urljoin

import polars as pl
import pytest
from lxml import html

from tests.groups import write_ids
from tests.homes import compute, hours, make_home, observation_rows, run, turbine_rows, write_inputs
from tests.web.sites import serving
from tests.web.test_web_pages import words
from vkpipeline.pipeline.validate.error import store_errors
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fitted import WIND_INDEX
from vkpipeline.warehouse.tables.meters import TURBINE_PERFORMANCE
from vkpipeline.warehouse.write import replace

BROKEN = "Nord\nOst"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Three days without hour 30. T1 comes in a later year, T3 is gone, and T4 starts on the second day."""
    fleet = turbine_rows().with_columns(
        farm=pl.Series(["Lärchenhöhe"] * 3 + [BROKEN, "Feld", None]),
        place=pl.Series(["Großwalde", "Großwalde", "Türbach/Elbe", "Altdorf", "Altdorf", "Neudorf"]),
        commissioned=pl.Series([None, date(2026, 1, 1), None, None, date(2024, 3, 2), None]),
        decommissioned=pl.Series([None, None, None, date(2020, 1, 1), None, None]),
    )
    home = make_home(
        tmp_path_factory.mktemp("groups"), turbines=fleet, settings={"timezone": "America/New_York"}
    )
    write_ids(home.groups / "Bürgerwind.csv", "T0", "T4")
    compute(home, hours(0, 30), hours(31, 41))
    warehouse = Warehouse(home)
    days = {"day": [date(2024, 3, 2), date(2024, 3, 20)], "energy_mwh": [6, 60], "normal_mwh": 5}
    replace(warehouse, {WIND_INDEX: pl.DataFrame(days | {"hours": 24, "years": 7, "basis": "stations"})})
    readings = {"meter_id": ["a", "b"], "turbine_ids": [["T0"], ["T2", "T5"]], "metered_mwh": [400.0, 900]}
    labels = {"period": "2023-11", "expected_mwh": 440.0, "fitted": False}
    replace(warehouse, {TURBINE_PERFORMANCE: pl.DataFrame(readings | labels)})
    store_errors(warehouse, "validation", [{"subject": "area", "month_error_pct": 3.0}])
    compute(home)
    with serving(home) as client:
        yield client


def found(site, text):
    return [unquote(row["path"]) for row in site.get("/suggestions", params={"q": text}).json()["rows"]]


@pytest.mark.parametrize(
    ("text", "path"),
    [
        *(
            (text, "/groups/municipality/Großwalde")
            for text in ("Grosswalde", "Großwolde", "Gemeinde Großwalde")
        ),
        *(
            (text, "/groups/municipality/Türbach/Elbe")
            for text in ("turbach", "Tuerbach (Elbe)", "Türbach, North")
        ),
        *((text, "/farms/Lärchenhöhe") for text in ("Windpark Lärchenhöhe", "larchenhohe", "Lerchenhöhe")),
        ("Landkreis south", "/groups/district/South"),
        ("burgerwind", "/groups/group/Bürgerwind"),
        ("T4", "/turbines/T4"),
    ],
)
def test_the_search_forgives_spelling_and_leads_to_a_page(site, text, path):
    assert found(site, text)[0] == path
    assert site.get(quote(path)).status_code == 200


def test_a_farm_is_found_by_each_of_its_places_and_a_filter_can_be_cleared(site):
    assert "/farms/Lärchenhöhe" in found(site, "Türbach")
    assert "(1 to 3 of 3)" in words(site, "/turbines?q=altdorf", "//*[@id='farms']/header")
    (link,) = html.fromstring(site.get("/turbines?district=North&q=T").text).xpath(
        "//*[@id='unfilter']/@href"
    )
    assert link == "?q=T&lang=en"


def test_names_of_the_real_export_are_among_the_first_five(shared_data):
    from benchmarks.web.search import shares_found

    assert min(shares_found(shared_data, every=7).values()) >= 0.98


def test_tiles_count_only_the_turbines_of_their_hour(site):
    tiles = words(site, "/farms/Lärchenhöhe", "//*[@id='hour']")
    assert "of 4.6 MW installed" in tiles and "Turbines 2 in operation" in tiles
    assert site.get("/api/v1/farms/Lärchenhöhe").json()["turbines"] == 2
    assert "Turbines 1 in" in words(
        site, "/groups/group/Bürgerwind?hour=2024-03-01T12:00Z", "//*[@id='hour']"
    )


@pytest.mark.parametrize(
    ("path", "missing", "due"), [("/", 1, 67), ("/farms/Feld", 1, 48), ("/turbines/T4", 1, 48)]
)
def test_missing_hours_follow_one_rule_and_the_download_agrees(site, path, missing, due):
    page = html.fromstring(site.get(f"{path}?span=2024-03").text)
    text = " ".join(page.text_content().split())
    assert f"in {due - missing} of {due} hours" in text
    assert f"Hours without an estimate: {missing}." in text
    (form,) = page.xpath("//form[contains(@class, 'downloads')]")
    (row,) = site.get("/api/v1/energy", params=dict(form.form_values()) | {"per": "total"}).json()["rows"]
    assert (row["hours"], row["hours_missing"], row["start_utc"]) == (
        due - missing,
        missing,
        "2024-03-01T05:00:00Z",
    )
    assert "EST" in text and "Berlin" not in text


def test_a_turbine_that_is_gone_or_to_come_says_so_and_asks_for_no_command(site):
    for name, reason in (("T3", "shut down on 1 Jan 2020"), ("T1", "in operation from 1 Jan 2026")):
        text = words(site, f"/turbines/{name}", "//main")
        assert words(site, f"/turbines/{name}", "//*[@id='hour']").count(reason) == 4
        assert "vkpipeline" not in text


def test_against_normal_leaves_out_the_days_without_estimates(site):
    assert "Against normal 120 %" in words(site, "/?span=2024-03", "//*[@id='totals']")


def test_meters_stand_beside_the_estimate(site):
    table = "//*[@id='metered']//tbody"
    assert (
        words(site, "/turbines/T0", table)
        == words(site, "/farms/Lärchenhöhe", table)
        == "Nov 2023 400 440 +10 1"
    )
    assert words(site, "/turbines/T5", table) == "Nov 2023 900 440 −51 2"


def test_an_error_that_includes_the_homes_own_is_not_credited_to_other_tests(site):
    text = words(site, "/quality", "//*[@id='trust']")
    assert "District ±14 % this area's own error" in text and "elsewhere" not in text


def test_quality_and_report_keep_the_warnings_and_name_the_file(tmp_path):
    home = make_home(tmp_path, settings={"web": {"area": "Musterland"}})
    rows = {"time": hours(0, 24).hours() * 2, "turbine_id": ["T0"] * 24 + ["X"] * 24, "power_kw": 20.0}
    pl.DataFrame(rows).write_csv(tmp_path / "<b>meter.csv")
    run(
        "validate",
        "--from",
        "2024-03-01",
        "--to",
        "2024-03-03",
        "--generation",
        tmp_path / "<b>meter.csv",
        home=home,
    )
    with serving(home) as site:
        texts = {code: words(site, f"/quality?lang={code}", "//*[@id='validation']") for code in ("en", "de")}
    for code, file, parts in (
        (
            "en",
            "report.html",
            ("far from the estimate", "'X'", "24 of the period's 48", "% of the measured energy"),
        ),
        ("de", "report.de.html", ("weit entfernt", "'X'", "24 der 48", "% der gemessenen Energie")),
    ):
        report = html.fromstring(next(home.reports.glob(f"*/{file}")).read_text()).text_content()
        for part in (*parts, "<b>meter.csv", "Musterland"):
            assert part in texts[code] and part in report, part


@pytest.mark.parametrize(
    "path", ["/?span=2024-03", "/farms/Lärchenhöhe?first=2024-03-02", "/turbines/T0", "/turbines?q=T"]
)
def test_every_download_of_a_german_page_is_german_and_names_its_days(site, path):
    links = html.fromstring(site.get(f"{path}&lang=de".replace("T0&", "T0?")).text).xpath(
        "//a[contains(@href, 'format=csv')]/@href"
    )
    assert links
    for link in links:
        answer = site.get(urljoin(path, link))
        assert ";" in answer.text.splitlines()[0] and not re.search(r";\d+\.\d+;", answer.text), link
        name = unquote(answer.headers["content-disposition"])
        assert "_2024-03-" in name and ("Lärchenhöhe" in name) == ("farms" in path)


def test_unknown_keys_are_not_found_and_a_line_break_is(site):
    for path in ("energy?by=farm&key=Lerchenhöhe", "turbines?district=Nort"):
        answer = site.get(f"/api/v1/{path}")
        assert answer.status_code == 404 and "The nearest" in answer.text
    assert site.get("/api/v1/energy", params={"by": "farm", "key": BROKEN}).json()["rows"] == []
    for route in ("/farms/{}", "/api/v1/farms/{}", "/api/v1/farms/{}/series?format=csv"):
        assert site.get(route.format(quote(BROKEN))).status_code == 200


def test_a_workbook_has_offsets_ranks_and_marks(tmp_path):
    start = datetime(2024, 10, 26)
    home = make_home(tmp_path, start, observations=observation_rows(48, start))
    compute(home, hours(0, 48, start))

    def sheet(*more):
        run(
            "export",
            "--from",
            "2024-10-26",
            "--to",
            "2024-10-28",
            *more,
            "-o",
            tmp_path / "a.xlsx",
            home=home,
        )
        return pl.read_excel(tmp_path / "a.xlsx")

    assert sheet("--per", "hour").filter(period=datetime(2024, 10, 27, 2))["utc_offset"].to_list() == [
        "+02:00",
        "+01:00",
    ]
    assert sheet("--per", "day")["part"].to_list() == ["part", None]
    ranking = sheet("--by", "turbine", "--locale", "de")
    assert ranking["Rang"].to_list() == [1, 2, 3, 4, 5, 6]
    assert ranking["Energie [MWh]"].is_sorted(descending=True)
    assert set(ranking["Unvollständig"]) == {"Teil"}


def test_a_home_that_starts_on_a_date_can_complete_that_local_day(tmp_path):
    files = write_inputs(tmp_path, observations=observation_rows(30, hours(-2, 1).start))
    home = Home(tmp_path / "home")
    done = run(
        "init", "--start", "2024-03-01", *(f"--{name}={path}" for name, path in files.items()), home=home
    )
    assert home.settings.start == hours(-1, 1).start
    assert "backfill --from 2024-02-29T23:00" in done.stderr
