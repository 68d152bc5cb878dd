"""What every section of vkpipeline.toml shares."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from vkpipeline.common.cap import Cap
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import parse_hour
from vkpipeline.common.user_table import column_pairs, named_zone


class Section(BaseModel):
    """The base class of all settings sections, which are immutable.

    Unknown keys are refused, so that a misspelt key cannot silently leave the default in place.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _hour(value: object) -> datetime:
    try:
        return parse_hour(value.isoformat() if isinstance(value, date) else str(value), "the value")
    except InputError as error:
        raise ValueError(str(error)) from None


def accepted_by(parse: Callable[[str], object]) -> AfterValidator:
    """Return a validator that keeps a text as it is, and refuses it if `parse` raises InputError."""

    def check(text: str) -> str:
        try:
            parse(text)
        except InputError as error:
            raise ValueError(str(error)) from None
        return text

    return AfterValidator(check)


Hour = Annotated[datetime, BeforeValidator(_hour)]
ColumnNames = Annotated[str, accepted_by(column_pairs)]
ZoneName = Annotated[str, accepted_by(named_zone)]
CapText = Annotated[str, accepted_by(Cap.parse), BeforeValidator(str)]
