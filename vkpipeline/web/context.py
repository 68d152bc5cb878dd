"""Helpers shared by all routes: access to the snapshot, checks of ids, and compressed responses."""

import gzip
from contextlib import AbstractContextManager

from fastapi import Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from vkpipeline.settings.document import Settings
from vkpipeline.web.data.reader import NotFound, Reader


class _AnyText(PathConvertor):
    """A part of a path that holds a user's text, which may have slashes and line breaks."""

    regex = "(?s:.*)"


register_url_convertor("text", _AnyText())


def reading(request: Request) -> AbstractContextManager[Reader]:
    """Return a context manager that yields the `Reader` of the newest snapshot. Do not nest it."""
    # Not a FastAPI dependency, which would hold the snapshot while waiting for a thread, and could deadlock.
    return request.app.state.store.reading()


def settings_of(request: Request) -> Settings:
    """Return the settings of the home that is being served."""
    return request.app.state.store.home.settings


def require_turbine(reader: Reader, turbine_id: str) -> None:
    """Raise NotFound if the snapshot has no turbine with this id."""
    if turbine_id not in reader.position:
        raise NotFound(f"No turbine has the id {turbine_id!r}. Search with /api/v1/turbines?q=.")


def require_farm(reader: Reader, farm: str) -> None:
    """Raise NotFound if the snapshot has no farm with this name."""
    if farm not in reader.fleet["farm"]:
        raise NotFound(f"No farm has the name {farm!r}. Search with /api/v1/farms?q=.")


def pack(text: str) -> bytes:
    """Compress `text` with gzip, so that a large response can be cached and is compressed only once."""
    return gzip.compress(text.encode(), compresslevel=1)


def packed_response(request: Request, packed: bytes, media_type: str) -> Response:
    """Return the gzipped bytes `packed` as a response, decompressed if the client does not accept gzip."""
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers = {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
        return Response(packed, media_type=media_type, headers=headers)
    return Response(gzip.decompress(packed), media_type=media_type)
