"""What every section of vkpipeline.toml shares."""

from datetime import date, datetime
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import parse_hour


class Section(BaseModel):
    """Unknown keys are refused, so that a misspelt one cannot pass as a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _hour(value: object) -> datetime:
    try:
        return parse_hour(value.isoformat() if isinstance(value, date) else str(value), "the value")
    except InputError as error:
        raise ValueError(str(error)) from None


Hour = Annotated[datetime, BeforeValidator(_hour)]
