import re
from urllib.parse import quote

import polars as pl
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect

from tests.browser import browser, page_in
from tests.homes import compute, hours, make_home
from tests.loopback import serve
from tests.web.sites import FARM, MARKUP, ODD_ID, proxying, serving

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
WORDS = {"en": ("Turbine", "Estimate", "CET"), "de": ("Anlage", "Schätzung", "MEZ")}


@pytest.fixture(scope="module")
def chromium():
    with browser() as chromium:
        yield chromium


@pytest.fixture
def page(chromium, request):
    """Far from Berlin, so that the browser's own zone would show. Any console error fails the test."""
    with page_in(chromium, timezone_id="America/Denver", **getattr(request, "param", {})) as page:
        yield page
        assert page.errors == []
        assert page.outside == []


def visit(page, site, path):
    page.goto(str(site.base_url.join(path)))
    if page.locator(".map").count():
        page.wait_for_selector(".map[data-drawn]")


def expect_turbine(page, turbine_id, language):
    expect(page.locator("h1")).to_have_text(f"{WORDS[language][0]} {turbine_id}")
    assert page.url.endswith(f"/turbines/{quote(turbine_id, safe='')}?lang={language}")
    page.wait_for_selector(".map[data-drawn]")
    for line in ("#power .estimate .line", "#power .band", "#minutes .simulated .line", "#curve .line"):
        expect(page.locator(line).first).to_be_attached()


@pytest.mark.parametrize("language", WORDS)
def test_a_click_on_the_map_opens_the_turbine(page, site, language):
    visit(page, site, f"/?lang={language}")
    page.locator("canvas").hover()
    expect(page.locator(".map .tip")).to_contain_text(f"T0{MARKUP} · North{WORDS[language][1]}: ")
    assert page.locator("#typed").count() == 0
    page.locator("canvas").click()
    expect_turbine(page, "T0", language)


@pytest.mark.parametrize("language", WORDS)
@pytest.mark.slow
def test_search_opens_the_turbine(page, site, language):
    visit(page, site, f"/?lang={language}")
    page.get_by_role("searchbox").fill("T0")
    expect(page.locator(".suggestions")).to_contain_text(MARKUP)
    page.get_by_role("searchbox").fill("sued/5")
    page.locator(".suggestions a", has_text=ODD_ID).click()
    expect_turbine(page, ODD_ID, language)


@pytest.mark.slow
def test_the_slider_runs_through_estimates_gaps_and_forecasts(page, site):
    visit(page, site, "/?lang=de")
    shown, canvas = page.locator(".shown"), page.locator("canvas")
    expect(shown).to_have_text("Schätzung · 3. März 2024, 00:00–01:00 MEZ")
    before = canvas.evaluate("canvas => canvas.toDataURL()")
    for _ in range(7):
        page.get_by_role("slider").press("ArrowLeft")
    expect(shown).to_have_text("Keine Daten · 2. März 2024, 17:00–18:00 MEZ")
    page.get_by_role("slider").press("End")
    page.wait_for_selector(".map[data-drawn^='2024-03-03T11']")
    assert canvas.evaluate("canvas => canvas.toDataURL()") != before
    canvas.hover()
    expect(page.locator(".map .tip")).to_contain_text("Prognose: 1.200 von 2.300 kW")


@pytest.mark.slow
def test_the_keyboard_reads_the_chart_and_opens_turbines(page, site):
    visit(page, site, "/")
    page.locator("#power .chart").press("End")
    expect(page.locator("#power .tip")).to_have_text(
        "3 Mar 2024, 12:00–13:00 CETForecast: 7.2 MW80 % range: 3.6–10.8 MW"
    )
    page.locator("canvas").press("Enter")
    expect_turbine(page, "T0", "en")
    page.get_by_role("searchbox").press_sequentially("T3")
    expect(page.locator(".suggestions a")).to_have_text([re.compile("^T3")])
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect_turbine(page, "T3", "en")


