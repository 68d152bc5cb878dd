"""[delivery]: a file with tomorrow's forecast, written once a day."""

from datetime import time
from functools import partial
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from vkpipeline.common.levels import Level
from vkpipeline.common.quantiles import parse_percents
from vkpipeline.common.times import parse_clock
from vkpipeline.settings.section import Section, accepted_by


def _listed(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list) else value


class DeliverySettings(Section):
    folder: str | None = Field(
        None, min_length=1, description="Write tomorrow's forecast here each day. Default: none."
    )
    at: Annotated[str, accepted_by(partial(parse_clock, name="the value")), BeforeValidator(str)] = Field(
        "10:45", description="The time of day, in the home's `timezone`."
    )
    groups: list[str] = Field([], description="Names or files, as for --group. Default: the whole area.")
    by: Level = Field("region", description="The level of the rows. With region, each group has its own.")
    step: Literal[15, 60] = Field(15, description="The minutes that a row spans.")
    quantiles: Annotated[
        str, accepted_by(partial(parse_percents, name="the value")), BeforeValidator(_listed)
    ] = Field("10,50,90", description="The quantiles to give, in %.")
    format: Literal["csv", "xlsx", "parquet", "nc"] = Field("csv", description="The file's format.")
    locale: Literal["en", "de"] = Field("en", description="de writes CSV for German Excel, and German notes.")

    @property
    def local_time(self) -> time:
        """The setting `at` as a time of day."""
        return parse_clock(self.at, "at")
