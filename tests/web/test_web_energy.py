"""Energy, farms, the long forecast, the stated errors and the fetched boundaries."""

import gzip
import json
from datetime import timedelta
from urllib.parse import quote

import polars as pl
import pytest

from tests.homes import START, compute, hours, make_home, observation_rows, published
from tests.loopback import serve
from tests.web.sites import FARM, serving
from tests.web.test_web_api import column, get
from tests.web.test_web_pages import words
from vkpipeline.common.language import Language
from vkpipeline.common.times import Window
from vkpipeline.settings.document import validate_settings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.provenance import Provenance
from vkpipeline.web.boundaries import Outlines

FARM_PATH = f"farms/{quote(FARM, safe='')}"


def test_the_tiles_and_the_ranking_follow_the_period(site, web_home):
    energy, value, curtailed = published(
        web_home,
        "SELECT sum(power_mw), sum(power_mw * price_eur_mwh), sum(curtailed_mw)"
        " FROM region_power JOIN prices USING (hour)",
    ).row(0)
    t = Language("de")
    for path in ("/?span=2024-03&lang=de", "/energy?lang=de"):
        tiles = words(site, path, "//*[@id='totals']")
        assert f"Energie {t.energy(energy)} in 47 von 49 Stunden" in tiles
        assert f"Börsenwert {t.number(value)} €" in tiles and f"Abgeregelt {t.energy(curtailed)}" in tiles
        assert "120 % Wind im Gebiet, gegenüber 7 Vorjahren; erfasste Tage: 1" in tiles
    assert "GWh" in words(site, "/?span=2024", "//*[@id='districts']")


def test_a_farm_is_found_and_is_the_sum_of_its_turbines(site):
    assert column(get(site, "farms?q=soellenthin"), "farm") == [FARM]
    assert column(get(site, "turbines?q=zagelsdorf"), "turbine_id") == ["T2"]
    assert "Zagelsdorf" in words(site, "/turbines?q=zagels", "//*[@id='farms']")
    assert [unit["turbine_id"] for unit in get(site, FARM_PATH)["units"]] == ["T0", "T1"]
    first, second = (column(get(site, f"turbines/{name}/series"), "power_kw") for name in ("T0", "T1"))
    summed = [one + other for one, other in zip(first, second, strict=True)]
    assert column(get(site, f"{FARM_PATH}/series"), "power_kw") == pytest.approx(summed, abs=0.02)


def test_energy_comes_as_json_german_csv_and_a_workbook(site):
    path = "energy?by=municipality&per=day&from=2024-03-01&to=2024-03-03"
    energies = column(get(site, path), "energy_mwh")
    text, book = (site.get(f"/api/v1/{path}&locale=de&format={kind}") for kind in ("csv", "xlsx"))
    assert pl.read_csv(text.content, separator=";", decimal_comma=True)["energy_mwh"].to_list() == energies
    assert pl.read_excel(book.content)["Energie [MWh]"].to_list() == energies and len(energies) == 4
    assert "energy_municipality_2024-03-01_2024-03-02.xlsx" in book.headers["content-disposition"]
    assert column(get(site, "wind-index"), "index_pct") == [120]


@pytest.mark.parametrize(
    "path", ["region", "turbines/T0/series", "turbines/T0/forecast", f"{FARM_PATH}/series"]
)
def test_forecasts_reach_twelve_hours_unless_more_are_asked_for(site, path):
    counts = [
        column(get(site, path + query), "kind").count("forecast") for query in ("", "?ahead=48", "?ahead=3")
    ]
    assert counts == [12, 48, 3]


def test_the_long_outlook_is_shown_with_its_inputs_and_on_the_map(site):
    text = words(site, "/?ahead=48", "//*[@id='power']")
    assert "next 48" in text and "It used the stations, a weather model." in text and "ends early" not in text
    assert site.get("/map/power?hour=2024-03-04T23:00").headers["X-Kind"] == "forecast"


def test_an_estimate_has_its_band_and_the_pages_state_its_error(site):
    newest = get(site, "region")["rows"][10]
    assert newest["kind"] == "estimate" and newest["p10_mw"] < newest["power_mw"] < newest["p90_mw"]
    for path in ("/", "/quality"):
        text = words(site, path, "//*[@id='trust']")
        assert "not calibrated" in text and "Whole area ±15 % from tests elsewhere" in text
    health = get(site, "health")
    assert (health["calibrated"], health["warnings"], len(health["errors"])) == (False, [], 3)


def test_a_merged_home_counts_its_stations_and_warns_of_too_few(tmp_path):
    observations = observation_rows(3).filter(pl.col("station_id") < "C")
    home = make_home(tmp_path, settings={"sources": {"weather": "merged"}}, observations=observations)
    compute(home, hours(0, 3))
    with serving(home) as site:
        text = words(site, "/")
        assert "2 of 4 reporting" in text and "Too few weather stations" in text and "eanalysis" not in text
        assert "no prices for this period" in words(site, "/?span=2024")


def test_a_state_says_that_its_scores_are_the_zones():
    values = {"start": START, "generation": {"smard_region": "50Hertz", "zone_fleet": True}}
    source = Provenance(validate_settings(values, "test"), [], [], Window(START, START + timedelta(days=9)))
    assert (
        "control zone of 50Hertz, which is measured. At state level they are unverified"
        in source.calibration(Language("en"))
    )


def district(ags, gf=9):
    outline = {"type": "Polygon", "coordinates": [[[13, 52], [14, 52], [14, 53], [13, 52]]]}
    return {"type": "Feature", "properties": {"ags": ags, "gf": gf}, "geometry": outline}


@pytest.mark.parametrize("fault", [404, "html"])
def test_boundaries_are_fetched_once_and_a_failure_leaves_the_map_without(tmp_path, caplog, fault):
    features = [district("12060"), district("12060", gf=8), district("01001")]
    (tmp_path / "krs.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    def areas():
        outlines = Outlines(Home(tmp_path))
        outlines.fetch()
        return len(json.loads(gzip.decompress(outlines.packed))["areas"]), "BKG" in outlines.credit

    with serve(tmp_path) as server:
        settings = (
            f'start = 2024-03-01\n[sources]\ndwd = "dwd"\n[web]\nboundaries_url = "{server.url}krs.json"'
        )
        Home(tmp_path).settings_file.write_text(settings)
        server.fail("krs.json", fault, times=1)
        assert [areas() for _ in range(3)] == [(0, False), (1, True), (1, True)]
        assert len(server.requests) == 2 and "The map has no borders" in caplog.text


def test_a_home_on_local_files_fetches_no_boundaries(tmp_path, monkeypatch):
    monkeypatch.setattr("vkpipeline.web.boundaries.download_districts", pytest.fail)
    outlines = Outlines(make_home(tmp_path))
    outlines.fetch()
    assert outlines.credit == ""
