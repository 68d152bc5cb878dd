from datetime import datetime, timedelta

import polars as pl
import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.generation import SCHEMA, read_generation

SMARD = "Datum;Anfang;Ende;Wind Offshore [MWh] Originalauflösungen;Wind Onshore [MWh] Originalauflösungen"


@pytest.fixture
def read(tmp_path):
    def read_lines(*lines, encoding="utf-8-sig"):
        (tmp_path / "generation.csv").write_text("\r\n".join(lines) + "\r\n", encoding=encoding)
        rows = read_generation(tmp_path / "generation.csv")
        assert rows.schema == SCHEMA
        return rows.rows()

    return read_lines


def quarters(pattern, start, values):
    times = [start + timedelta(minutes=15 * index) for index in range(len(values) + 1)]
    return [
        pattern.format(a=a, b=b, value=value) for a, b, value in zip(times, times[1:], values, strict=False)
    ]


def smard_rows(start, values):
    return quarters("{a:%d.%m.%Y;%H:%M};{b:%H:%M};7;{value}", start, values)


def test_a_regions_series_keeps_its_hours_and_drops_gaps(read):
    rows = read("time,power_mw", "2024-01-01T02:00+01:00,7.5", "2024-01-01T00:00Z,5", "2024-01-01T02:00Z,")
    assert rows == [(datetime(2024, 1, 1, 0), None, 5), (datetime(2024, 1, 1, 1), None, 7.5)]


def test_ten_minute_scada_is_averaged_and_keeps_own_consumption(read):
    lines = [f"2024-01-01 00:{ten}0,A,{600 * ten}" for ten in range(6)]
    lines += [f"2024-01-01 00:{ten}0,007,-3" for ten in range(6)]
    lines += [f"2024-01-01 01:{ten}0,A,{-999 if ten == 2 else 100}" for ten in range(6)]
    lines += ["2024-01-01 00:00,lone,100"]
    hour = datetime(2024, 1, 1)
    assert read("time,turbine_id,power_kw", *lines) == [(hour, "007", -0.003), (hour, "A", 1.5)]


def test_repeated_rows_count_once(read):
    lines = ["2024-01-01 00:00,4", "2024-01-01 00:30,6"]
    assert read("time,power_mw", *lines, *lines) == [(datetime(2024, 1, 1), None, 5)]


@pytest.mark.parametrize(
    ("titles", "pattern", "values", "encoding"),
    [
        ([SMARD], "{a:%d.%m.%Y;%H:%M};{b:%H:%M};-;{value}", ["1.000", "1.001", "999", "1.000"], "utf-8-sig"),
        (
            ["Datum von;Datum bis;Wind Onshore [MWh] Originalauflösungen"],
            "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{value}",
            ["1.000,25", "999,75", "1.000,00", "1.000,00"],
            "utf-8-sig",
        ),
        (["Datum;Uhrzeit;Wind Onshore[MWh]"], "{a:%d.%m.%Y;%H:%M};{value}", ["1.000"] * 4, "cp1252"),
        (
            ["Start date;End date;Wind onshore [MWh] Original resolutions"],
            "{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{value}",
            ["1,000"] * 4,
            "utf-8-sig",
        ),
        (
            ["Date;Start;End;Wind onshore [MWh] Original resolutions"],
            "{a:%b %d, %Y;%I:%M %p};{b:%I:%M %p};{value}",
            ["1,000.00"] * 4,
            "utf-8-sig",
        ),
        (
            ["Datenquelle: 50Hertz", "Windenergie", "Hochrechnung in MW", "", "Datum;Von;bis;MW;Onshore MW;"],
            "{a:%d.%m.%y;%H:%M};{b:%H:%M};4500,5;{value};",
            ["3999,5", "4000,5", "4000", "4000"],
            "utf-16",
        ),
        (["Datum;Von;bis;MW"], "{a:%d.%m.%y;%H:%M};{b:%H:%M};{value}", ["4000"] * 4, "utf-16"),
    ],
)
def test_downloads_give_onshore_mw_in_utc(read, titles, pattern, values, encoding):
    lines = quarters(pattern, datetime(2023, 7, 2, 0), values) + quarters(
        pattern, datetime(2023, 7, 2, 23), values
    )
    expected = [(datetime(2023, 7, 1, 22), None, 4000), (datetime(2023, 7, 2, 21), None, 4000)]
    assert read(*titles, *lines, encoding=encoding) == expected


