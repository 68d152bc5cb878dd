from datetime import date

import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.sources.mastr import read_registry

HEADER = (
    "MaStR-Nr. der Einheit;Betriebs-Status;Energieträger;Nettonennleistung der Einheit;"
    "Inbetriebnahmedatum der Einheit;Datum der endgültigen Stilllegung;Gemeindeschlüssel;"
    "Koordinate: Breitengrad (WGS84);Koordinate: Längengrad (WGS84);Nabenhöhe der Windenergieanlage;"
    "Letzte Aktualisierung"
)
ROWS = (
    "A;In Betrieb;Wind;2000;12/1/2004;;1051001;54,125;9,25;103,9;1/2/2023",
    "B;Endgültig stillgelegt;Wind;600;3/4/1999;5/6/2020;1051001;54,2;9,3;high;1/2/2023",
    "C;Vorübergehend stillgelegt;Wind;600;3/4/1999;;1051001;54,2;9,4;65;1/2/2023",
    "D;In Planung;Wind;6000;;;1051001;54,2;9,5;165;1/2/2023",
    "E;In Betrieb;Wind;much;3/4/1999;;1051001;54,2;9,6;high;1/2/2023",
    "F;In Betrieb;Solare Strahlungsenergie;9;3/4/2019;;1051001;;;;1/2/2023",
)


def write(path, *rows):
    path.write_text("\n".join([HEADER, *rows]), encoding="utf-8-sig")
    return str(path)


def test_portal_export(tmp_path):
    turbines, rejected, _ = read_registry(write(tmp_path / "a.csv", *ROWS), "schleswig-holstein", tmp_path)
    names = ("turbine_id", "latitude", "hub_height_m", "commissioned", "decommissioned", "paused_from")
    assert turbines.select(names).rows() == [
        ("A", 54.125, 103.9, date(2004, 12, 1), None, None),
        ("B", 54.2, None, date(1999, 3, 4), date(2020, 5, 6), None),
        ("C", 54.2, 65, date(1999, 3, 4), None, date(2023, 1, 2)),
    ]
    assert rejected["turbine_id"].to_list() == ["D", "E"]
    assert rejected["reason"][1].startswith("unreadable cell: line 6, Nettonennleistung der Einheit 'much'")


def test_folder_of_exports_keeps_the_newer_row(tmp_path):
    write(tmp_path / "a.csv", ROWS[0])
    write(tmp_path / "b.csv", ROWS[0].replace(";2000;", ";2300;").replace("2023", "2024"), ROWS[1])
    (tmp_path / "notes.csv").write_text("note,value\na,1\n")
    turbines, rejected, _ = read_registry(str(tmp_path), "germany", tmp_path)
    assert turbines["rated_kw"].to_list() == [2300, 600]
    assert rejected.rows() == [("A", "duplicate")]


@pytest.mark.parametrize(
    ("rows", "region", "message"),
    [
        (ROWS[5:], "germany", r"Solare Strahlungsenergie \(1\)"),
        (ROWS, "bayern", r"Schleswig-Holstein \(5\)"),
        ((), "germany", "holds no wind units"),
        (ROWS, "atlantis", "no region 'atlantis'"),
    ],
)
def test_export_without_turbines_says_what_it_holds(tmp_path, rows, region, message):
    with pytest.raises(InputError, match=message):
        read_registry(write(tmp_path / "a.csv", *rows), region, tmp_path)


@pytest.mark.parametrize(
    ("name", "region", "units"),
    [("brandenburg_2026-04", "brandenburg", 2726), ("sachsen_2023-10", "sachsen", 860)],
)
def test_real_exports_account_for_every_unit(shared_data, tmp_path, name, region, units):
    turbines, rejected, _ = read_registry(str(shared_data / "mastr" / f"portal_{name}.csv"), region, tmp_path)
    assert turbines.height + rejected.height == units
    assert rejected.height < 0.05 * units
