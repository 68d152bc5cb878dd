"""The routes of /api/v1 for health, the region, districts and turbines.

The routes' docstrings are shown to users as the API's documentation.
"""

from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel

from vkpipeline.common.language import Language
from vkpipeline.common.times import Window
from vkpipeline.web.api import parameters, schemas
from vkpipeline.web.api.formats import csv_response, dated, packed_geojson
from vkpipeline.web.context import packed_response, reading, require_turbine, settings_of
from vkpipeline.web.data import minutes, power, turbines
from vkpipeline.web.data.groups import find_group
from vkpipeline.web.data.quality import provenance, warnings
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import districts, region_series, summary

# The default number of turbines on a page.
PAGE = 100
GEOJSON = "application/geo+json"

Answers = dict[int | str, dict[str, Any]]
CSV: Answers = {200: {"content": {"text/csv": {}}}}
UNKNOWN: Answers = {404: {"model": schemas.Problem, "description": "No such turbine or group."}}
TurbineId = Annotated[str, Path(description="An id from /turbines.")]
Range = Annotated[parameters.Range, Query()]
Outlook = Annotated[parameters.Outlook, Query()]
Nothing = Annotated[parameters.Nothing, Query()]


def api_router() -> APIRouter:
    """Return a new router under /api/v1 that documents the error responses common to all routes."""
    return APIRouter(
        prefix="/api/v1",
        responses={
            422: {"model": schemas.Problem, "description": "A parameter is wrong."},
            503: {"model": schemas.Problem, "description": "The snapshot cannot be read."},
        },
        generate_unique_id_function=lambda route: route.name,
    )


router = api_router()


def table_answer(
    reader: Reader,
    rows: list[Row],
    model: type[BaseModel],
    name: str,
    query: parameters.Download,
    window: Window | None = None,
) -> Response | Row:
    """Return `rows` in the format that `query` asks for: a JSON body, or a CSV download named `name`.

    The fields of `model` are the CSV's columns. Both formats say whether the data of `reader` is synthetic.
    The file's name gives the days of `window`, if the query has a period or a locale.
    """
    synthetic = summary(reader).synthetic
    if query.format == "csv":
        is_dated = window and (query.locale or getattr(query, "start", None))
        name = dated(name, window, reader.settings.timezone) if window and is_dated else name
        return csv_response(rows, model, name, synthetic, query.locale)
    return {"synthetic": synthetic, "rows": rows}


@router.get("/health", response_model=schemas.Health)
def health(request: Request, _: Nothing) -> Row:
    """Get the data's freshness and accuracy, and whom to credit for it.

    The status code is 200 even if the data is stale or the home is empty.
    """
    with reading(request) as reader:
        state, source = summary(reader), provenance(reader)
        return vars(state) | {
            "status": state.status,
            "age_hours": state.age_hours and round(state.age_hours, 2),
            "turbines": len(reader.fleet),
            "credits": source.credits,
            "calibrated": source.is_calibrated,
            "scored_on": source.settings.zone_region,
            "errors": source.errors,
            "warnings": [
                Language("en")(f"warning_{name}", value=value) for name, value in warnings(reader).items()
            ],
        }


@router.get("/region", response_model=schemas.RegionSeries, responses=CSV)
def region(request: Request, query: Outlook) -> Response | Row:
    """Get the whole area's hourly power, for up to 366 days. Default: the last 12 hours and the next 12."""
    with reading(request) as reader:
        rows = region_series(reader, window := query.outlook(summary(reader)))
        return table_answer(reader, rows, schemas.RegionHour, "region", query, window)


@router.get("/districts", response_model=schemas.Districts, responses=CSV)
def district_ranking(request: Request, query: Range) -> Response | Row:
    """Get each district's estimated output, over up to 366 days. Default: the newest hour."""
    with reading(request) as reader:
        rows = districts(reader, window := query.window(summary(reader).now))
        return table_answer(reader, rows, schemas.District, "districts", query, window)