@pytest.mark.slow
def test_a_picked_period_survives_a_change_of_language_and_is_downloaded(page, site):
    visit(page, site, "/")
    page.get_by_label("From").fill("2024-03-02")
    page.get_by_label("To", exact=True).fill("2024-03-02")
    page.get_by_role("button", name="Show", exact=True).click()
    page.wait_for_url("**first=2024-03-02**")
    page.get_by_role("link", name="Deutsch").click()
    expect(page.locator("#power h2")).to_have_text("2. März 2024")
    with page.expect_download() as download:
        page.locator("#power").get_by_role("link", name="CSV").click()
    lines = download.value.path().read_text().splitlines()
    assert download.value.suggested_filename == "region_2024-03-02.csv"
    assert re.search(r";\d+,\d+;", lines[1])
    assert (lines[1][:13], lines[-1][:13]) == ("2024-03-01T23", "2024-03-02T22")


@pytest.mark.parametrize("language", WORDS)
@pytest.mark.slow
def test_search_opens_a_farm_whose_month_is_downloaded_as_a_workbook(page, site, language):
    visit(page, site, f"/?lang={language}")
    page.get_by_role("searchbox").fill("goerike")
    page.locator(".suggestions a", has_text=FARM).click()
    expect(page.locator("h1")).to_have_text(FARM)
    page.wait_for_selector(".map[data-drawn]")
    page.locator("#months a").click()
    expect(page.locator("#totals")).to_contain_text("120 %")
    with page.expect_download() as download:
        page.get_by_role("button", name="Excel").click()
    days = pl.read_excel(download.value.path().read_bytes())
    assert days.select(pl.nth(2, 7)).rows() == [(FARM, 23), (FARM, 23), (FARM, 1)]


@pytest.mark.slow
def test_a_chosen_year_and_level_stay_on_the_ranking(page, site):
    visit(page, site, "/energy")
    page.get_by_role("link", name="Wind farms").click()
    page.wait_for_url("**by=farm**")
    page.get_by_label("Month or year").select_option("Year 2024")
    page.get_by_role("button", name="Choose").click()
    expect(page.locator("h1")).to_have_text("Energy: Year 2024")
    expect(page.locator("#ranking tbody")).to_contain_text(MARKUP)


@pytest.mark.parametrize("page", [PHONE], indirect=True)
@pytest.mark.slow
def test_every_page_fits_a_phone_and_a_second_tap_opens_a_turbine(page, site):
    for path in (
        "/turbines",
        "/turbines/T0",
        "/quality",
        "/api",
        "/energy",
        "/farms/Zagelsdorf",
        "/groups/district/North?span=2024-03&hour=2024-03-01T12:00Z",
        "/turbines?q=zagel",
        "/?span=2024",
        "/",
    ):
        visit(page, site, f"{path}{'&' if '?' in path else '?'}lang=de")
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
        page.evaluate("document.documentElement.style.fontSize = '150%'")
        assert page.evaluate("document.documentElement.scrollWidth") == 360, f"{path} in large text"
    visit(page, site, "/?lang=de")
    page.locator("canvas").tap()
    expect(page.locator(".map .tip")).to_contain_text("Zum Öffnen noch einmal tippen")
    assert "/turbines" not in page.url
    page.locator("canvas").tap()
    expect_turbine(page, "T0", "de")


@pytest.mark.slow
def test_an_empty_home_says_what_to_do_and_fills_without_a_restart(page, tmp_path):
    home = make_home(tmp_path)
    with serving(home) as site:
        for path in ("/quality", "/api", "/turbines", "/?lang=de"):
            visit(page, site, path)
        expect(page.locator("h1")).to_have_text("Noch keine Schätzungen")
        page.clock.install()
        visit(page, site, "/")
        expect(page.locator("main")).to_contain_text("vkpipeline backfill --from 2024-03-01 --to")
        compute(home, hours(0, 3))
        page.clock.fast_forward("00:31")
        page.wait_for_selector(".map[data-drawn]")
        expect(page.locator("h1")).to_have_text("Wind power")


@pytest.mark.slow
def test_tiles_are_drawn_and_credited(page, tmp_path):
    imsave(tmp_path / "tile.png", [[0, 1], [1, 0]])
    with serve(tmp_path) as tiles:
        web = {"tiles": tiles.url + "tile.png?z={z}&x={x}&y={y}", "tiles_credit": "© Test tiles"}
        home = make_home(tmp_path, settings={"web": web})
        compute(home, hours(0, 1))
        with serving(home) as site:
            with page.expect_response(re.compile(r"tile\.png\?z=\d+&x=\d+&y=\d+")) as tile:
                visit(page, site, "/")
            assert tile.value.ok
            expect(page.locator(".credit")).to_have_text("© Test tiles")


