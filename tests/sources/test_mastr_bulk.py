import zipfile
from datetime import date

import pytest
from lxml import etree

from vkpipeline.common.errors import InputError
from vkpipeline.common.geo import distance_km
from vkpipeline.sources.mastr import bulk, read_registry, xml_records
from vkpipeline.sources.synthetic.registry import write_registry, xml_member

UNIT = {
    "Bundesland": 1400,
    "Strasse": "Private Lane",
    "Laengengrad": 13.5,
    "Breitengrad": 52.5,
    "Inbetriebnahmedatum": "2010-05-04",
    "EinheitBetriebsstatus": 35,
    "Nettonennleistung": 2000,
    "Typenbezeichnung": "TYPE",
}


def wind_xml(*changes):
    units = [{"EinheitMastrNummer": f"U{number}"} | UNIT | change for number, change in enumerate(changes)]
    return xml_member("EinheitenWind", "EinheitWind", units)


@pytest.fixture
def read(tmp_path):
    def read_xml(content, region="brandenburg"):
        (tmp_path / "EinheitenWind.xml").write_bytes(content)
        return read_registry(str(tmp_path / "EinheitenWind.xml"), region, tmp_path)

    return read_xml


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "Gesamtdatenexport_20240101_24.1.zip"
    write_registry(path)
    return path


def test_synthetic_export_reads_alike_zipped_and_unpacked(export, tmp_path):
    turbines, rejected, _ = read_registry(str(export), "brandenburg", tmp_path)
    assert (turbines.height, turbines["decommissioned"].null_count()) == (303, 300)
    assert rejected["reason"].to_list() == ["planned"] * 2
    assert "ENERCON GmbH" in turbines["manufacturer"]
    latitude, longitude = turbines["latitude"].to_numpy(), turbines["longitude"].to_numpy()
    assert (distance_km(latitude[:, None], longitude[:, None], latitude, longitude) < 0.14).sum() == 303
    with zipfile.ZipFile(export) as archive:
        archive.extractall(tmp_path)
    for folder in (tmp_path, export.parent):
        assert read_registry(str(folder), "germany", tmp_path).turbines.equals(turbines)


def test_synthetic_export_follows_the_schema(export, shared_data):
    with zipfile.ZipFile(export) as archive:
        document = etree.fromstring(archive.read("EinheitenWind_2.xml"))
    assert etree.XMLSchema(file=str(shared_data / "mastr" / "EinheitenWind.xsd")).validate(document)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"EinheitBetriebsstatus": 31, "Inbetriebnahmedatum": None}, "planned"),
        ({"EinheitBetriebsstatus": 38}, "shut down without a date"),
        ({"EinheitBetriebsstatus": 99}, "unknown status"),
        ({"WindAnLandOderAufSee": 889}, "offshore"),
        ({"Lage": 889}, "offshore"),
        ({"Breitengrad": None}, "no coordinates"),
        ({"Breitengrad": 13.5, "Laengengrad": 52.5}, "outside Germany"),
        ({"Nettonennleistung": 0}, "no power"),
        ({"Nettonennleistung": 2e6}, "implausible power"),
        ({"Nettonennleistung": 2.53, "Rotordurchmesser": 120}, "implausible power"),
        ({"Inbetriebnahmedatum": None}, "no commissioning date"),
        ({"DatumEndgueltigeStilllegung": "2009-01-01"}, "shut down before commissioning"),
        ({"DatumEndgueltigeStilllegung": "soon"}, "unreadable cell: DatumEndgueltigeStilllegung"),
        ({"EinheitMastrNummer": "U0"}, "duplicate"),
    ],
)
def test_rejected_units_keep_their_reason(read, change, reason):
    turbines, rejected, _ = read(wind_xml({}, change, change | {"Bundesland": 1413}))
    assert turbines["turbine_id"].to_list() == ["U0"]
    assert rejected["reason"].to_list() == [reason]
    assert "Private Lane" not in turbines.row(0)


def test_offshore_and_a_zone_are_regions(read):
    at_sea = {"WindAnLandOderAufSee": 889, "Bundesland": 1416, "Breitengrad": 54.4, "Laengengrad": 5.7}
    saxony = {"Bundesland": 1413, "Breitengrad": 51.1, "Laengengrad": 13.2}
    export = wind_xml({}, at_sea, saxony)
    assert read(export, "offshore").turbines.select("turbine_id", "offshore").rows() == [("U1", True)]
    for region in ("50hertz", "germany"):
        assert read(export, region).turbines["turbine_id"].to_list() == ["U0", "U2"]


def test_pauses(read):
    start = {"DatumBeginnVoruebergehendeStilllegung": "2020-01-01"}
    resumed = start | {"DatumWiederaufnahmeBetrieb": "2020-03-01"}
    again = start | {"DatumWiederaufnahmeBetrieb": "2015-03-01", "EinheitBetriebsstatus": 37}
    turbines, _, _ = read(wind_xml(start, resumed, again))
    assert turbines.select("paused_from", "paused_until").rows() == [
        (None, None),
        (date(2020, 1, 1), date(2020, 3, 1)),
        (date(2020, 1, 1), None),
    ]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-8"])
@pytest.mark.parametrize("chunk_bytes", [101, 103, 107, 1 << 20])
def test_invalid_characters_are_dropped_wherever_chunks_end(read, monkeypatch, encoding, chunk_bytes):
    monkeypatch.setattr(xml_records, "CHUNK_BYTES", chunk_bytes)
    text = wind_xml(*[{}] * 20).decode("utf-16-le").replace("TYPE", "S&#252;d\x02&#x1F; &amp; W & Ö")
    assert set(read(text.encode(encoding)).turbines["model"]) == {"Süd & W & Ö"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wind_xml({}, {})[:-200], "cut off"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        (b"<a>" * 5000 + b"</a>" * 5000, "not valid XML"),
        (b"<Netze/>", "no <EinheitWind> records"),
        (wind_xml({"Breitengrad": None, "Breite": 52}), "has <Breitengrad>"),
        (wind_xml({"Bundesland": 1413}), r"no wind units in Brandenburg. It holds: Sachsen \(1\)"),
        (wind_xml({"EinheitBetriebsstatus": 31}), r"rejected as: planned \(1\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_xml_is_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_unusable_paths_are_explained(export, tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    (tmp_path / "cut.zip").write_bytes(export.read_bytes()[:5000])
    monkeypatch.setattr(bulk, "MAX_FILE_BYTES", 1000)
    messages = {
        "cut.zip": "not a readable zip",
        "empty": "no MaStR export",
        "x": "Cannot read",
        export: "unpack to",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_registry(str(tmp_path / name), "germany", tmp_path)
