import csv
import io
from urllib.parse import quote

import pytest

from tests.homes import published
from tests.web.sites import FORMULA, MARKUP, NEWEST, ODD_ID

TWO_DAYS = "from=2024-03-01&to=2024-03-03"


def get(site, path):
    answer = site.get(f"/api/v1/{path}")
    assert answer.status_code == 200, answer.text
    return answer.json()


def column(answer, name):
    return [row[name] for row in answer["rows"]]


def stored(home, sql):
    return published(home, sql).to_series().to_list()


def test_health_tells_of_old_data_and_credits_only_the_sources_in_use(site):
    health = get(site, "health")
    assert (health["status"], health["newest_hour"], health["synthetic"]) == ("stale", NEWEST, False)
    assert (health["turbines"], health["stations_reporting"]) == (6, 4)
    assert [credit["data"] for credit in health["credits"]] == ["Power curves", "Own files"]


def test_the_region_has_twelve_hours_on_each_side_and_no_row_for_a_gap(site, web_home):
    region = get(site, "region")
    assert column(region, "kind") == ["estimate"] * 11 + ["forecast"] * 12
    assert "2024-03-02T16:00:00Z" not in column(region, "hour")
    estimates = stored(
        web_home, "SELECT power_mw FROM region_power WHERE hour >= '2024-03-02 12:00' ORDER BY hour"
    )
    assert column(region, "power_mw")[:11] == estimates
    assert region["rows"][11] == {
        "hour": "2024-03-03T00:00:00Z",
        "kind": "forecast",
        "issued_at": "2024-03-03T00:00:00Z",
        "power_mw": pytest.approx(0.6),
        "p10_mw": pytest.approx(0.3),
        "p90_mw": pytest.approx(0.9),
        "capacity_mw": 13.8,
        "curtailed_mw": None,
        "inputs": "stations, weather_model",
    }


def test_a_range_may_name_its_zone_and_leaves_out_its_end(site):
    region = get(site, "region?from=2024-03-01T03:00%2B01:00&to=2024-03-01T04:00Z")
    assert column(region, "hour") == ["2024-03-01T02:00:00Z", "2024-03-01T03:00:00Z"]


def test_districts_are_ranked_and_add_up_to_the_region(site, web_home):
    energies = column(get(site, f"districts?{TWO_DAYS}"), "energy_mwh")
    assert len(energies) == 4 and energies == sorted(energies, reverse=True)
    assert sum(energies) == pytest.approx(
        sum(stored(web_home, "SELECT power_mw FROM region_power")), abs=0.01
    )


def test_pages_of_turbines_hold_each_one_once(site, web_home):
    pages = [get(site, f"turbines?limit=4&offset={offset}") for offset in (0, 4, 8)]
    assert [(len(page["rows"]), page["total"]) for page in pages] == [(4, 6), (2, 6), (0, 6)]
    ids = [name for page in pages for name in column(page, "turbine_id")]
    assert ids == stored(web_home, "SELECT turbine_id FROM turbines ORDER BY turbine_id")


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("q=t3", ["T3"]),
        ("q=luebben+e82", ["T2"]),
        ("q=LÜBBEN", ["T2"]),
        ("district=North", ["T0", "T3", "T4"]),
        ("q=.*", []),
        ("q=%25", []),
        ("q=O'Brien", []),
    ],
)
def test_search_takes_words_literally(site, query, found):
    assert column(get(site, f"turbines?{query}"), "turbine_id") == found


@pytest.mark.parametrize("turbine_id", ["T3", ODD_ID])
def test_a_turbine_has_its_own_series_forecast_and_minutes(site, web_home, turbine_id):
    path = f"turbines/{quote(turbine_id, safe='')}"
    power_kw = stored(
        web_home, f"SELECT power_kw FROM turbine_power WHERE turbine_id = '{turbine_id}' ORDER BY hour"
    )
    assert column(get(site, f"{path}/series?{TWO_DAYS}"), "power_kw") == pytest.approx(power_kw, abs=0.01)
    facts = get(site, path)
    assert facts["power_kw"] == pytest.approx(power_kw[-1], abs=0.01)
    assert max(point["power_kw"] for point in facts["curve"]) == pytest.approx(2300, rel=0.01)
    assert column(get(site, f"{path}/forecast"), "p90_kw") == [150 * lead for lead in range(1, 13)]
    minutes = get(site, f"{path}/minutes")
    assert column(minutes, "kind") == ["simulated"] * 180
    assert sum(column(minutes, "power_kw")[-60:]) / 60 == pytest.approx(power_kw[-1], abs=0.5)


