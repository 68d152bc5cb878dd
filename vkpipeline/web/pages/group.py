"""The page of a group of turbines of any level, and the search that leads to it."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, Depends, Query, Request, Response

from vkpipeline.common.language import Language
from vkpipeline.common.levels import LEVELS, Level
from vkpipeline.web.context import reading, require_farm
from vkpipeline.web.data.group_power import group_series
from vkpipeline.web.data.groups import find_group, members_of
from vkpipeline.web.data.reader import NotFound, Reader, Row
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.search import find_groups
from vkpipeline.web.data.turbines import find_turbines, idle_reason
from vkpipeline.web.pages.links import group_path
from vkpipeline.web.pages.page import language_of, page
from vkpipeline.web.pages.panels import hour_labels, hour_panel, month_panel, period_panel, power_panel
from vkpipeline.web.pages.period import Picked, read_period, shown_hour

TURBINES_LISTED, GROUPS_LISTED, UNITS_LISTED = 50, 10, 100
SUGGESTED_GROUPS, SUGGESTED = 5, 8
# A group's description names this many of its places.
PLACES_NAMED = 3

router = APIRouter(include_in_schema=False)
Words = Annotated[str, Query(max_length=200)]
Offset = Annotated[int, Query(ge=0, le=10**7)]


@router.get("/turbines")
def search(
    request: Request,
    picked: Annotated[Picked, Depends()],
    q: Words = "",
    district: Words = "",
    group: Annotated[str, Query(max_length=500)] = "",
    offset: Offset = 0,
    group_offset: Offset = 0,
) -> Response:
    """Render the groups and the turbines that match the words `q`. `district` or `group` narrow the turbines.

    The offsets are the numbers of turbines and of groups to skip.
    """
    t = language_of(request)
    with reading(request) as reader:
        if reader.fleet.is_empty():
            return page(request, reader, "empty.html")
        hour = shown_hour(reader, read_period(picked, summary(reader), t))
        found, within = find_turbines(reader, q, district, hour), district and t.name("district", district)
        if group:
            chosen = find_group(reader, group)
            found, within = found.filter(pl.col("turbine_id").is_in(chosen.turbine_ids)), chosen.name
        groups = find_groups(reader, q)
        return page(
            request,
            reader,
            "turbines.html",
            query={
                name: text for name, text in {"q": q, "district": district, "group": group}.items() if text
            },
            within=within,
            shown=hour_labels(reader, hour),
            turbines=_listing(found.with_columns(idle=idle_reason(hour)), offset, TURBINES_LISTED),
            groups=_listing(groups, group_offset, GROUPS_LISTED),
            about=lambda row: _about(row, t),
        )


@router.get("/suggestions")
def suggestions(request: Request, q: Words = "") -> Row:
    """Serve the best matches of `q` for static/search.js, and the count of all. This is not in the API."""
    t = language_of(request)
    with reading(request) as reader:
        groups, turbines = find_groups(reader, q), find_turbines(reader, q)
        count, is_id = len(groups) + len(turbines), q.strip() in reader.position
    rows = [
        {"path": group_path(row["level"], row["key"]), "name": row["name"], "about": _about(row, t)}
        for row in groups.head(SUGGESTED_GROUPS).to_dicts()
    ]
    for row in turbines.head(SUGGESTED - len(rows)).to_dicts():
        about = [
            row["model"],
            row["place"],
            row["district"] or row["state"],
            f"{t.amount(row['rated_kw'])} kW",
        ]
        link = {"path": group_path("turbine", row["turbine_id"]), "name": row["turbine_id"]}
        place = 0 if is_id and row["turbine_id"] == q.strip() else len(rows)
        rows.insert(place, link | {"about": " · ".join(filter(None, about))})
    return {"rows": rows, "count": count}


@router.get("/farms/{name:text}")
def farm(request: Request, name: str, picked: Annotated[Picked, Depends()]) -> Response:
    """Render a wind farm's page."""
    with reading(request) as reader:
        require_farm(reader, name)
        return _group_page(request, reader, "farm", name, picked)


@router.get("/groups/{level}/{key:text}")
def any_group(request: Request, level: str, key: str, picked: Annotated[Picked, Depends()]) -> Response:
    """Render the page of the group with this level and key."""
    with reading(request) as reader:
        for known in LEVELS:
            if known == level:
                return _group_page(request, reader, known, key, picked)
    raise NotFound(f"There is no level {level!r}.")


def _group_page(request: Request, reader: Reader, level: Level, key: str, picked: Picked) -> Response:
    """Render a group's output and forecast, its energy by month, its turbines and their map."""
    members, period = (
        members_of(reader, level, key),
        read_period(picked, summary(reader), language_of(request)),
    )
    ids = tuple(members["turbine_id"].sort())
    hour = hour_panel(reader, period, [reader.position[name] for name in ids])
    rows, units = group_series(reader, ids, period.window), hour["units"]
    in_mw = [
        row
        | {f"{name}_mw": row[f"{name}_kw"] and row[f"{name}_kw"] / 1000 for name in ("power", "p10", "p90")}
        for row in rows
    ]
    return page(
        request,
        reader,
        "group.html",
        **hour,
        **period_panel(request, reader, period, rows, level, key),
        **power_panel(
            request, reader, in_mw, period, "MW" if units["rated_kw"].sum() >= 10_000 else "kW", units
        ),
        **month_panel(reader, level, key, ids),
        subject={"level": level, "key": key, "name": members["name"][0]},
        around=_around(units, level),
        listed=units.sort(pl.col("idle").is_not_null(), maintain_order=True).head(UNITS_LISTED).to_dicts(),
    )


def _around(units: pl.DataFrame, level: Level) -> list[tuple[str, str]]:
    """Return path and name of the municipalities and districts in which a smaller group's turbines stand."""
    keys = {
        "municipality": (pl.coalesce("municipality_key", "place"), "place"),
        "district": (pl.col("district"), "district"),
    }
    wider = {"farm": keys, "grid_connection": keys, "group": keys, "municipality": ["district"]}.get(
        level, ()
    )
    found = [
        units.select(key=keys[one][0], name=keys[one][1]).drop_nulls().unique("key").sort("name")
        for one in wider
    ]
    return [
        (group_path(one, key), name)
        for one, rows in zip(wider, found, strict=True)
        if len(rows) <= 2 * PLACES_NAMED
        for key, name in rows.rows()
    ]


def _listing(rows: pl.DataFrame, offset: int, size: int) -> Row:
    """Return one page of `rows`, with what the template needs to count and to turn the pages."""
    return {"rows": rows.slice(offset, size).to_dicts(), "count": len(rows), "offset": offset, "size": size}


def _about(group: Row, t: Language) -> str:
    """Describe a row of `find_groups` in a line: its kind, where it is, and its size."""
    places = [] if group["level"] == "municipality" else group["places"]
    where = [
        *places[:PLACES_NAMED],
        *["…"] * (len(places) > PLACES_NAMED),
        *group["districts"][:PLACES_NAMED],
    ]
    parts = [t(f"one_{group['level']}"), ", ".join(where), f"{t.amount(group['rated_kw'] / 1000)} MW"]
    return " · ".join(filter(None, parts))
