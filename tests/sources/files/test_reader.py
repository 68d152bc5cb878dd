import gzip
import io
from datetime import datetime, timedelta

import polars as pl
import pytest
import xlsxwriter

from tests.sources.files.saving import parquet, workbook, zipped
from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import Column, content, read_table

NAME, SPEED, TIME = Column("name", "text"), Column("speed_ms"), Column("time", "time")
TABLE = b"name,speed_ms\n" + b"a,1.5\n" * 50


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "2.5"], [1.234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1,234", "1,234,567.5"], [1234, 1234567.5]),
        (["1 234,5", "−3"], [1234.5, -3]),
        (["1'234.5", "1e3"], [1234.5, 1000]),
    ],
)
def test_the_column_settles_its_decimal_mark(read, cells, expected):
    table = "name;speed_ms\n" + "".join(f"a;{cell}\n" for cell in cells)
    assert read(table, NAME, SPEED)["speed_ms"].to_list() == expected


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-13T14:30:00Z",
        "2024-03-13 15:30+01:00",
        "2024-03-13T09:30:00-0500",
        "13.03.24 15:30 MEZ",
        "13. März 2024 14:30 Uhr",
        "Wed, 13 Mar 2024 14:30:00 GMT",
        "March 13th, 2024 2:30 pm",
        "20240313T143000Z",
    ],
)
def test_spellings_of_one_time(read, cell):
    assert read(f"name;time\na;{cell}", NAME, TIME)["time"].to_list() == [datetime(2024, 3, 13, 14, 30)]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["01/02/2024", "03/02/2024"], "line 2: time '01/02/2024' is ambiguous: the day or the month"),
        (["13/02/2024", "02/14/2024"], "line 3: .* has the month first, but '13/02/2024' the day"),
        (["2024-02-30 00:00"], "line 2: .* is not a time"),
        (["45363.5"], "serial date or Unix time"),
        (["1710284400"], "serial date or Unix time"),
        (["2024-01-01 00:00+01:00", "2024-01-01 01:00"], "line 3: .* has no time zone, but other rows"),
    ],
)
def test_doubtful_times_are_refused(read, cells, cause):
    with pytest.raises(InputError, match=cause):
        read("name,time\n" + "".join(f"a,{cell}\n" for cell in cells), NAME, TIME)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago"])
@pytest.mark.parametrize("start", [datetime(2024, 3, 1), datetime(2024, 10, 1)])
def test_local_time_across_a_clock_change_needs_its_zone(read, zone, start):
    utc = pl.datetime_range(start, start + timedelta(days=40), "30m", eager=True).alias("time")
    local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
    with pytest.raises(InputError, match="clock change, so this looks like local time"):
        read(local.to_frame().write_csv(), TIME)
    assert read(local.to_frame().write_csv(), TIME, timezone=zone)["time"].equals(utc)
    assert read(utc.to_frame().write_csv(), TIME)["time"].equals(utc)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "is empty"),
        ("name,speed\na,1", "has no column speed_ms. Its header has 'name', 'speed'"),
        ("Title\n\nname,speed_ms\n\na,1\nb,fast", "line 6: speed_ms 'fast' is not a number"),
        ('name,speed_ms\n"a\nb",1\nc,', "line 4: speed_ms is missing"),
        ("name,speed_ms\na,1,5", "line 2: the row has more cells"),
        ('name,speed_ms\n"a,1\nb,2', "line 2: the row cannot be split"),
        ("name speed_ms gust_ms\na 1 2\nb  3 ", "line 3: the row has fewer cells"),
        ("name;speed_ms\na;1.234", "decimal mark or a thousands mark"),
        ("name,speed_ms,SPEED_MS\na,1,2", "speed_ms more than once"),
        ("name,speed_ms\n,km/h\na,1", "line 2"),
        (b"%PDF-1.7", "not a table"),
        (gzip.compress(TABLE)[:-9], "damaged, cut off"),
        (parquet(pl.read_csv(TABLE))[:-9], "damaged or cut off"),
        (zipped(a=TABLE, b=TABLE), "archive of 2 files"),
        (workbook(*[[["name", "speed_ms"], ["a", "1"]]] * 2), "'Sheet1', 'Sheet2' all have the columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_refusal_names_the_file_and_the_cause(read, table, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(table, NAME, SPEED)


def test_a_missing_file_and_a_folder(tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "is a folder")):
        with pytest.raises(InputError, match=cause):
            read_table(path, [NAME])


def test_a_row_of_the_expected_units_is_passed_over(read):
    assert read("name,Speed (m/s)\n,[m/s]\na,1", NAME, SPEED).rows() == [("a", 1, 3)]


def test_a_stray_byte_does_not_spoil_the_other_names(read, caplog):
    table = "name\nGörlitz\nSüd\n".encode() + "Müritz\n".encode("cp1252")
    assert read(table, NAME)["name"].to_list() == ["Görlitz", "Süd", "Müritz"]
    assert "stray bytes" in caplog.text


def test_lenient_reading_keeps_bad_rows_with_their_problem(read):
    rows = read("name,speed_ms\na,1\nb,fast", NAME, SPEED, lenient=True)
    assert rows["speed_ms"].to_list() == [1, None]
    assert rows["problem"][0] is None
    assert rows["problem"][1].startswith("speed_ms 'fast' is not a number")


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(content.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1,024 MiB"):
        read_table(tmp_path / "huge.csv", [NAME])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(table=data)])
def test_a_bomb_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(content, "SMALL_BYTES", 2**20)
    with pytest.raises(InputError, match="200 times its size"):
        read(pack(TABLE + b"a,1\n" * 2**19), NAME)


def test_too_many_rows_or_columns(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_ROWS", 40)
    for table in (TABLE, parquet(pl.read_csv(TABLE)), "name" + ",x" * 2000):
        with pytest.raises(InputError, match="limit of 40 rows and 2,000 columns"):
            read(table, NAME)


def test_a_far_off_cell_in_a_workbook_is_refused(read):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "name")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="Delete stray cells"):
        read(buffer.getvalue(), NAME)
