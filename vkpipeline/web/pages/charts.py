"""What static/chart.js draws. Times are milliseconds since 1970, and null breaks a line."""

from datetime import UTC, datetime
from itertools import groupby
from typing import Any

from vkpipeline.common.language import Language
from vkpipeline.common.times import Window
from vkpipeline.web.data.reader import Row
from vkpipeline.web.data.region import Summary

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
CURVE_UP_TO_MS = 30
# Over more hours, the estimate's band would only blur its line.
BAND_HOURS = 32 * 24


def epoch_ms(time: datetime) -> int:
    return int(time.replace(tzinfo=UTC).timestamp()) * 1000


def power_chart(rows: list[Row], window: Window, unit: str, state: Summary, t: Language) -> Row:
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
    shown = [point for point in curve if point["speed_ms"] <= CURVE_UP_TO_MS]
    power = [point["power_kw"] for point in shown]
    return {
        "x": [point["speed_ms"] for point in shown],
        "xUnit": "m/s",
        "xLabel": t("hub_wind"),
        "unit": "kW",
        "series": [{"label": t("power"), "style": "estimate", "area": True, "y": power}],
        "marker": wind and {"x": wind["speed_ms"], "label": t("newest_hour")},
    }


def error_chart(rows: list[Row], x_unit: str, x_label: str, t: Language) -> Row:
    return {
        "x": [row["bin"] for row in rows],
        "xUnit": x_unit,
        "xLabel": x_label,
        "unit": t("of_capacity"),
        "series": [
            {"label": t("mae"), "style": "estimate", "y": [row["mae_pct"] for row in rows]},
            {"label": t("bias"), "style": "forecast", "y": [row["bias_pct"] for row in rows]},
        ],
    }


def lead_charts(scores: list[Row], t: Language) -> list[tuple[str, list[Row], Row]]:
    """For each model: its name, its scores by lead, and their chart."""
    charts = []
    for model, group in groupby(scores, lambda row: row["model"]):
        rows = list(group)
        series = [
            {"label": t("js_forecast"), "style": "forecast", "y": [row["mae_ms"] for row in rows]},
            {
                "label": t("persistence"),
                "style": "reference",
                "y": [row["persistence_mae_ms"] for row in rows],
            },
        ]
        leads = [row["lead_hours"] for row in rows]
        charts.append(
            (model, rows, {"x": leads, "xUnit": "h", "xLabel": t("lead"), "unit": "m/s", "series": series})
        )
    return charts
