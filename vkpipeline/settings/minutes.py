"""[minutes]: the simulated wind and power of each minute."""

from pydantic import Field

from vkpipeline.settings.section import Section


class MinuteSettings(Section):
    keep_hours: int = Field(
        24, ge=1, le=1_000_000, description="Keep all turbines' minutes for so many hours up to the newest."
    )
    keep_turbines: list[str] = Field([], description="Ids of the turbines whose minutes are kept for good.")
    seed: int = Field(0, ge=0, description="Another seed gives other, equally likely minutes.")
