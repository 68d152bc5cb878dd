"""Reading a file as bytes or text: size limits, decompression and detection of the encoding."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log

MAX_BYTES = 2**30
# Real tables compress by a factor of 5 to 10. This limit catches a zip bomb long before MAX_BYTES does.
MAX_PACKING_RATIO = 200
# Up to this unpacked size, any compression ratio is accepted.
SMALL_BYTES = 2**26
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000

UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)
ZIP_MARK = b"PK\x03\x04"
# UTF-32 comes first, as its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_LIKELY_LETTER = re.compile(r"(?<=[A-Za-z])[äöüßé]|[ÄÖÜ](?=[a-z])")
_UTF8_LETTER = re.compile(r"[^\x00-\x7f\udc80-\udcff]")
_INVALID_BYTE = re.compile(r"[\udc80-\udcff]")


def read_content(path: Path) -> bytes:
    """Return a file's bytes, unpacking gzip or a zip of one file. An .xlsx workbook stays zipped.

    Raises InputError if the file is missing, damaged or too large.
    """
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            data = _read_bounded(path, file)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a CSV, Parquet or .xlsx file.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and permissions."
        ) from None
    try:
        return _unpack(path, data)
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} is damaged, cut off or locked ({error}). Copy or save it again.") from None


def _unpack(path: Path, data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as file:
            # Count the bytes before keeping any, so that a gzip bomb cannot fill the memory.
            while file.read(2**22):
                check_unpacked(path, file.tell(), len(data))
        data = gzip.decompress(data)
    if not data.startswith(ZIP_MARK):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()), len(data))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "xl/workbook.xml" in names:
            return data
        if len(names) != 1:
            raise InputError(f"{path} is an archive of {len(names)} files. Give one CSV or .xlsx file.")
        with archive.open(names[0]) as member:
            inner = _read_bounded(path, member)
    if inner.startswith(ZIP_MARK):
        raise InputError(f"{path} holds a workbook or another archive. Unpack it first.")
    return inner


def _read_bounded(path: Path, file: IO[bytes]) -> bytes:
    """Read `file` to its end, raising InputError as soon as it exceeds 1 GiB. `path` is for the message."""
    data = io.BytesIO()
    while chunk := file.read(2**22):
        data.write(chunk)
        check_size(path, data.tell())
    return data.getvalue()


def check_size(path: Path, size: int) -> None:
    """Raise InputError if `size`, the bytes of the file `path` when unpacked, exceeds 1 GiB."""
    if size > MAX_BYTES:
        raise InputError(f"{path} is above the limit of {MAX_BYTES / 2**20:,.0f} MiB unpacked. Split it.")


def check_unpacked(path: Path, size: int, packed_size: int) -> None:
    """Raise InputError if the file `path` would unpack to too many bytes, as a zip bomb does.

    The unpacked `size` is too large above 1 GiB, or if it exceeds both 64 MiB and 200 times `packed_size`.
    """
    check_size(path, size)
    if size > max(SMALL_BYTES, MAX_PACKING_RATIO * packed_size):
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
            "If it is a real table, unpack it first."
        )


def check_shape(path: Path, rows: int, columns: int) -> None:
    """Raise InputError if the table in `path` has more than 50 million rows or 2,000 columns."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{path} is above the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Split it."
        )


def decode(path: Path, data: bytes) -> str:
    """Decode a file's bytes, detecting the encoding. Drops byte-order marks and makes all line ends \\n."""
    encoding = _unicode_encoding(data)
    if encoding == "utf-8" and (b"\x00" in data[:4096].rstrip(b"\x00") or data.startswith(b"%PDF")):
        raise InputError(f"{path} is not a table that can be read. Save it as CSV, Parquet or .xlsx.")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{path}: byte {error.start} is not valid {encoding.upper()}. Save the file again as UTF-8."
            ) from None
        text = _decode_code_page(path, data)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")


def _unicode_encoding(data: bytes) -> str:
    """Return the UTF-16 or UTF-32 encoding that the first bytes suggest, or else "utf-8"."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return "utf-8"


def _decode_code_page(path: Path, data: bytes) -> str:
    """Decode bytes that are not valid UTF-8 by guessing their code page, and warn about the guess.

    The code page that puts most accented letters inside words wins. In text that is mostly UTF-8, only the
    invalid bytes are read as cp1252.
    """
    mixed = data.decode("utf-8", "surrogateescape")
    if len(_UTF8_LETTER.findall(mixed)) > len(_INVALID_BYTE.findall(mixed)):
        log.warning("%s is UTF-8 with stray bytes, which are read as cp1252. Check its names.", path)
        return _INVALID_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), mixed
        )
    sample = data[: 2**20]
    page = max(_CODE_PAGES, key=lambda name: len(_LIKELY_LETTER.findall(sample.decode(name, "replace"))))
    log.warning("%s is not UTF-8 and is read as %s. If names look wrong, save it as UTF-8.", path, page)
    return data.decode(page, "replace")
