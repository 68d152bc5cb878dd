"""The page that ranks groups of turbines by energy."""

from typing import Annotated, Literal, get_args

from fastapi import APIRouter, Depends, Query, Request, Response

from vkpipeline.web.api.analysis import offered_steps
from vkpipeline.web.context import reading
from vkpipeline.web.data.energy import energy_rows, group_counts
from vkpipeline.web.data.region import region_series, summary
from vkpipeline.web.pages.page import language_of, page
from vkpipeline.web.pages.panels import period_panel
from vkpipeline.web.pages.period import Picked, read_period, today

# Rows on one page of the ranking.
RANKED = 100
Ranked = Literal["district", "municipality", "farm", "grid_connection", "group", "turbine"]

router = APIRouter(include_in_schema=False)


@router.get("/energy")
def ranking(
    request: Request,
    picked: Annotated[Picked, Depends()],
    by: Ranked = "municipality",
    offset: Annotated[int, Query(ge=0, le=10**7)] = 0,
) -> Response:
    """Render a page that ranks the groups of the level `by` by their energy.

    `picked` selects the period, by default the newest month. `offset` is the number of ranks to skip.
    """
    with reading(request) as reader:
        state = summary(reader)
        if state.status == "empty":
            return page(request, reader, "empty.html")
        t = language_of(request)
        if not (period := read_period(picked, state, t)).chosen:
            period = read_period(Picked(span=f"{today(state, t.zone):%Y-%m}"), state, t)
        rows = energy_rows(reader, by, "total", period.window).sort(
            "energy_mwh", "key", descending=[True, False]
        )
        panel = period_panel(request, reader, period, region_series(reader, period.window), "region")
        panel |= {"group": {"by": by}, "steps": offered_steps(group_counts(reader).get(by, 0), period.window)}
        listing = {
            "rows": rows.slice(offset, RANKED).to_dicts(),
            "count": len(rows),
            "offset": offset,
            "size": RANKED,
        }
        absent = {
            "group": "group" not in group_counts(reader),
            "grid_connection": not reader.fleet["grid_connection"].count(),
        }
        levels = [level for level in get_args(Ranked) if not absent.get(level)]
        return page(
            request,
            reader,
            "energy.html",
            **panel,
            ranking=listing,
            by=by,
            levels=levels,
            most=rows["energy_mwh"].max(),
        )
