"""Build the template values for the panels that several pages share."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl
from fastapi import Request

from vkpipeline.common.levels import Level
from vkpipeline.common.times import HOUR, Window
from vkpipeline.studies.export.table import month_around
from vkpipeline.web.api.analysis import offered_steps
from vkpipeline.web.data.energy import against_normal, due_hours, energy_rows, metered_rows
from vkpipeline.web.data.power import fleet_power, forecasts_in
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import area_forecast, summary
from vkpipeline.web.data.turbines import fleet_at, idle_reason, operates
from vkpipeline.web.pages import charts
from vkpipeline.web.pages.page import language_of
from vkpipeline.web.pages.period import Period, presets, shown_hour, spans

# A household's assumed yearly consumption.
HOUSEHOLD_KWH = 3000
MONTHS_SHOWN = 24


def period_panel(
    request: Request, reader: Reader, period: Period, rows: list[Row], by: Level, key: str | None = None
) -> Row:
    """Return the template values for a page's period picker, and for the energy summary beside it.

    `total` is the energy in `period` of one group of turbines: `by` is the kind of group, such as "farm", and
    `key` says which one. `normal` compares the area's wind in the estimated hours of `rows`, the group's
    hourly power, with its long-term mean. Both are None unless the user has chosen the period.
    """
    total = normal = None
    if period.chosen:
        total = next(energy_rows(reader, by, "total", period.window, key).iter_rows(named=True), None)
        normal = against_normal(reader, [row["hour"] for row in rows if row["kind"] == "estimate"])
    return {
        "period": period,
        "spans": spans(summary(reader), language_of(request)),
        "total": total,
        "normal": normal,
        "group": {"by": by} | ({"key": key} if key else {}),
        "steps": offered_steps(1, period.window),
    }


def power_panel(
    request: Request, reader: Reader, rows: list[Row], period: Period, unit: str, units: pl.DataFrame
) -> Row:
    """Return the template values for a page's section on the hourly power of the turbines `units`.

    They include `rows` split into estimates and forecasts, their chart in `unit` ("kW" or "MW"), the numbers
    of hours that are due and that lack an estimate, and the `issues` that the forecast is from: the area's
    row of the first hour of each.
    """
    state, t = summary(reader), language_of(request)
    estimates, forecast = ([row for row in rows if row["kind"] == kind] for kind in ("estimate", "forecast"))
    firsts = {row["issued_at"]: row["hour"] for row in reversed(forecast)}
    labels = {row["issued_at"]: row for row in area_forecast(reader)}
    due = due_hours(reader, units, period.window)
    return {
        "presets": presets(state, t.zone),
        "household_kwh": HOUSEHOLD_KWH,
        "estimates": estimates,
        "forecast": forecast,
        "issues": [
            {"inputs": None, "model": None}
            | labels.get(issued_at, {})
            | {"issued_at": issued_at, "hour": hour}
            for issued_at, hour in sorted(firsts.items(), key=lambda pair: pair[1])
        ],
        "due_hours": due,
        "missing_hours": max(due - len(estimates), 0),
        "is_running": units.select(operates(state.now.end).any()).item(),
        "chart": charts.power_chart(rows, period.window, unit, state, t),
    }


def hour_panel(reader: Reader, period: Period, positions: list[int]) -> Row:
    """Return the template values on the turbines at `positions` in the hour that the page shows.

    `units` has their rows of `turbines`, with `power_kw` and `idle`, the date's column if they do not
    operate. `shown` has the hour, its kind, and the count, rating and power of those that do.
    """
    hour = shown_hour(reader, period)
    units = fleet_at(reader, hour)[positions].with_columns(idle=idle_reason(hour))
    shown = units.filter(pl.col("idle").is_null()).select(
        pl.sum("rated_kw"),
        turbines=pl.len(),
        power_kw=pl.when(pl.col("power_kw").count() > 0).then(pl.sum("power_kw")),
    )
    return {
        "units": units,
        "shown": shown.row(0, named=True) | hour_labels(reader, hour),
        "map": {"hour": charts.epoch_ms(hour), "marked": positions},
    }


def hour_labels(reader: Reader, hour: datetime) -> Row:
    """Return `hour`, its `kind` (estimate, forecast or None), a forecast's `issued_at`, and `is_newest`."""
    kind = fleet_power(reader, hour)[0]
    issued_at = (
        forecasts_in(reader, Window(hour, hour + HOUR))[hour].issued_at if kind == "forecast" else None
    )
    return {
        "hour": hour,
        "kind": kind,
        "issued_at": issued_at,
        "is_newest": hour == summary(reader).now.start,
    }


def month_panel(reader: Reader, by: Level, key: str, turbine_ids: Sequence[str]) -> Row:
    """Return the template values for a group's energy: its newest `months`, and its `metered` periods."""
    state, zone = summary(reader), reader.settings.timezone
    first, last = (
        month_around(hour, zone) for hour in (state.first_hour or state.now.start, state.now.start)
    )
    months = energy_rows(reader, by, "month", Window(first.start, last.end), key)
    return {
        "months": months.reverse().head(MONTHS_SHOWN).to_dicts(),
        "metered": metered_rows(reader, turbine_ids),
    }
