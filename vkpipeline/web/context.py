"""What every route shares."""

import gzip
from contextlib import AbstractContextManager

from fastapi import Request, Response

from vkpipeline.common.errors import InputError
from vkpipeline.settings.document import Settings
from vkpipeline.web.data.reader import Reader


class NotFound(InputError):
    pass


def reading(request: Request) -> AbstractContextManager[Reader]:
    # Not a FastAPI dependency: one that holds the snapshot while it waits for a thread could deadlock.
    return request.app.state.store.reading()


def settings_of(request: Request) -> Settings:
    return request.app.state.store.home.settings


def require_turbine(reader: Reader, turbine_id: str) -> None:
    if turbine_id not in reader.position:
        raise NotFound(f"No turbine has the id {turbine_id!r}. Search with /api/v1/turbines?q=.")


def require_farm(reader: Reader, farm: str) -> None:
    if farm not in reader.fleet["farm"]:
        raise NotFound(f"No farm has the name {farm!r}. Search with /api/v1/farms?q=.")


def pack(text: str) -> bytes:
    """The text as gzip bytes, so that a large answer can be kept and is compressed only once."""
    return gzip.compress(text.encode(), compresslevel=1)


def packed_response(request: Request, packed: bytes, media_type: str) -> Response:
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers = {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
        return Response(packed, media_type=media_type, headers=headers)
    return Response(gzip.decompress(packed), media_type=media_type)
