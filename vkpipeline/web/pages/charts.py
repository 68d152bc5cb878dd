"""Build the data that static/chart.js draws. Times are milliseconds since 1970, and None breaks a line."""

from datetime import UTC, datetime
from itertools import groupby
from typing import Any

from vkpipeline.common.language import Language
from vkpipeline.common.times import Window
from vkpipeline.web.data.reader import Row
from vkpipeline.web.data.region import Summary

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
# The highest wind speed in the chart of a power curve, in m/s.
CURVE_UP_TO_MS = 30
# The longest period for which the estimate's uncertainty band is drawn. Beyond it, it blurs the line.
BAND_HOURS = 32 * 24


def epoch_ms(time: datetime) -> int:
    """Convert a naive UTC time to milliseconds since 1970."""
    return int(time.replace(tzinfo=UTC).timestamp()) * 1000


def power_chart(rows: list[Row], window: Window, unit: str, state: Summary, t: Language) -> Row:
    """Return the data for the browser's chart of hourly estimated and forecast power over `window`.

    `rows` hold each hour's power with its P10 and P90, which are drawn as a band, in `unit` ("kW" or "MW"). A
    marker shows where the estimates end according to `state`. `t` translates the labels.
    """
    by_hour, hours = {row["hour"]: row for row in rows}, window.hours()

    def values(kind: str, name: str) -> Any:
        found = (by_hour.get(hour) for hour in hours)
        return [row[f"{name}_{unit.lower()}"] if row and row["kind"] == kind else None for row in found]

    estimate, forecast = (
        {"y": values(kind, "power"), "low": values(kind, "p10"), "high": values(kind, "p90")}
        for kind in ("estimate", "forecast")
    )
    has_band = len(hours) <= BAND_HOURS and any(estimate["high"])
    estimate = estimate if has_band else {"y": estimate["y"], "area": True}
    return {
        "x": [epoch_ms(hour) for hour in hours],
        "step": HOUR_MS,
        "unit": unit,
        "series": [
            {"label": t("js_estimate"), "style": "estimate", **estimate},
            {"label": t("js_forecast"), "style": "forecast", "continues": True, **forecast},
        ],
        "marker": {"x": epoch_ms(state.now.end), "label": t("now" if state.status == "ok" else "data_ends")},
    }


def minute_chart(minutes: list[Row], hourly: list[Row], window: Window, t: Language) -> Row:
    """Return the data for the browser's chart of a turbine's simulated power by minute over `window`.

    The estimates in `hourly` are drawn as a second line. `t` translates the labels.
    """
    power = {epoch_ms(row["time"]): row["power_kw"] for row in minutes}
    means = {epoch_ms(row["hour"]): row["power_kw"] for row in hourly if row["kind"] == "estimate"}
    times = list(range(epoch_ms(window.start), epoch_ms(window.end), MINUTE_MS))
    return {
        "x": times,
        "step": MINUTE_MS,
        "unit": "kW",
        "series": [
            {"label": t("hour_mean"), "style": "mean", "y": [means.get(x - x % HOUR_MS) for x in times]},
            {"label": t("simulated_minute"), "style": "simulated", "y": [power.get(time) for time in times]},
        ],
    }


def curve_chart(curve: list[Row], wind: Row | None, t: Language) -> Row:
    """Return the data for the browser's chart of a power `curve`. `t` translates the labels.

    `wind` is the shown hour's wind at the turbine's hub. If it is given, a marker shows its speed.
    """
    shown = [point for point in curve if point["speed_ms"] <= CURVE_UP_TO_MS]
    return {
        "x": [point["speed_ms"] for point in shown],
        "xUnit": "m/s",
        "xLabel": t("hub_wind"),
        "unit": "kW",
        "series": [_line(t("power"), "estimate", shown, "power_kw") | {"area": True}],
        "marker": wind and {"x": wind["speed_ms"], "label": t("this_hour")},
    }


def error_chart(rows: list[Row], x_unit: str, x_label: str, t: Language) -> Row:
    """Return the data for the browser's chart of mean absolute error and bias, in % of capacity.

    Each of `rows` is a point, whose x value is its `bin`: an hour of the day or a level of output. `t`
    translates the labels.
    """
    series = [_line(t("mae"), "estimate", rows, "mae_pct"), _line(t("bias"), "forecast", rows, "bias_pct")]
    bins = [row["bin"] for row in rows]
    return {"x": bins, "xUnit": x_unit, "xLabel": x_label, "unit": t("of_capacity"), "series": series}


def lead_charts(scores: list[Row], t: Language) -> list[tuple[str, list[Row], Row]]:
    """Return (model name, its rows of `scores`, chart data) for each wind forecast model.

    The chart shows the mean absolute error in m/s by lead time, beside that of persistence. `scores` has a
    row for each model and lead time, and must be sorted by model. `t` translates the labels.
    """
    charts = []
    for model, group in groupby(scores, lambda row: row["model"]):
        rows = list(group)
        series = [
            _line(t("js_forecast"), "forecast", rows, "mae_ms"),
            _line(t("persistence"), "reference", rows, "persistence_mae_ms"),
        ]
        leads = [row["lead_hours"] for row in rows]
        chart = {"x": leads, "xUnit": "h", "xLabel": t("lead"), "unit": "m/s", "series": series}
        charts.append((model, rows, chart))
    return charts


def _line(label: str, style: str, rows: list[Row], column: str) -> Row:
    """Return one line of a browser chart as {label, style, y}, where y lists `column` of each of `rows`.

    `style` names the line's look, such as "estimate", "forecast" or "reference".
    """
    return {"label": label, "style": style, "y": [row[column] for row in rows]}
