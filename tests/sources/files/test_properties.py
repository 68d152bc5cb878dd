import csv
import gzip
import io
from datetime import datetime, timedelta, timezone

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sources.files.saving import parquet, text, workbook
from vkpipeline.common.errors import InputError
from vkpipeline.common.spreadsheet import as_text
from vkpipeline.sources.files.tabular import Column, csv_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
NAME, VALUE, TIME = Column("name", "text"), Column("value"), Column("time", "time")
TIMES = st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)), min_size=1, max_size=5)
ROWS = [
    ["name", "value", "time"],
    ["Süd", "1.5", "2024-03-13T00:00:00Z"],
    ["b", "-20", "2024-03-14T01:00:00Z"],
]
FILES = [text(ROWS).encode(), text(ROWS).encode("utf-16"), gzip.compress(text(ROWS).encode(), mtime=0)]
FILES += [workbook(ROWS), parquet(pl.read_csv(FILES[0]))]


@seeded
@given(
    st.lists(st.text("ab ,;|\t\"'\nüß=#", min_size=1).map(lambda name: f"x{name}x"), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_text_comes_back(read, names, separator, encoding):
    table = text([["name", "value"], *([name, 1] for name in names)], separator).encode(encoding)
    assert read(table, NAME, VALUE)["name"].to_list() == names


@seeded
@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([".", ",", ".,", ",.", ", "]),
)
def test_a_number_is_read_right_or_called_ambiguous(read, digits, decimals, marks):
    numbers = [round(value / 10**decimals, decimals) for value in digits]
    spelling = str.maketrans({".": marks[0], ",": marks[1:]})
    rows = [["a", f"{number:,.{decimals}f}".translate(spelling)] for number in numbers]
    try:
        assert read(text([["name", "value"], *rows], ";"), NAME, VALUE)["value"].to_list() == numbers
    except InputError as error:
        assert "thousands mark" in str(error)
        assert decimals in (0, 3)


@seeded
@given(TIMES, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y/%m/%d", "%B %d, %Y"]))
def test_a_date_is_read_right_or_called_ambiguous(read, times, spelling):
    rows = [["a", f"{time:{spelling} %H:%M:%S.%f}"] for time in times]
    try:
        assert read(text([["name", "time"], *rows]), NAME, TIME)["time"].to_list() == times
    except InputError as error:
        assert "ambiguous" in str(error)
        assert all(time.day <= 12 for time in times)


@seeded
@given(TIMES, st.integers(-48, 56))
def test_an_offset_is_taken_off(read, times, quarter_hours):
    offset = timedelta(minutes=15 * quarter_hours)
    rows = [[(time + offset).replace(tzinfo=timezone(offset)).isoformat()] for time in times]
    assert read(text([["time"], *rows]), TIME)["time"].to_list() == times


@settings(seeded, max_examples=200)
@given(st.sampled_from(FILES), st.floats(0, 1), st.integers(0, 20), st.binary(max_size=6))
def test_a_damaged_file_gives_whole_rows_or_an_input_error(read, data, where, removed, inserted):
    at = int(where * len(data))
    try:
        rows = read(data[:at] + inserted + data[at + removed :], NAME, VALUE, TIME)
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert rows.null_count().row(0) == (0, 0, 0, 0)


@seeded
@given(st.text('=+-@ \t\ra1,"', min_size=1))
def test_written_text_is_never_a_formula(cell):
    header, row = csv.reader(io.StringIO(csv_text(pl.DataFrame({cell: [cell]})), newline=""))
    assert header == row == [as_text(cell)]
    assert not row[0].lstrip().startswith(tuple("=+-@"))
    assert row[0].removeprefix("'") == cell