def test_geojson_gives_estimates_forecasts_and_gaps(site, web_home):
    now = get(site, "turbines.geojson")
    assert (now["type"], now["hour"], now["kind"]) == ("FeatureCollection", NEWEST, "estimate")
    first = next(feature for feature in now["features"] if feature["properties"]["turbine_id"] == "T0")
    assert first["geometry"] == {"type": "Point", "coordinates": [13.5, 52.5]}
    assert first["properties"]["model"] == MARKUP
    assert first["properties"]["power_kw"] == get(site, "turbines/T0")["power_kw"]
    for hour, kind, power_kw in (("2024-03-03T01:00", "forecast", 200), ("2024-03-02T16:00", None, None)):
        then = get(site, f"turbines.geojson?hour={hour}")
        assert then["kind"] == kind
        assert [feature["properties"]["power_kw"] for feature in then["features"]] == [power_kw] * 6
    assert site.get("/api/v1/turbines.geojson", headers={"Accept-Encoding": "identity"}).json() == now


@pytest.mark.parametrize(
    "path",
    ["region", "districts", "turbines", "turbines/T1/series", "turbines/T1/forecast", "turbines/T1/minutes"],
)
def test_csv_holds_what_json_does(site, path):
    rows, answer = get(site, path)["rows"], site.get(f"/api/v1/{path}?format=csv")
    cells = list(csv.DictReader(io.StringIO(answer.text)))
    assert answer.headers["content-type"].startswith("text/csv")
    assert list(cells[0]) == [*rows[0], "synthetic"]
    power = "power_kw" if "power_kw" in rows[0] else "power_mw"
    assert [float(row[power]) for row in cells] == pytest.approx([row[power] for row in rows])


def test_registry_text_stays_text_in_csv_cells_and_file_names(site):
    rows = csv.DictReader(io.StringIO(site.get("/api/v1/turbines?format=csv").text))
    models = {row["turbine_id"]: row["model"] for row in rows}
    assert (models[ODD_ID], models["T0"]) == (f"'{FORMULA}", MARKUP)
    answer = site.get(f"/api/v1/turbines/{quote(ODD_ID, safe='')}/series?format=csv")
    assert answer.headers["content-disposition"] == (
        "attachment; filename=\"S_d_5__a_b_c.csv\"; filename*=UTF-8''S%C3%BCd_5__a_b_c.csv"
    )


def test_csv_of_an_empty_range_has_its_header(site):
    text = site.get("/api/v1/region?from=2020-01-01&to=2020-01-02&format=csv").text
    assert text == "hour,kind,issued_at,power_mw,p10_mw,p90_mw,capacity_mw,curtailed_mw,inputs,synthetic\n"


@pytest.mark.parametrize(
    ("path", "status", "reason"),
    [
        ("region?from=yesterday&to=2024-03-02", 422, "'yesterday' is not a time"),
        ("region?from=2024-03-01T00:30&to=2024-03-02", 422, "not on a full UTC hour"),
        ("region?from=2024-03-01", 422, "go together"),
        ("region?from=2024-03-02&to=2024-03-02", 422, "must be after"),
        ("region?from=2023-01-01&to=2024-01-03", 422, "at most 366 days"),
        ("region?from=9999-12-30&to=9999-12-31", 422, "outside the years"),
        ("region?form=2024-03-01", 422, "form: no such parameter"),
        ("region?start=2024-03-01&end=2024-03-02", 422, "start: no such parameter"),
        ("region?format=xml", 422, "format: Input should be 'json' or 'csv'"),
        ("turbines?limit=1001", 422, "limit: Input should be less than or equal to 1000"),
        ("turbines?offset=-1", 422, "offset: "),
        ("turbines.geojson?hour=", 422, "hour: '' is not a time"),
        ("turbines/T0/minutes?from=2024-03-01&to=2024-03-09", 422, "at most 7 days"),
        ("turbines/T9", 404, "No turbine has the id 'T9'"),
        ("turbines/T9/series", 404, "No turbine has the id 'T9'"),
        ("region?ahead=49", 422, "ahead: Input should be less than or equal to 48"),
        ("region?ahead=24&from=2024-03-01&to=2024-03-02", 422, "Give it, or from and to"),
        ("farms/Nowhere", 404, "No farm has the name 'Nowhere'"),
        ("energy?from=2024-03-01", 422, "go together"),
        ("energy?from=2024-03-01T05:00&to=2024-03-02", 422, "is not a date"),
        ("energy?by=turbine&per=hour&from=2020-01-01&to=2024-01-01", 422, "use `vkpipeline export`"),
        ("wind", 404, "/openapi.json lists the routes"),
    ],
)
def test_a_bad_request_is_told_why(site, path, status, reason):
    answer = site.get(f"/api/v1/{path}")
    assert answer.status_code == status
    assert reason in answer.json()["detail"]


def test_the_schema_describes_each_route_and_the_docs_list_it(site, pytestconfig):
    paths = site.get("/openapi.json").json()["paths"]
    manual = (pytestconfig.rootpath / "docs/reference/api.md").read_text("utf-8")
    assert len(paths) == 17
    for path, methods in paths.items():
        assert methods["get"]["description"]
        assert (
            site.get(path.format(turbine_id="T0", farm="Zagelsdorf", group="farm:Zagelsdorf")).status_code
            == 200
        )
        assert f"`{path.removeprefix('/api/v1')}`" in manual
