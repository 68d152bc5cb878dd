"""[forecast]: which model forecasts, how it is trained, and how long turbines' forecasts are kept."""

from typing import Literal

from pydantic import Field

from vkpipeline.settings.section import Section

MAX_TRAINING_MINUTES = 100_000


class ForecastSettings(Section):
    model: Literal["default", "bilstm", "patchtst", "persistence"] = Field(
        "default", description="The model of the hourly forecasts and of the monthly training."
    )
    history_years: float = Field(5, ge=0.1, le=100, description="Train on at most so many years.")
    training_minutes: float = Field(
        4, gt=0, le=MAX_TRAINING_MINUTES, description="Training stops after this time at the latest."
    )
    keep_days: int = Field(
        7, ge=1, le=40_000, description="Keep the turbines' forecasts for so many days up to the newest."
    )
