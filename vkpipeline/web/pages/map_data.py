"""Compact data for static/map.js. These routes are no part of the API, and may change."""

import polars as pl
from fastapi import APIRouter, Request, Response

from vkpipeline.web.api.parameters import read_hour
from vkpipeline.web.context import pack, packed_response, reading
from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import Reader, remembered

router = APIRouter(prefix="/map", include_in_schema=False)


@remembered()
def fleet_version(reader: Reader) -> str:
    """A fingerprint of the fleet. Powers come in its order, so the map must notice when that changes."""
    return str(reader.fleet["turbine_id"].hash().sum())


@remembered()
def _packed_fleet(reader: Reader) -> bytes:
    columns = reader.fleet.select(
        id="turbine_id",
        longitude="longitude",
        latitude="latitude",
        ratedKw="rated_kw",
        place="place",
        detail=pl.concat_str(
            "model", pl.coalesce("place", "district", "state"), separator=" · ", ignore_nulls=True
        ),
    )
    return pack(columns.select(pl.all().implode(), version=pl.lit(fleet_version(reader))).write_ndjson())


@router.get("/fleet")
def fleet(request: Request) -> Response:
    with reading(request) as reader:
        return packed_response(request, _packed_fleet(reader), "application/json")


@router.get("/power")
def power(request: Request, hour: str) -> Response:
    with reading(request) as reader:
        kind, power_kw = fleet_power(reader, read_hour(hour, "hour"))
        headers = {"X-Kind": kind or "missing", "X-Fleet": fleet_version(reader)}
    return Response(power_kw.astype("<f4").tobytes(), media_type="application/octet-stream", headers=headers)


@router.get("/boundaries")
def boundaries(request: Request) -> Response:
    return packed_response(request, request.app.state.outlines.packed, "application/json")
