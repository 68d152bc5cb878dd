"""Build the template values for the panels that several pages share."""

from fastapi import Request

from vkpipeline.common.language import BERLIN
from vkpipeline.common.levels import Level
from vkpipeline.common.times import Window
from vkpipeline.studies.export.table import Question
from vkpipeline.web.api.analysis import offered_steps
from vkpipeline.web.data.energy import against_normal, energy_rows
from vkpipeline.web.data.reader import Reader, Row
from vkpipeline.web.data.region import newest_forecast, summary
from vkpipeline.web.pages import charts
from vkpipeline.web.pages.page import language_of
from vkpipeline.web.pages.period import Period, presets, spans

# A household's assumed yearly consumption.
HOUSEHOLD_KWH = 3000


def period_panel(request: Request, reader: Reader, period: Period, by: Level, key: str | None = None) -> Row:
    """Return the template values for a page's period picker, and for the energy summary beside it.

    `total` is the energy in `period` of one group of turbines: `by` is the kind of group, such as "farm", and
    `key` says which one. `normal` compares the whole fleet's energy in that period with its long-term mean.
    Both are None unless the user has chosen the period.
    """
    state, total, normal = summary(reader), None, None
    if period.chosen:
        rows = energy_rows(reader, Question(by, "total", period.window, BERLIN.key, key))
        total = next(rows.iter_rows(named=True), None)
        normal = against_normal(reader, period.first, period.last)
    return {
        "period": period,
        "spans": spans(state, language_of(request)),
        "total": total,
        "normal": normal,
        "group": {"by": by} | ({"key": key} if key else {}),
        "steps": offered_steps(1, period.window),
    }


def power_panel(request: Request, reader: Reader, rows: list[Row], period: Period, unit: str) -> Row:
    """Return the template values for a page's section on hourly power in `period`.

    They include `rows` split into estimates and forecasts, their chart in `unit` ("kW" or "MW"), the number
    of hours without an estimate, and when the newest forecast was issued.
    """
    state = summary(reader)
    estimates = [row for row in rows if row["kind"] == "estimate"]
    past = period.window.overlap(Window(state.first_hour or state.now.start, state.now.end))
    return {
        "presets": presets(state),
        "household_kwh": HOUSEHOLD_KWH,
        "estimates": estimates,
        "forecast": [row for row in rows if row["kind"] == "forecast"],
        "issue": newest_forecast(reader),
        "missing_hours": len(past) - len(estimates),
        "chart": charts.power_chart(rows, period.window, unit, state, language_of(request)),
    }
