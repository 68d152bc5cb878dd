import json

import polars as pl
import pytest
import utm

from tests.groups import box, grouped_fleet, write_areas, write_ids
from tests.homes import compute, hours, make_home, published, run
from tests.web.sites import serving
from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import LEVELS
from vkpipeline.pipeline.groups import Groups

DAY = ("--from", "2024-03-02", "--to", "2024-03-03")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("groups"), turbines=grouped_fleet())
    write_ids(home.groups / "portfolio.csv", "T0", "T3", "T5")
    write_areas(home.groups / "west.geojson", west=[box(13, 13.45)])
    compute(home, hours(0, 48))
    return home


@pytest.fixture(scope="module")
def groups():
    return Groups(grouped_fleet(), {"portfolio": ["T0", "T3"].copy})


@pytest.mark.parametrize(
    ("text", "by", "ids"),
    [
        ("Berlin", None, "5"),
        ("SEL2", None, "34"),
        ("Netz's", None, "0123"),
        ("MÜHLBERG", None, "01"),
        ("Mu\u0308hlberg", None, "01"),
        ("T4", None, "4"),
        ("portfolio", None, "03"),
        ("North", None, "024"),
        ("North", "farm", "23"),
        ("farm:North", None, "23"),
    ],
)
def test_a_group_of_any_level_is_found_by_name(groups, text, by, ids):
    assert groups.find(text, by).turbine_ids == tuple(f"T{number}" for number in ids)


def test_a_name_of_two_levels_says_how_to_get_the_other(groups, caplog):
    groups.find("North")
    assert "'farm:North'" in caplog.text


def test_an_unknown_name_or_id_gets_the_nearest(groups, tmp_path):
    with pytest.raises(InputError, match="Mühlberg"):
        groups.choose("Muehlberg")
    with pytest.raises(InputError, match=r"no turbine 'T33'.*'T3'"):
        groups.choose(str(write_ids(tmp_path / "mine.csv", "T1", "T33")))
    with pytest.raises(InputError, match="there is no file"):
        groups.choose(str(tmp_path / "absent.csv"))


def test_polygons_have_holes_and_may_be_in_utm(groups, tmp_path):
    hole = [[13.3, 52.35], [13.45, 52.35], [13.45, 52.45], [13.3, 52.45]]
    path = write_areas(tmp_path / "a.geojson", a=[box(13, 13.6), hole])
    assert groups.choose(str(path)).turbine_ids == ("T0", "T1", "T3")
    write_areas(path, a=[[utm.from_latlon(north, east, 33)[:2] for east, north in box(13.7, 14)]])
    with pytest.raises(InputError, match="WGS 84"):
        groups.choose(str(path))
    crs = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25833"}}}
    path.write_text(json.dumps(json.loads(path.read_text()) | crs))
    assert groups.choose(str(path)).turbine_ids == ("T4", "T5")


def test_swapped_coordinates_are_named_as_the_cause(groups, tmp_path):
    path = write_areas(tmp_path / "a.geojson", a=[[point[::-1] for point in box(13, 14)]])
    with pytest.raises(InputError, match="longitude before the latitude"):
        groups.choose(str(path))


def test_sums_in_sql_agree_with_the_turbines(home):
    sums = published(home, "SELECT level, key, sum(power_mw) AS mwh FROM group_power GROUP BY ALL")
    own = dict(
        published(home, "SELECT turbine_id, sum(power_kw) / 1000 FROM turbine_power GROUP BY 1").rows()
    )
    for level in set(LEVELS) - {"group"}:
        assert sums.filter(level=level)["mwh"].sum() == pytest.approx(sum(own.values())), level
    assert dict(sums.filter(level="group").drop("level").rows()) == pytest.approx(
        {"portfolio": own["T0"] + own["T3"] + own["T5"], "west": own["T0"] + own["T1"] + own["T2"]}
    )


def test_command_and_api_take_a_group_alike(home, tmp_path):
    run(
        "export", *DAY, "--group", "west", "--by", "farm", "--per", "day", "-o", tmp_path / "a.csv", home=home
    )
    rows = pl.read_csv(tmp_path / "a.csv")
    assert dict(rows.select("key", "capacity_mw").rows()) == {"Mühlberg": 4.6, "North": 2.3}
    query = {"from": DAY[1], "to": DAY[3], "group": "west", "by": "farm", "per": "day"}
    with serving(home) as site:
        answer = site.get("/api/v1/energy", params=query).json()["rows"]
        assert [row["energy_mwh"] for row in answer] == rows["energy_mwh"].to_list()
        listed = site.get("/api/v1/groups", params={"level": "group"}).json()["rows"]
        assert [(row["key"], row["turbines"]) for row in listed] == [("portfolio", 3), ("west", 3)]
        assert len(site.get("/api/v1/turbines", params={"group": "SEL2"}).json()["rows"]) == 2
        unknown = site.get("/api/v1/energy", params=query | {"group": "portfolo"})
        assert unknown.status_code == 404
        assert "portfolio" in unknown.text
        as_file = site.get("/api/v1/energy", params=query | {"group": str(home.groups / "portfolio.csv")})
        assert as_file.status_code == 404


def test_own_groups_follow_their_files_and_outlive_a_broken_one(tmp_path, caplog):
    home, sql = make_home(tmp_path), "SELECT name || turbine_id FROM own_groups ORDER BY 1"
    write_ids(home.groups / "a.csv", "T0", "T1")
    write_ids(home.groups / "b.csv", "T2")
    write_areas(home.groups / "c.geojson", c=[box(13, 14)])
    compute(home)
    assert len(published(home, sql)) == 9
    write_ids(home.groups / "a.csv", "T1", "T9")
    (home.groups / "b.csv").unlink()
    (home.groups / "c.geojson").write_text("{")
    compute(home)
    assert published(home, sql).to_series().to_list() == ["aT1", *(f"cT{n}" for n in range(6))]
    assert "no turbine 'T9'" in caplog.text
    assert "not valid GeoJSON" in run("status", home=home).stdout
