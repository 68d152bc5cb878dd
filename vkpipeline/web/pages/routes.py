"""The dashboard's main pages: overview, one turbine, quality and API reference."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from vkpipeline.common.language import Language
from vkpipeline.common.times import HOUR, Window
from vkpipeline.web.context import reading, require_turbine
from vkpipeline.web.data import quality, turbines
from vkpipeline.web.data.minutes import recent_minutes, turbine_minutes
from vkpipeline.web.data.power import turbine_series
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import districts, region_series, summary
from vkpipeline.web.pages import charts
from vkpipeline.web.pages.page import language_of, page
from vkpipeline.web.pages.panels import hour_panel, month_panel, period_panel, power_panel
from vkpipeline.web.pages.period import Picked, read_period
from vkpipeline.web.pages.reference import routes_in

router = APIRouter(include_in_schema=False)


@router.get("/")
def overview(request: Request, picked: Annotated[Picked, Depends()]) -> Response:
    """Render the start page: the whole area's power in the chosen period, its districts and the map."""
    with reading(request) as reader:
        state = summary(reader)
        if state.status == "empty":
            return page(request, reader, "empty.html")
        period = read_period(picked, state, language_of(request))
        rows = region_series(reader, period.window)
        panel = power_panel(request, reader, rows, period, "MW", reader.fleet)
        hours = [row["hour"] for row in rows] or [period.window.start]
        shown = period.hour or (panel["estimates"][-1]["hour"] if panel["estimates"] else hours[0])
        slider = {"first": min(hours[0], shown), "last": max(hours[-1], shown), "hour": shown}
        return page(
            request,
            reader,
            "overview.html",
            **panel,
            **period_panel(request, reader, period, rows, "region"),
            now=region_series(reader, state.now)[0],
            districts=districts(reader, period.window if period.chosen else state.now),
            has_districts=reader.fleet["district"].count() > 0,
            map={name: charts.epoch_ms(hour) for name, hour in slider.items()},
        )


@router.get("/turbines/{turbine_id:text}")
def turbine(request: Request, turbine_id: str, picked: Annotated[Picked, Depends()]) -> Response:
    """Render one turbine's page: its power by hour and by minute, its wind, power curve and properties."""
    language = language_of(request)
    with reading(request) as reader:
        require_turbine(reader, turbine_id)
        period = read_period(picked, summary(reader), language)
        hour = hour_panel(reader, period, [reader.position[turbine_id]])
        rows, facts = turbine_series(reader, turbine_id, period.window), hour["units"].row(0, named=True)
        wind = turbines.hub_wind(reader, turbine_id, hour["shown"]["hour"])
        curve = turbines.power_curve(reader, facts["curve_id"], facts["rated_kw"])
        minutes = _minute_panel(reader, turbine_id, rows, hour["shown"]["hour"], language)
        return page(
            request,
            reader,
            "turbine.html",
            **hour,
            **period_panel(request, reader, period, rows, "turbine", turbine_id),
            **power_panel(request, reader, rows, period, "kW", hour["units"]),
            **month_panel(reader, "turbine", turbine_id, [turbine_id]),
            **minutes,
            turbine=facts,
            wind=wind,
            curve_chart=charts.curve_chart(curve, wind, language),
        )


def _minute_panel(reader: Reader, turbine_id: str, rows: list[Row], hour: datetime, t: Language) -> Row:
    """Return the template values for a 3-hour chart of a turbine's simulated minute-by-minute power.

    `minute_window` is the span shown. It ends with `hour`, or with the newest estimated hour if that is
    earlier. `minute_chart` is the chart's data, empty if there is none. `rows`, the turbine's hourly power,
    is drawn as a second line.
    """
    window = recent_minutes(min(Window(hour, hour + HOUR), summary(reader).now))
    minutes = turbine_minutes(reader, turbine_id, window)
    return {
        "minute_window": window,
        "minute_chart": minutes and charts.minute_chart(minutes, rows, window, t),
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
        examples["{group}"] = "region:region" if reader.position else None
        return page(request, reader, "api.html", routes=routes_in(request.app.openapi()), examples=examples)
