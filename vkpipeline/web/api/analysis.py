"""The routes of /api/v1 for energy, farms and the wind index.

The routes' docstrings are shown to users as the API's documentation.
"""

from functools import partial
from typing import Annotated

import polars as pl
from fastapi import Path, Query, Request, Response

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.levels import Step
from vkpipeline.common.times import Window, utc_now
from vkpipeline.pipeline.groups import Group
from vkpipeline.studies.climate.wind_index import MONTHLY_INDEX
from vkpipeline.studies.export.files import Export
from vkpipeline.studies.export.formats import csv_parts
from vkpipeline.studies.export.layout import Content, Layout
from vkpipeline.studies.export.table import Question, local_window, month_around
from vkpipeline.web.api import parameters, schemas
from vkpipeline.web.api.formats import dated, file_response
from vkpipeline.web.api.routes import CSV, UNKNOWN, Answers, Nothing, Outlook, api_router, table_answer
from vkpipeline.web.context import reading, require_farm
from vkpipeline.web.data import farms
from vkpipeline.web.data.energy import group_counts
from vkpipeline.web.data.group_power import group_series
from vkpipeline.web.data.groups import all_groups, find_group, members, members_of, stored_groups
from vkpipeline.web.data.power import stored_issue
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import summary

MAX_ROWS = 100_000
MAX_ENERGY_DAYS = 3660
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
FILES: Answers = {200: {"content": {"text/csv": {}, XLSX: {}}}}
FarmName = Annotated[str, Path(description="A name from /farms.")]
GroupName = Annotated[str, Path(description="A name or key from /groups, or level:key.")]
# The approximate length of each kind of period, used to predict the number of rows.
_STEP_HOURS: dict[Step, int] = {
    "hour": 1,
    "day": 24,
    "month": 730,
    "year": 8760,
    "total": 24 * MAX_ENERGY_DAYS,
}

router = api_router()