def test_hourly_mwh_are_mw(read):
    rows = read(SMARD, "26.03.2023;01:00;03:00;1;25.570,25", "26.03.2023;03:00;04:00;1;9")
    assert rows == [(datetime(2023, 3, 26, 0), None, 25570.25), (datetime(2023, 3, 26, 1), None, 9)]


def test_the_repeated_october_hour_becomes_two(read):
    night = datetime(2022, 10, 30, 2)
    rows = read(SMARD, *smard_rows(night, [1] * 4), *smard_rows(night, [2] * 4 + [3] * 4))
    assert rows == [(datetime(2022, 10, 30, hour), None, 4 * (hour + 1)) for hour in range(3)]


def test_an_october_hour_given_once_is_left_out(read, caplog):
    rows = read(SMARD, *smard_rows(datetime(2022, 10, 30, 2), [1] * 8))
    assert rows == [(datetime(2022, 10, 30, 2), None, 4)]
    assert "clock change" in caplog.text


def test_missing_quarters_do_not_pass_as_a_low_hour(read):
    lines = smard_rows(datetime(2023, 1, 2, 1), [1, "-", 1, 1] + [2] * 8)
    assert read(SMARD, *lines[:-1]) == [(datetime(2023, 1, 2, 1), None, 8)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,power", "2024-01-01,5"], "no column power_mw or power_kw.*'power'"),
        (["when,power_mw", "2024-01-01,5"], "no column time"),
        (["time,power_mw"], "no measurements"),
        (["time,power_mw", "2024-01-01 00:00,"], "no hour with values"),
        (["time,power_mw", "2024-01-01,5", "2024-01-02,6"], "1 day.*apart"),
        (["time,power_mw", "2024-01-01,5", "2024-01-01,6"], "line 3: duplicate"),
        (["time,power_mw", "2024-01-01,-4000"], "line 2.*positive"),
        (["Datum;Anfang;Ende;Photovoltaik [MWh]", "01.01.2024;00:00;01:00;5"], "no column of onshore wind"),
        ([SMARD, "01.01.2024;00:00;00:00;1;5"], "more than an hour"),
        (["Datum von;Datum bis;Wind Onshore [MWh]", "01.01.2024;01.01.2025;5"], "more than an hour"),
        ([SMARD, "32.01.2024;00:00;01:00;1;5"], "line 2: Datum '32.01.2024 00:00' is not a time"),
        ([SMARD, "01.01.2024;25:00;01:00;1;5"], "line 2: Datum '01.01.2024 25:00' is not a time"),
        ([SMARD, "01.01.2024;00:00;01:00;1;viel"], "line 2.*'viel' is not a number"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


def test_the_real_smard_download_matches_its_tidy_copy(shared_data):
    download = read_generation(shared_data / "regional" / "smard_50hertz.csv")
    tidy = read_generation(shared_data / "regional" / "generation_50hertz.csv")
    both = download.join(tidy, on="hour")
    # The download ends two hours earlier, and lacks half of one hour.
    assert both.height == download.height == tidy.height - 3
    assert (both["power_mw"] - both["power_mw_right"]).abs().max() < 0.051


def test_the_real_50hertz_download_has_every_hour(shared_data):
    rows = read_generation(shared_data / "regional" / "Windenergie_Hochrechnung_2024.csv")
    assert rows["hour"].equals(
        pl.datetime_range(datetime(2023, 12, 31, 23), datetime(2024, 8, 26, 11), "1h", eager=True)
    )
    assert rows["power_mw"][0] == pytest.approx(8073.18, abs=0.01)
