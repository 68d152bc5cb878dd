"""The dashboard's main pages: overview, turbine search, one turbine, quality and API reference."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from vkpipeline.web.context import reading, require_turbine
from vkpipeline.web.data import quality, turbines
from vkpipeline.web.data.farms import find_farms
from vkpipeline.web.data.minutes import recent_minutes, turbine_minutes
from vkpipeline.web.data.power import turbine_series
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import districts, region_series, summary
from vkpipeline.web.pages import charts
from vkpipeline.web.pages.page import language_of, page
from vkpipeline.web.pages.panels import period_panel, power_panel
from vkpipeline.web.pages.period import Period, Picked, read_period
from vkpipeline.web.pages.reference import routes_in

LISTED = 50
FARMS_LISTED = 10

router = APIRouter(include_in_schema=False)
Words = Annotated[str, Query(max_length=200)]


@router.get("/")
def overview(request: Request, picked: Annotated[Picked, Depends()]) -> Response:
    """Render the start page: the whole area's power in the chosen period, its districts and the map."""
    with reading(request) as reader:
        state = summary(reader)
        if state.status == "empty":
            return page(request, reader, "empty.html")
        period = read_period(picked, state, language_of(request))
        rows = region_series(reader, period.window)
        panel = power_panel(request, reader, rows, period, "MW")
        hours = [row["hour"] for row in rows] or [period.window.start]
        shown = panel["estimates"][-1]["hour"] if panel["estimates"] else hours[0]
        slider = {"first": hours[0], "last": hours[-1], "hour": shown}
        return page(
            request,
            reader,
            "overview.html",
            **panel,
            **period_panel(request, reader, period, "region"),
            now=region_series(reader, state.now)[0],
            districts=districts(reader, period.window if period.chosen else state.now),
            has_districts=reader.fleet["district"].count() > 0,
            map={name: charts.epoch_ms(hour) for name, hour in slider.items()},
        )


@router.get("/turbines")
def turbine_list(
    request: Request, q: Words = "", district: Words = "", offset: Annotated[int, Query(ge=0, le=10**7)] = 0
) -> Response:
    """Render a page of the turbines that match the search words `q` and lie in `district`, if given.

    `offset` is the number of matches to skip. The first page also lists the wind farms that match `q`.
    """
    with reading(request) as reader:
        if reader.fleet.is_empty():
            return page(request, reader, "empty.html")
        found = turbines.find_turbines(reader, q, district)
        query = {name: text for name, text in {"q": q, "district": district}.items() if text}
        listing = {"rows": found.slice(offset, LISTED).to_dicts(), "total": len(found), "size": LISTED}
        farms = find_farms(reader, q).head(FARMS_LISTED).to_dicts() if q.strip() and not offset else []
        return page(request, reader, "turbines.html", **listing, farms=farms, offset=offset, query=query)


@router.get("/turbines/{turbine_id:path}")
def turbine(request: Request, turbine_id: str, picked: Annotated[Picked, Depends()]) -> Response:
    """Render one turbine's page: its power by hour and by minute, its wind, power curve and properties."""
    language = language_of(request)
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        state, facts = summary(reader), turbines.turbine(reader, turbine_id)
        period = read_period(picked, state, language)
        rows = turbine_series(reader, turbine_id, period.window)
        wind = turbines.hub_wind(reader, turbine_id, state.now.start)
        curve = turbines.power_curve(reader, facts["curve_id"], facts["rated_kw"])
        return page(
            request,
            reader,
            "turbine.html",
            **period_panel(request, reader, period, "turbine", turbine_id),
            **power_panel(request, reader, rows, period, "kW"),
            **_minute_panel(request, reader, turbine_id, rows, period),
            turbine=facts,
            wind=wind,
            curve_chart=charts.curve_chart(curve, wind, language),
            map={"hour": charts.epoch_ms(state.now.start), "turbine": turbine_id},
        )


def _minute_panel(request: Request, reader: Reader, turbine_id: str, rows: list[Row], period: Period) -> Row:
    """Return the template values for a 3-hour chart of a turbine's simulated minute-by-minute power.

    `minute_window` is the span shown. It ends with `period`, or with the newest estimated hour if that is
    earlier. `minute_chart` is the chart's data, empty if there is none. `rows`, the turbine's hourly power,
    is drawn as a second line.
    """
    window = recent_minutes(min(period.window, summary(reader).now, key=lambda window: window.end))
    minutes = turbine_minutes(reader, turbine_id, window)
    return {
        "minute_window": window,
        "minute_chart": minutes and charts.minute_chart(minutes, rows, window, language_of(request)),
    }


@router.get("/quality")
def quality_page(request: Request) -> Response:
    """Render the page on accuracy: validation, calibration, forecast scores and station coverage."""
    t = language_of(request)
    with reading(request) as reader:
        scores = quality.scores(reader)
        return page(
            request,
            reader,
            "quality.html",
            **scores,
            coverage_days=quality.COVERAGE_DAYS,
            hour_chart=charts.error_chart(scores["by_hour"], "h", t("hour_of_day"), t),
            level_chart=charts.error_chart(scores["by_level"], "%", t("output_level"), t),
            lead_charts=charts.lead_charts(scores["forecast"], t),
        )


@router.get("/api")
def api_page(request: Request) -> Response:
    """Render the API's reference page from the OpenAPI schema."""
    with reading(request) as reader:
        examples = {"{turbine_id}": next(iter(reader.position), None), "{farm}": reader.fleet["farm"].min()}
        return page(request, reader, "api.html", routes=routes_in(request.app.openapi()), examples=examples)