@router.get("/turbines", response_model=schemas.Turbines, responses=CSV | UNKNOWN)
def turbine_list(request: Request, query: Annotated[parameters.Search, Query()]) -> Response | Row:
    """List or search the turbines, page by page, with their newest power."""
    with reading(request) as reader:
        found, state = turbines.find_turbines(reader, query.q, query.district), summary(reader)
        if query.group is not None:
            found = found.filter(pl.col("turbine_id").is_in(find_group(reader, query.group).turbine_ids))
    if query.format == "csv":
        name = "_".join(filter(None, ["turbines", query.group, query.district, query.q]))
        name = dated(name, state.now, settings_of(request).timezone) if query.locale else "turbines"
        rows = found.slice(query.offset, query.limit)
        return csv_response(rows, schemas.Turbine, name, state.synthetic, query.locale)
    page = found.slice(query.offset, query.limit or PAGE).to_dicts()
    return {"synthetic": state.synthetic, "hour": state.newest_hour, "total": len(found), "rows": page}


@router.get("/turbines.geojson", response_class=Response, responses={200: {"content": {GEOJSON: {}}}})
def turbine_geojson(request: Request, query: Annotated[parameters.OneHour, Query()]) -> Response:
    """Get all turbines as GeoJSON points, with their power_kw in one hour: null where there is none."""
    with reading(request) as reader:
        hour = summary(reader).now.start if query.hour is None else parameters.read_hour(query.hour, "hour")
        packed = packed_geojson(reader, hour)
    return packed_response(request, packed, GEOJSON)


# Users' ids may contain slashes, hence `:text`. The route without a suffix matches all, so it comes last.
@router.get(
    "/turbines/{turbine_id:text}/series", response_model=schemas.TurbineSeries, responses=CSV | UNKNOWN
)
def turbine_series(request: Request, turbine_id: TurbineId, query: Outlook) -> Response | Row:
    """Get one turbine's hourly power, for up to 366 days. Default: the last 12 hours and the next 12."""
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        rows = power.turbine_series(reader, turbine_id, window := query.outlook(summary(reader)))
        return table_answer(reader, rows, schemas.TurbineHour, turbine_id, query, window)


@router.get(
    "/turbines/{turbine_id:text}/forecast", response_model=schemas.TurbineSeries, responses=CSV | UNKNOWN
)
def turbine_forecast(
    request: Request, turbine_id: TurbineId, query: Annotated[parameters.Ahead, Query()]
) -> Response | Row:
    """Get one turbine's newest forecast and its 80 % band, for 12 or up to 48 hours. Empty if none exists."""
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        window = summary(reader).outlook(query.ahead) if query.ahead else None
        rows = power.turbine_forecast(reader, turbine_id, window)
        return table_answer(reader, rows, schemas.TurbineHour, f"{turbine_id}_forecast", query)


@router.get("/turbines/{turbine_id:text}/minutes", response_model=schemas.Minutes, responses=CSV | UNKNOWN)
def turbine_minutes(
    request: Request, turbine_id: TurbineId, query: Annotated[parameters.MinuteRange, Query()]
) -> Response | Row:
    """Get one turbine's simulated wind and power by minute, for up to 7 days. Default: the newest 3 hours."""
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        window = query.window(minutes.recent_minutes(summary(reader).now))
        rows = [row | {"kind": "simulated"} for row in minutes.turbine_minutes(reader, turbine_id, window)]
        return table_answer(reader, rows, schemas.Minute, f"{turbine_id}_minutes", query, window)


@router.get("/turbines/{turbine_id:text}", response_model=schemas.TurbineDetail, responses=UNKNOWN)
def turbine(request: Request, turbine_id: TurbineId, _: Nothing) -> Row:
    """Get one turbine's properties, newest power and power curve."""
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        facts = turbines.turbine(reader, turbine_id)
        curve = turbines.power_curve(reader, facts["curve_id"], facts["rated_kw"])
        return facts | {"synthetic": summary(reader).synthetic, "curve": curve}
