import json
import string
from datetime import datetime, timedelta

import pytest
from lxml import html

from tests.homes import compute, hours, make_home, observation_rows, published
from tests.web.sites import MARKUP, serving
from vkpipeline.common.language import TEXTS, Language
from vkpipeline.common.times import floor_hour, utc_now
from vkpipeline.web.data.region import Summary
from vkpipeline.web.pages.period import Picked, read_period

PAGES = ["/", "/energy", "/turbines", "/turbines/T0", "/quality", "/api"]


def words(site, path, xpath="//body", status=200, **options):
    """The text that a reader sees."""
    answer = site.get(path, **options)
    assert answer.status_code == status
    (part,) = html.fromstring(answer.text).xpath(xpath)
    return " ".join(" ".join(part.xpath(".//text()[not(ancestor::script)]")).split())


@pytest.mark.parametrize("path", PAGES)
def test_every_page_says_estimates_credits_the_data_and_warns_of_its_age(site, path):
    english, german = words(site, path), words(site, f"{path}?lang=de")
    assert "Estimates, not meter readings" in english and "Schätzungen, keine Zählerwerte" in german
    assert "It ends on 3 Mar 2024, 01:00 CET" in english and "Sie enden am 3. März 2024, 01:00 MEZ" in german
    assert "windpowerlib (ODbL 1.0)" in english
    assert "Synthetic data" not in english
    assert not html.fromstring(site.get(path).text).xpath("//*[@id='typed']")


def test_fresh_synthetic_data_is_labelled_everywhere_and_not_called_old(tmp_path):
    start = floor_hour(utc_now()) - timedelta(hours=6)
    settings = {"synthetic": True, "web": {"area": "Musterland", "credit": "Stadtwerke Muster"}}
    home = make_home(tmp_path, start, settings, observations=observation_rows(6, start))
    compute(home, hours(0, 6, start))
    with serving(home) as site:
        for path in PAGES:
            text = words(site, path)
            assert "Synthetic data" in text and "Stadtwerke Muster" in text and "out of date" not in text
        overview = words(site, "/")
        assert "Wind power in Musterland" in overview and "Output now" in overview
        assert "There is no forecast" in overview
        assert "not been scored yet" in words(site, "/quality")
        assert "No simulated minutes" in words(site, "/turbines/T0")
        download = site.get("/api/v1/region?format=csv")
        assert "SYNTHETIC_region.csv" in download.headers["content-disposition"]
        assert download.text.endswith(",true\n")


def test_the_overview_shows_the_newest_hour_and_names_the_gap(site, web_home):
    power_mw, factor = published(
        web_home, "SELECT power_mw, capacity_factor FROM region_power ORDER BY hour DESC"
    ).row(0)
    figures = words(site, "/", "//dl")
    assert f"{Language('en').amount(power_mw)} MW of 13.8 MW installed" in figures
    assert f"Capacity factor {100 * factor:.0f} %" in figures
    assert "Hours without an estimate: 1." in words(site, "/")
    assert MARKUP in words(site, "/", "//*[@id='districts']")


def test_the_chart_tells_estimate_forecast_and_gap_apart(site):
    (script,) = html.fromstring(site.get("/turbines/T2").text).xpath("//*[@id='power']//script")
    estimate, forecast = json.loads(script.text)["series"]
    assert [index for index, kw in enumerate(estimate["y"]) if kw is not None] == [0, 1, 2, 3, *range(5, 12)]
    assert forecast["y"] == [None] * 12 + [100 * lead for lead in range(1, 13)]
    assert forecast["low"][12] == 50


def test_the_turbine_page_has_its_extremes_and_marks_what_is_imputed_or_simulated(site, web_home):
    lowest, highest = published(
        web_home,
        "SELECT min(power_kw), max(power_kw) FROM turbine_power"
        " WHERE turbine_id = 'T1' AND hour >= '2024-03-02 12:00'",
    ).row(0)
    text, amount = words(site, "/turbines/T1"), Language("en").amount
    assert f"Lowest {amount(lowest)} kW" in text and f"Highest {amount(highest)} kW" in text
    assert "Minute by minute simulated" in text and "from windpowerlib's library" in text
    assert words(site, "/turbines/T1", "//tr[th='Hub height']").endswith("m imputed")
    assert "imputed" not in words(site, "/turbines/T2")


def test_the_quality_page_has_this_homes_scores(site):
    assert "+25.0" in words(site, "/quality", "//*[@id='validation']//tbody")
    assert words(site, "/quality?lang=de", "//*[@id='forecast']//tbody/tr[1]").startswith("1 0,50 2,00 75 %")
    assert words(site, "/quality", "//*[@id='stations']//tbody").count("100 % reported") == 4


@pytest.mark.parametrize(
    ("query", "accepted", "title"),
    [
        ("", "de-DE,de;q=0.9,en;q=0.8", "Windstrom"),
        ("", "fr-FR, en;q=0.5, de;q=0.2", "Wind power"),
        ("?lang=en", "de", "Wind power"),
        ("?lang=xx", "", "Wind power"),
    ],
)
def test_the_link_or_else_the_browser_chooses_the_language(site, query, accepted, title):
    assert words(site, f"/{query}", "//h1", headers={"Accept-Language": accepted}) == title


def test_both_languages_fill_in_the_same_values():
    for key, texts in TEXTS.items():
        english, german = ({part[1] for part in string.Formatter().parse(text)} - {None} for text in texts)
        assert english == german, key


@pytest.mark.parametrize(
    ("day", "start", "count"),
    [("2024-03-31", datetime(2024, 3, 30, 23), 23), ("2024-10-27", datetime(2024, 10, 26, 22), 25)],
)
def test_a_picked_day_is_a_berlin_day(day, start, count):
    window = read_period(
        Picked(first=day, last=day), Summary(1, False, None, None, 0, 0, 0), Language("en")
    ).window
    assert (window.start, len(window)) == (start, count)


def test_the_hour_that_repeats_in_october_is_told_apart_by_its_zone():
    first, second = (Language("de").hour(datetime(2024, 10, 27, hour)) for hour in (0, 1))
    assert (first, second) == ("27. Okt. 2024, 02:00–03:00 MESZ", "27. Okt. 2024, 02:00–03:00 MEZ")


@pytest.mark.parametrize(
    ("path", "status", "reason"),
    [
        ("/turbines/T9", 404, "no such page, turbine or farm"),
        ("/?first=31.2.2024&lang=de", 422, "Das ist kein Datum"),
        ("/?first=2020-01-01&last=2024-01-01", 422, "at most 366 days"),
        ("/?first=2020-01-01&last=2020-01-02", 200, "There is no estimate in this period"),
        ("/turbines/T0?first=2020-01-01", 200, "There is no estimate in this period"),
        ("/?span=2024-13", 422, "not a date"),
        ("/energy?span=2020", 200, "There is no estimate in this period"),
        ("/farms/Zagelsdorf?span=2020", 200, "There is no estimate in this period"),
        ("/turbines?q=nothing", 200, "No turbine matches"),
    ],
)
def test_a_page_with_nothing_to_show_says_why(site, path, status, reason):
    assert reason in words(site, path, status=status)
