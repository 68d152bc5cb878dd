"""Small Parquet files and workbooks that unpack to very much."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import Column, read_table

NAME, ROWS = [Column("name", "text")], 20_000


def repeated(text):
    return pa.DictionaryArray.from_arrays(np.zeros(ROWS, np.int32), pa.array([text]))


@pytest.mark.parametrize("form", ["dictionary", "plain", "delta", "list"])
def test_a_long_text_that_parquet_stores_once_counts_for_each_row(tmp_path, form):
    names, options = repeated("a" * 5000), {}
    if form in ("plain", "delta"):
        encoding = {"name": "PLAIN" if form == "plain" else "DELTA_BYTE_ARRAY"}
        names, options = names.cast(pa.string()), {"use_dictionary": False, "column_encoding": encoding}
    if form == "list":
        names = pa.ListArray.from_arrays([0, ROWS], names)
    file = tmp_path / "table.parquet"
    pq.write_table(pa.table({"name": names}), file, compression="zstd", store_schema=False, **options)
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read_table(file, NAME)


def test_too_many_constant_cells_are_refused_and_a_regular_table_is_not(tmp_path):
    zeros, file = np.zeros(200_000), tmp_path / "table.parquet"
    pq.write_table(pa.table({f"c{index}": zeros for index in range(700)}), file)
    with pytest.raises(InputError, match="limit of 1,024 MiB"):
        read_table(file, NAME)
    pq.write_table(pa.table({"name": repeated("A1"), "a.b": [[1.5]] * ROWS, "flag": [True] * ROWS}), file)
    assert len(read_table(file, NAME)) == ROWS


def test_a_long_text_that_a_workbook_shares_counts_for_each_cell(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "table.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["name", *["a" * 30_000] * 5000])
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read_table(file, NAME)
