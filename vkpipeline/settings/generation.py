"""[generation]: measured generation, its day-ahead forecast, and prices."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from vkpipeline.common.urls import is_url
from vkpipeline.settings.section import Section
from vkpipeline.settings.sources import EEG


class GenerationSettings(Section):
    file: str | None = Field(
        None, min_length=1, description="Your file of measured generation, or a SMARD or 50Hertz download."
    )
    smard_region: Literal["DE", "50Hertz", "Amprion", "TenneT", "TransnetBW"] | None = Field(
        None, description="Fetch onshore wind from SMARD: DE, 50Hertz, Amprion, TenneT or TransnetBW."
    )
    smard_url: str = Field("https://www.smard.de/app/chart_data", description="Base URL of SMARD's API.")
    day_ahead: str | None = Field(
        None, min_length=1, description="A forecast of that generation: smard or a file."
    )
    prices: str | None = Field(None, min_length=1, description="The day-ahead price: smard or a file.")
    zone_fleet: bool = Field(
        False, description="Compare SMARD's series with the whole fleet of its area, not the region's."
    )
    self_calibrate: bool = Field(
        False, description="Fit to the measured generation by itself, and again each month."
    )
    reconcile: bool = Field(
        False, description="Correct each hour's turbines so that the measured area sums to its measurement."
    )
    meters: str | None = Field(
        None,
        min_length=1,
        description="Each turbine's metered energy: eeg, the URL of the settlement's page, a file or a "
        "folder.",
    )
    scored_days: int = Field(
        365, ge=1, le=36_500, description="The daily validation scores the last so many days of measurements."
    )

    @property
    def has_source(self) -> bool:
        """True if measured generation is configured, from a file or from SMARD."""
        return bool(self.file or self.smard_region)

    @property
    def meter_files(self) -> str | None:
        """The local path of the turbines' meter readings; None if they are downloaded or not configured."""
        return None if self.meters in (None, EEG) or is_url(self.meters or "") else self.meters

    @field_validator("smard_url")
    @classmethod
    def _is_url(cls, url: str) -> str:
        if not is_url(url):
            raise ValueError("it must begin with http:// or https://. Give a download as `file`")
        return url

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.smard_region:
            raise ValueError("file and smard_region are alternatives. Give one of them")
        if self.reconcile and not self.has_source:
            raise ValueError("reconcile needs measured generation. Give file or smard_region, or turn it off")
        return self
