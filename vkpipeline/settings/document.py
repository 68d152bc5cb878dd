"""The whole of vkpipeline.toml, parsed and checked."""

import tomllib
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationError, field_validator

from vkpipeline.common.errors import InputError
from vkpipeline.common.states import OFFSHORE, smallest_smard_area
from vkpipeline.common.times import DEFAULT_ZONE
from vkpipeline.settings.cluster import ClusterSettings
from vkpipeline.settings.delivery import DeliverySettings
from vkpipeline.settings.forecast import ForecastSettings
from vkpipeline.settings.generation import GenerationSettings
from vkpipeline.settings.method import MethodSettings
from vkpipeline.settings.minutes import MinuteSettings
from vkpipeline.settings.monitor import REANALYSIS_STALE_AFTER_HOURS, STALE_AFTER_HOURS, MonitorSettings
from vkpipeline.settings.section import Hour, Section
from vkpipeline.settings.sources import SourceSettings
from vkpipeline.settings.studies import StudySettings
from vkpipeline.settings.terrain import TerrainSettings
from vkpipeline.settings.web import WebSettings


class Settings(Section):
    """All of vkpipeline.toml: the top-level keys, and one attribute per section."""

    start: Hour = Field(description="The first hour that can be computed, in UTC.")
    timezone: str = Field(
        DEFAULT_ZONE, description="Whose days and months the energy marts and exports follow."
    )
    synthetic: bool = Field(False, description="Label everything in this home as made up.")
    schedule_minute: int = Field(35, ge=0, le=59, description="The cycle runs at this minute of each hour.")
    catch_up_days: int = Field(31, ge=1, description="Missed hours up to this age are filled unasked.")
    history_days: int | None = Field(
        None,
        ge=1,
        le=36_500,
        description="Dagster forgets runs after so many days. Default: never; `init` sets 30.",
    )
    keep_wind_days: int | None = Field(
        None,
        ge=1,
        le=36_500,
        description="Keep turbine_wind and hub_wind for only so many days up to the newest hour. Default: "
        "for good.",
    )
    definitions: str | None = Field(
        None, description="A .py file, or a module, with Dagster assets of your own for `up` to load."
    )
    sources: SourceSettings = Field(default_factory=SourceSettings)
    method: MethodSettings = Field(default_factory=MethodSettings)
    generation: GenerationSettings = Field(default_factory=GenerationSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    delivery: DeliverySettings = Field(default_factory=DeliverySettings)
    minutes: MinuteSettings = Field(default_factory=MinuteSettings)
    terrain: TerrainSettings = Field(default_factory=TerrainSettings)
    studies: StudySettings = Field(default_factory=StudySettings)
    web: WebSettings = Field(default_factory=WebSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)

    @property
    def stale_after_hours(self) -> float:
        """The age in hours at which data is stale: as set, or the default for the source of weather."""
        usual = REANALYSIS_STALE_AFTER_HOURS if self.sources.weather == "reanalysis" else STALE_AFTER_HOURS
        return self.monitor.stale_after_hours or usual

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone. Name one like Europe/Berlin or UTC") from None

    @property
    def smard_area(self) -> str:
        """The grid area, such as "DE" or "50Hertz", whose measured generation is fetched from SMARD.

        SMARD is Germany's electricity market data platform. Unless the area is set, it is the smaller of
        these two that contains the configured region.
        """
        return self.generation.smard_region or smallest_smard_area(self.sources.region)

    @property
    def zone_region(self) -> str | None:
        """The larger region ("germany" or "50hertz") whose turbines are modelled for scoring, or None.

        The market data platform SMARD reports measured generation only for large grid areas. With the setting
        `zone_fleet`, it is compared with an estimate for all turbines of that area. None means that only the
        configured region's turbines are compared: without `zone_fleet`, with the user's own turbines or
        generation file, or if the configured region is offshore or is that area itself.
        """
        if self.sources.turbines or self.generation.file or not self.generation.zone_fleet:
            return None
        region = {"DE": "germany", "50Hertz": "50hertz"}.get(self.smard_area)
        return None if self.sources.region in (region, OFFSHORE) else region


def validate_settings(values: dict[str, Any], origin: str) -> Settings:
    """Build `Settings` from parsed values. Raises one InputError that names `origin` and every wrong key."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            unknown = problem["type"] == "extra_forbidden"
            reason = "no such setting. Remove it or mend its spelling" if unknown else problem["msg"]
            key = ".".join(map(str, problem["loc"]))
            problems.append(f"{key}: {reason.removeprefix('Value error, ').rstrip('.')}.")
        raise InputError(f"{origin}: {' '.join(problems)}") from None


def decode_settings(content: bytes) -> str:
    """Decode a settings file as UTF-8, or as UTF-16 if it starts with that byte-order mark."""
    # Windows editors and shells add a byte-order mark, or save as UTF-16.
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def parse_settings(content: bytes, origin: str) -> Settings:
    """Parse and validate the bytes of a vkpipeline.toml. Raises an InputError that names `origin`."""
    try:
        return validate_settings(tomllib.loads(decode_settings(content)), origin)
    except UnicodeDecodeError:
        raise InputError(f"{origin} is not UTF-8. Save it again in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin} is not valid TOML: {error}. Mend that line.") from None
