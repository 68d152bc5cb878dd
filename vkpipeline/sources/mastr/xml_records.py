"""Stream the flat records out of one of MaStR's XML files, in bounded memory."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import IO

from lxml import etree

from vkpipeline.common.errors import InputError

CHUNK_BYTES = 1 << 20
MAX_FILE_BYTES = 2 << 30
# A file is refused if this much text passes without a complete record.
MAX_RECORD_CHARACTERS = 4 << 20

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_AMPERSAND = re.compile(r"&(?:(amp|lt|gt|quot|apos);|#(\d{1,8});|#x([0-9a-fA-F]{1,8});)?")
# The length of the longest character reference that `_AMPERSAND` matches.
_LONGEST_REFERENCE = 12


def read_records(
    stream: IO[bytes], name: str, tag: str, fields: Collection[str]
) -> Iterator[dict[str, str | None]]:
    """Stream the XML and yield each `tag` element as a dict of the text of its children named in `fields`.

    `name` is the file's name for error messages. Nesting needs no check here, as libxml2 stops at 256 levels.
    """
    parser = etree.XMLPullParser(
        tag=f"{{*}}{tag}", resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    wanted = [f"{{*}}{field}" for field in fields]
    pending = 0
    try:
        for text in _clean_text(stream, name):
            parser.feed(text)
            pending += len(text)
            for _, element in parser.read_events():
                yield {
                    child.tag.rpartition("}")[2]: (child.text or "").strip() or None
                    for child in element.iterchildren(wanted)
                }
                pending = 0
                element.clear()
                while element.getprevious() is not None:
                    del element.getparent()[0]
            if pending > MAX_RECORD_CHARACTERS:
                raise InputError(f"{name} does not consist of <{tag}> records. Give MaStR's own file.")
        parser.close()
    except (etree.XMLSyntaxError, UnicodeError) as error:
        raise InputError(f"{name} is cut off or is not valid XML ({error}). Download it again.") from None


def _clean_text(stream: IO[bytes], name: str) -> Iterator[str]:
    """Yield the decoded XML in chunks, without its declaration and with invalid characters repaired.

    Raises `InputError` if the file is too large or has a DOCTYPE.
    """
    chunk = stream.read(CHUNK_BYTES)
    decoder = _decoder(chunk)
    size, held = 0, ""
    while chunk:
        text = held + decoder.decode(chunk)
        if size == 0:
            text = re.sub(r"^\ufeff?\s*(<\?xml[^>]*>)?", "", text)
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than {MAX_FILE_BYTES >> 30} GiB. Give MaStR's own file.")
        if "<!DOCTYPE" in text:
            raise InputError(f"{name} has a DOCTYPE, which MaStR's files never do. Give MaStR's own file.")
        # A character reference may continue in the next chunk, so hold back its start.
        cut = text.find("&", max(len(text) - _LONGEST_REFERENCE, 0))
        text, held = (text, "") if cut < 0 else (text[:cut], text[cut:])
        yield _repair(text)
        chunk = stream.read(CHUNK_BYTES)
    yield _repair(held + decoder.decode(b"", final=True))


def _decoder(start: bytes) -> codecs.IncrementalDecoder:
    """Return an incremental decoder for the encoding that the file's first bytes, `start`, indicate.

    A declaration of UTF-16 is not trusted, since a file that was saved again as UTF-8 often still has it.
    """
    if start.startswith(codecs.BOM_UTF16_LE) or start[1:2] == b"\0":
        return codecs.getincrementaldecoder("utf-16-le")("replace")
    if start.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return codecs.getincrementaldecoder("utf-16-be")("replace")
    legacy = re.match(rb"<\?xml[^>]*(iso-8859-1|windows-1252)", start, re.IGNORECASE)
    return codecs.getincrementaldecoder("cp1252" if legacy else "utf-8")()


def _repair(text: str) -> str:
    """Remove the characters that XML forbids, and escape each & that does not start a reference."""
    return _AMPERSAND.sub(_valid_reference, _FORBIDDEN.sub("", text))


def _valid_reference(match: re.Match[str]) -> str:
    """Return valid XML for a `match` of an & and the entity or character reference that it starts, if any.

    A valid reference stays, a bare & is escaped, and a reference to a forbidden character is dropped.
    """
    named, decimal, hexadecimal = match.groups()
    if named:
        return match[0]
    if not (decimal or hexadecimal):
        return "&amp;"
    code = int(decimal) if decimal else int(hexadecimal, 16)
    valid = code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF and not _FORBIDDEN.match(chr(code))
    return match[0] if valid else ""
