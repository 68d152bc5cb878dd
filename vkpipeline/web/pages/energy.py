"""The page that ranks groups of turbines by energy, and the page of one wind farm."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from vkpipeline.common.language import BERLIN
from vkpipeline.common.times import Window
from vkpipeline.studies.export.table import Question, month_around
from vkpipeline.web.api.analysis import offered_steps
from vkpipeline.web.context import reading, require_farm
from vkpipeline.web.data import farms
from vkpipeline.web.data.energy import energy_rows, group_counts
from vkpipeline.web.data.region import summary
from vkpipeline.web.pages import charts
from vkpipeline.web.pages.page import language_of, page
from vkpipeline.web.pages.panels import period_panel, power_panel
from vkpipeline.web.pages.period import Picked, read_period, today

# Rows on one page of the ranking.
RANKED = 100
MONTHS_SHOWN = 24

router = APIRouter(include_in_schema=False)


@router.get("/energy")
def ranking(
    request: Request,
    picked: Annotated[Picked, Depends()],
    by: Literal["district", "municipality", "farm", "turbine"] = "municipality",
    offset: Annotated[int, Query(ge=0, le=10**7)] = 0,
) -> Response:
    """Render a page that ranks districts, municipalities, farms or turbines (`by`) by their energy.

    `picked` selects the period, by default the newest month. `offset` is the number of ranks to skip.
    """
    with reading(request) as reader:
        state = summary(reader)
        if state.status == "empty":
            return page(request, reader, "empty.html")
        if not (picked.first or picked.last or picked.span):
            picked = Picked(span=f"{today(state):%Y-%m}")
        period = read_period(picked, state, language_of(request))
        rows = energy_rows(reader, Question(by, "total", period.window, BERLIN.key))
        rows = rows.sort("energy_mwh", "key", descending=[True, False])
        panel = period_panel(request, reader, period, "region")
        panel |= {"group": {"by": by}, "steps": offered_steps(group_counts(reader)[by], period.window)}
        listing = {"rows": rows.slice(offset, RANKED).to_dicts(), "count": len(rows), "size": RANKED}
        most = rows["energy_mwh"].max()
        return page(request, reader, "energy.html", **panel, **listing, by=by, offset=offset, most=most)


@router.get("/farms/{name:path}")
def farm(request: Request, name: str, picked: Annotated[Picked, Depends()]) -> Response:
    """Render one wind farm's page: its power in the chosen period, monthly energy, turbines and map."""
    with reading(request) as reader:
        require_farm(reader, name)
        state, facts = summary(reader), farms.farm(reader, name)
        period = read_period(picked, state, language_of(request))
        first = month_around(state.first_hour or state.now.start, BERLIN.key)
        all_months = Window(first.start, month_around(state.now.start, BERLIN.key).end)
        months = energy_rows(reader, Question("farm", "month", all_months, BERLIN.key, name))
        middle = min(
            facts["units"],
            key=lambda unit: (
                abs(unit["latitude"] - facts["latitude"]) + abs(unit["longitude"] - facts["longitude"])
            ),
        )
        return page(
            request,
            reader,
            "farm.html",
            **period_panel(request, reader, period, "farm", name),
            **power_panel(request, reader, farms.farm_series(reader, name, period.window), period, "kW"),
            farm=facts,
            months=months.reverse().head(MONTHS_SHOWN).to_dicts(),
            map={"hour": charts.epoch_ms(state.now.start), "turbine": middle["turbine_id"]},
        )