def offered_steps(groups: int, window: Window) -> list[Step]:
    """Return the period lengths ("hour" to "total") at which an energy table stays within 100,000 rows.

    The table has a row for each period in `window` and each of `groups` groups of turbines.
    """
    return [step for step, hours in _STEP_HOURS.items() if groups * -(-len(window) // hours) <= MAX_ROWS]


@router.get("/energy", response_model=schemas.Energy, responses=FILES | UNKNOWN)
def energy(request: Request, query: Annotated[parameters.Energy, Query()]) -> Response | Row:
    """Get energy and market value by group of turbines and local period, as `vkpipeline export` does.

    Default: the newest month.
    """
    with reading(request) as reader, reader.connection.cursor() as cursor:
        question, synthetic = _question(reader, query), summary(reader).synthetic
        export = Export(cursor, reader.settings, question, Language(query.locale))
        pieces, about = list(export.pieces()), export.about() if query.format == "xlsx" else {}
        label = members_of(reader, query.by, query.key)["name"][0] if query.key else query.group or query.by
    name = dated(f"energy_{label}", question.window, question.zone)
    if query.format != "json":
        content = Content(Layout.of_energy(question, export.t), pieces, pl.DataFrame(), about, export.t)
        return _download(content, query.format, name, synthetic)
    rows = [row for piece in pieces for row in piece.to_dicts()]
    return {"synthetic": synthetic, "timezone": question.zone, "rows": rows}


@router.get("/forecast", response_model=schemas.Forecast, responses=FILES | UNKNOWN)
def forecast(request: Request, query: Annotated[parameters.Forecast, Query()]) -> Response | Row:
    """Get the forecast for the area, a group or every group of a level, as `vkpipeline forecast` does."""
    # Imported here, so that the server starts without the models.
    from vkpipeline.pipeline.forecast.issued import Issue
    from vkpipeline.studies.forecast.request import Request as Asked
    from vkpipeline.studies.forecast.table import Forecast

    with reading(request) as reader:
        given = (query.day, query.issued_at, query.group, query.by, query.step, query.quantiles)
        asked, synthetic = Asked.parse(reader.settings.timezone, *given), summary(reader).synthetic
        if issue := asked.stored_issue(reader.warehouse):
            # This one keeps the turbines' hours that it has computed.
            issue = stored_issue(reader, issue.issued_at)
        issue = issue or Issue.replayed(reader.warehouse, asked.issued_at or utc_now())
        groups = group_counts(reader).get(query.by, 0)
        if query.group is not None:
            groups = members(reader, query.by, find_group(reader, query.group, query.by))["key"].n_unique()
        steps = len(asked.hours(issue)) * 60 // asked.step_minutes
        if groups * steps * max(1, len(asked.percents) / 9) > MAX_ROWS:
            raise InputError(
                f"An answer may have {MAX_ROWS:,} rows, and fewer with over nine quantiles. Ask for less, or "
                "use `vkpipeline forecast`."
            )
        found = Forecast.of(
            asked, issue, stored_groups(reader), partial(find_group, reader), Language(query.locale)
        )
    if query.format != "json":
        name = dated(
            f"forecast_{found.rows['name'][0] if groups == 1 else query.by}",
            found.hours,
            reader.settings.timezone,
        )
        return _download(found.content(), query.format, name, synthetic)
    return {"synthetic": synthetic, "rows": found.rows.drop("synthetic", strict=False).to_dicts()}


def _download(content: Content, kind: str, name: str, synthetic: bool) -> Response:
    """Return `content` as a file of the `kind` csv or xlsx."""
    if kind == "csv":
        return file_response(
            b"".join(csv_parts(content.pieces, content.t.code)), "text/csv", name, ".csv", synthetic
        )
    from vkpipeline.studies.export.workbook import workbook_bytes

    return file_response(workbook_bytes(content), XLSX, name, ".xlsx", synthetic)


def _question(reader: Reader, query: parameters.Energy) -> Question:
    """Turn the query parameters of /energy into a request for energy by period and group of turbines.

    Without dates it covers the month of the newest estimate. Raises InputError if the dates are invalid, or
    the answer would be too large.
    """
    zone = reader.settings.timezone
    if query.start is not None and query.end is not None:
        window = local_window(query.start, query.end, zone, ("from", "to"))
    elif query.start is None and query.end is None:
        window = month_around(summary(reader).now.start, zone)
    else:
        raise InputError("from and to go together. Give both or neither.")
    group = find_group(reader, query.group, query.by) if query.group is not None else None
    chosen = members(reader, query.by, group) if group else None
    groups = group_counts(reader).get(query.by, 0) if chosen is None else chosen["key"].n_unique()
    if query.key:
        members_of(reader, query.by, query.key)  # Called only to refuse an unknown key.
        groups = 1
    if len(window) > 24 * MAX_ENERGY_DAYS or query.per not in offered_steps(groups, window):
        raise InputError(
            f"An answer may have {MAX_ROWS:,} rows and span ten years. "
            "Ask for less, or use `vkpipeline export`."
        )
    return Question(
        query.by, query.per, window, zone, query.key or None, group, chosen, summary(reader).now.end
    )


@router.get("/groups", response_model=schemas.Groups, responses=CSV)
def group_list(request: Request, query: Annotated[parameters.GroupList, Query()]) -> Response | Row:
    """List the groups of turbines that the parameter `group` of other routes takes."""
    with reading(request) as reader:
        found = all_groups(reader).filter(level=query.level) if query.level else all_groups(reader)
        return table_answer(reader, found.to_dicts(), schemas.Group, "groups", query)


@router.get("/groups/{group:text}/series", response_model=schemas.TurbineSeries, responses=CSV | UNKNOWN)
def series_of_group(request: Request, group: GroupName, query: Outlook) -> Response | Row:
    """Get one group's hourly power, for up to 366 days. Default: the last 12 hours and the next 12."""
    with reading(request) as reader:
        return _series(reader, find_group(reader, group), query)


def _series(reader: Reader, group: Group, query: parameters.Outlook) -> Response | Row:
    rows = group_series(reader, group.turbine_ids, window := query.outlook(summary(reader)))
    return table_answer(reader, rows, schemas.TurbineHour, group.name, query, window)


@router.get("/wind-index", response_model=schemas.WindIndex, responses=CSV)
def wind_index(request: Request, query: Annotated[parameters.Download, Query()]) -> Response | Row:
    """Get each month's wind index: its energy as a percentage of the same month in earlier years.

    Empty until `vkpipeline wind-index` has been run.
    """
    with reading(request) as reader:
        return table_answer(reader, reader.rows(MONTHLY_INDEX), schemas.WindIndexMonth, "wind_index", query)


@router.get("/farms", response_model=schemas.Farms, responses=CSV)
def farm_list(request: Request, query: Annotated[parameters.FarmSearch, Query()]) -> Response | Row:
    """List or search the wind farms, with their newest power."""
    with reading(request) as reader:
        found = farms.find_farms(reader, query.q).to_dicts()[: query.limit]
        return table_answer(reader, found, schemas.Farm, "farms", query)


# Farm names may contain slashes, hence `:text`. The route without a suffix matches all, so it comes last.
@router.get("/farms/{farm:text}/series", response_model=schemas.TurbineSeries, responses=CSV | UNKNOWN)
def farm_series(request: Request, farm: FarmName, query: Outlook) -> Response | Row:
    """Get one farm's hourly power, for up to 366 days. Default: the last 12 hours and the next 12."""
    with reading(request) as reader:
        require_farm(reader, farm)
        ids = tuple(reader.fleet.filter(farm=farm)["turbine_id"])
        return _series(reader, Group("farm", farm, farm, ids), query)


@router.get("/farms/{farm:text}", response_model=schemas.FarmDetail, responses=UNKNOWN)
def farm_detail(request: Request, farm: FarmName, _: Nothing) -> Row:
    """Get one farm's size, newest power and turbines."""
    with reading(request) as reader:
        require_farm(reader, farm)
        return farms.farm(reader, farm) | {"synthetic": summary(reader).synthetic}
