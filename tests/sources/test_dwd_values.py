"""Small files written in DWD's formats."""

from datetime import datetime

import pytest

from tests.sources.files.saving import zipped
from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.sources.dwd import Dwd
from vkpipeline.sources.dwd.stations import Metadata, Position, Spell, periods_of

HOURLY = "hourly/wind/recent/stundenwerte_FF_00011_akt.zip"
HEADER = "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\r\n"
LONG_AGO = datetime(1900, 1, 1)


@pytest.fixture
def read(tmp_path):
    def read(table, path=HOURLY, **members):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_bytes(zipped(**{"produkt_x.txt": table}, **members))
        dwd = Dwd(tmp_path, tmp_path / "cache")
        return dwd.read(dwd.files(["00011"], LONG_AGO)[0], LONG_AGO).rows

    return read


def test_codes_for_no_value_and_the_stamp_at_the_hours_end(read):
    values = ["5.5; 360", "2.0; 990", "0.0;   0", "-999;-999", "-999;  90"]
    hours = read(HEADER + "".join(f"  11;202401010{h};1;{v};eor\r\n" for h, v in enumerate(values)) + "\x1a")
    assert hours.drop("hour").rows() == [(5.5, 0), (2, None), (0, None), (None, 90)]
    assert hours["hour"][0] == datetime(2023, 12, 31, 23)


def test_old_stamps_are_mez(read):
    hours = read(HEADER + "11;2003083112;1;1;90;eor\n11;2003090112;1;1;90;eor")
    assert hours["hour"].to_list() == [datetime(2003, 8, 31, 10), datetime(2003, 9, 1, 11)]


def test_the_stations_metadata_says_when_mez_ended(read):
    zones = "Stations_ID;Von_Datum;Bis_Datum;Parameter;Zusatz-Info\n"
    zones += "11;19900101;20051231;F;in MEZ\n11;20060101;;F;UTC"
    table = HEADER + "11;2005010112;1;1;90;eor\n11;2006010112;1;1;90;eor"
    hours = read(table, **{"Metadaten_Parameter_ff_stunde_00011.txt": zones})
    assert hours["hour"].to_list() == [datetime(2005, 1, 1, 10), datetime(2006, 1, 1, 11)]


def test_the_running_hour_of_a_now_file_waits(read):
    rows = [f"11;20240101{index // 6:02}{index % 6}0;1;{index};90\n" for index in range(11)]
    table = "STATIONS_ID;MESS_DATUM;QN;FF_10;DD_10\n" + "".join(rows)
    hours = read(table, "10_minutes/wind/now/10minutenwerte_wind_00011_now.zip")
    assert hours.rows() == [(datetime(2024, 1, 1), 2.5, 90)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "no column STATIONS_ID"),
        (HEADER + "11;2024010100;1;fast;90;eor", "line 2, F: 'fast' is not a number"),
        (HEADER + "11;2024023000;1;1;90;eor", "line 2, MESS_DATUM: .* is not a time"),
        *(
            (
                HEADER + f"11;2024010100;1;1;90;eor\n  \n11;{stamp};1;1;90;eor",
                "line 4, MESS_DATUM: .* not a time",
            )
            for stamp in ("2024130100", "2024020000", "2024010124", "202401010x", "20240101", "")
        ),
        (HEADER + "12;2024010100;1;1;90;eor", "is not station 00011"),
    ],
)
def test_a_bad_table_is_named(read, table, cause):
    with pytest.raises(SourceError, match=f"FF_00011_akt.zip.*{cause}.*Replace or remove"):
        read(table)


def test_a_folder_that_is_no_mirror(tmp_path):
    with pytest.raises(InputError, match="found no wind stations"):
        Dwd(tmp_path, tmp_path).stations()
    with pytest.raises(InputError, match="neither a folder nor"):
        Dwd(tmp_path / "absent", tmp_path)


def test_a_height_holds_through_a_gap_and_the_later_of_two_wins():
    spells = [(1990, 1995, 10.0), (2000, 2020, 12.0), (2010, 2030, 15.0)]
    heights_m = [Spell(datetime(first, 1, 1), datetime(last, 1, 1), m) for first, last, m in spells]
    periods = periods_of([Metadata((2024,), [], heights_m)], Position(52, 13, 40))
    found = [(day.year, m) for day, m in periods.select("valid_from", "sensor_height_m").rows()]
    assert found == [(1800, None), (1990, 10), (2000, 12), (2010, 15)]
