"""Serve compact data for static/map.js. These routes are not part of the API, and may change."""

import polars as pl
from fastapi import APIRouter, Request, Response

from vkpipeline.web.api.parameters import read_hour
from vkpipeline.web.context import pack, packed_response, reading
from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import Reader, cached
from vkpipeline.web.pages.panels import hour_labels

router = APIRouter(prefix="/map", include_in_schema=False)


@cached()
def fleet_version(reader: Reader) -> str:
    """Return a hash of the turbines' ids.

    /map/power sends bare values in the fleet's order, so the map uses the hash to notice a changed fleet.
    """
    return str(reader.fleet["turbine_id"].hash().sum())


@cached()
def _packed_fleet(reader: Reader) -> bytes:
    """Return the turbines' ids, positions, ratings and labels as gzipped JSON, with one array per field."""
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
    """Serve the turbines' ids, positions, ratings and labels as JSON."""
    with reading(request) as reader:
        return packed_response(request, _packed_fleet(reader), "application/json")


@router.get("/power")
def power(request: Request, hour: str) -> Response:
    """Serve every turbine's power in `hour`, in kW, as little-endian float32 in the order of /map/fleet."""
    with reading(request) as reader:
        kind, power_kw = fleet_power(reader, start := read_hour(hour, "hour"))
        headers = {"X-Kind": kind or "missing", "X-Fleet": fleet_version(reader)}
        if issued_at := hour_labels(reader, start)["issued_at"]:
            headers["X-Issued"] = f"{issued_at.isoformat()}Z"
    return Response(power_kw.astype("<f4").tobytes(), media_type="application/octet-stream", headers=headers)


@router.get("/boundaries")
def boundaries(request: Request) -> Response:
    """Serve the borders that the map draws, as JSON."""
    return packed_response(request, request.app.state.outlines.packed, "application/json")