@pytest.mark.slow
def test_a_turbine_opens_on_the_hour_of_the_map_and_every_link_keeps_it(page, site):
    visit(page, site, "/?span=2024-03")
    page.get_by_role("slider").press("Home")
    page.get_by_role("slider").press("ArrowRight")
    page.wait_for_selector(".map[data-drawn^='2024-03-01T01']")
    page.locator("canvas").hover()
    power = re.search(r"Estimate: ([\d,]+)", page.locator(".map .tip").inner_text())[1]
    page.locator("canvas").click()
    expect(page.locator("#hour .main .value")).to_contain_text(power)
    expect(page.locator("#power h2")).to_have_text("Mar 2024")
    page.locator("#facts").get_by_role("link", name=FARM).click()
    for name in ("Quality", "Energy", "Turbines", "Overview"):
        page.locator(".top").get_by_role("link", name=name).click()
    page.wait_for_selector(".map[data-drawn^='2024-03-01T01']")
    page.get_by_role("slider").press("ArrowRight")
    page.get_by_role("searchbox").fill("Zaglsdorf")
    page.locator(".suggestions a").first.click()
    expect(page.locator(".heading p")).to_contain_text("Estimated for 1 Mar 2024, 03:00–04:00 CET")
    page.get_by_role("link", name="+48 h").or_(page.get_by_role("link", name="±12 h")).last.click()
    expect(page.locator(".heading p")).to_contain_text("3 Mar 2024, 00:00")


@pytest.mark.slow
def test_zoom_hour_and_typed_text_survive_back_and_a_reload_and_the_age_counts_on(page, site):
    page.clock.install()
    visit(page, site, "/?ahead=48")
    page.get_by_role("button", name="Zoom in").click()
    page.get_by_role("slider").press("End")
    page.get_by_role("searchbox").fill("Zag")

    def picture():
        page.wait_for_selector(".map[data-drawn^='2024-03-04T23']")
        expect(page.get_by_role("searchbox")).to_have_value("Zag")
        return page.locator("canvas").evaluate("canvas => canvas.toDataURL()")

    before = picture()
    expect(page.locator(".shown")).to_contain_text("issued 3 Mar 2024, 01:00 CET")
    page.locator(".top").get_by_role("link", name="Turbines").click()
    expect(page.locator(".heading p")).to_contain_text("Forecast for 5 Mar 2024, 00:00–01:00 CET")
    page.go_back()
    assert picture() == before
    page.reload()
    assert picture() == before
    age = page.locator("[data-age-hours]")
    days = int(age.inner_text().split()[0].replace(",", ""))
    page.clock.fast_forward("48:00:00")
    expect(age).to_have_text(f"{days + 2:,} days")


@pytest.mark.slow
def test_the_keyboard_opens_no_turbine_that_is_out_of_view(page, site):
    visit(page, site, "/turbines/T0")
    for key in ["ArrowUp"] * 10 + ["Enter"]:
        page.locator("canvas").press(key)
    expect(page.locator(".map .tip")).to_be_empty()
    for key in ["ArrowDown"] * 10:
        page.locator("canvas").press(key)
    expect(page.locator(".map .tip")).to_contain_text("T0")
    assert page.url.endswith("/turbines/T0")


@pytest.mark.parametrize("headers", [{}, {"X-Forwarded-Prefix": "/stadt/wind"}])
@pytest.mark.slow
def test_the_site_works_behind_a_proxy_under_a_path(page, site, headers):
    with proxying(site, "/stadt/wind", headers) as url:
        page.goto(f"{url}/")
        page.get_by_role("searchbox").fill("goerike")
        page.locator(".suggestions a", has_text=FARM).first.click()
        page.locator(".heading").get_by_role("link", name="North").click()
        page.wait_for_selector(".map[data-drawn]")
        with page.expect_download() as download:
            page.get_by_role("link", name="Hours as CSV").click()
        assert download.value.suggested_filename == "North_2024-03-02_2024-03-03.csv"
        for path in (
            "/",
            "/energy",
            "/turbines?q=T",
            "/turbines/T0",
            "/quality",
            "/api",
            "/farms/Zagelsdorf",
        ):
            page.goto(url + path)
            targets = page.evaluate(
                "[...document.links].map(a => a.href).concat([...document.forms].map(f => f.action))"
            )
            assert [target for target in targets if not target.startswith(f"{url}/")] == []
