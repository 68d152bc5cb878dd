"""Checks that a Parquet file or workbook will fit in memory, made before it is loaded.

Both formats store a repeated string once, so a file may fill the memory although it unpacks to few bytes.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular.content import check_shape, check_size, check_unpacked

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

# A text this short takes no more memory than a few numbers, and the limit on rows bounds those.
SHORT_TEXT_BYTES = 32
_BATCH_ROWS, _DELTA_BATCH_ROWS = 2**18, 256
_WIDTH_BYTES = {"BOOLEAN": 1, "INT64": 8, "INT96": 8, "DOUBLE": 8}
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b[^>]*?(?:/>|>(.*?)</(?:\w+:)?si>)", re.DOTALL)
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>\s*(\d{1,10})\s*<""")


def check_parquet(path: Path, data: bytes) -> None:
    """Raise InputError if the Parquet file `data` is damaged or would take too much memory to load."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        check_shape(path, metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        check_unpacked(path, sum(chunk.total_uncompressed_size for chunk in chunks), len(data))
        widths = {one.path: one.length or _WIDTH_BYTES.get(one.physical_type, 4) for one in metadata.schema}
        cell_bytes, text_bytes = sum(chunk.num_values * widths[chunk.path_in_schema] for chunk in chunks), 0
        # Repetitive numbers compress to almost nothing, so they get the size limit but not the ratio limit.
        check_size(path, cell_bytes)
        for texts in _text_batches(data, chunks):
            text_bytes += _long_text_bytes(texts)
            check_unpacked(path, text_bytes, len(data))
            check_size(path, cell_bytes + text_bytes)
    except (pa.ArrowException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged or cut off ({reason}). Copy or save it again.") from None


def _text_batches(data: bytes, chunks: list["pq.ColumnChunkMetaData"]) -> Iterator["pa.Array"]:
    """Yield the string columns of the Parquet file `data`, one by one, in batches that take little memory.

    `chunks` is the metadata of the file's column chunks, which tells the columns' types and encodings.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    for name in sorted({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}):
        own = [chunk for chunk in chunks if chunk.path_in_schema == name]
        # A delta encoding cannot be read as a dictionary, which would hold each text only once.
        is_delta = any(encoding.startswith("DELTA") for chunk in own for encoding in chunk.encodings)
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=None if is_delta else [name])
        for batch in file.iter_batches(_DELTA_BATCH_ROWS if is_delta else _BATCH_ROWS, columns=[name]):
            yield from batch.columns


def check_shared_texts(path: Path, data: bytes) -> None:
    """Raise InputError if a workbook's shared strings would be too large once copied into its cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".xml")]
        tables = [archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml")]
        excess = [
            max(len(text) - SHORT_TEXT_BYTES, 0) for one in tables for text in _SHARED_TEXT.findall(one)
        ]
        for name in names if any(excess) else ():
            cited = (int(cell[1]) for cell in _SHARED_CELL.finditer(archive.read(name)))
            check_unpacked(path, sum(excess[index] for index in cited if index < len(excess)), len(data))


def _long_text_bytes(array: "pa.Array") -> int:
    """Return the total bytes by which the array's strings exceed 32 bytes each.

    A dictionary-encoded string counts once for every use, as it would in memory after decoding.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_nested(array.type):
        parts = array.flatten() if pa.types.is_struct(array.type) else [array.values]
        return sum(map(_long_text_bytes, parts))
    values = array.dictionary if pa.types.is_dictionary(array.type) else array
    if pa.types.is_primitive(values.type) or pa.types.is_decimal(values.type):
        return 0
    lengths = pc.binary_length(values.cast(pa.large_binary()))
    excess = pc.max_element_wise(pc.subtract(lengths, SHORT_TEXT_BYTES), 0)
    return pc.sum(excess if values is array else excess.take(array.indices)).as_py() or 0
