"""[method]: the steps from measured wind to power."""

from typing import Any, Literal

from pydantic import Field, model_validator

from vkpipeline.settings.section import Section

# Matthaei's method. A key in the file wins over the preset.
PUBLISHED: dict[str, Any] = {
    "interpolation": "vector",
    "idw_power": 2.0,
    "neighbours": 0,
    "shear_exponent": 0.14,
    "speed_step_ms": 0.5,
}


class MethodSettings(Section):
    preset: Literal["default", "published"] = Field("default", description="Sets every key below.")
    interpolation: Literal["scalar", "vector"] = Field(
        "scalar", description="Interpolate the speed itself, or its east and north parts."
    )
    idw_power: float = Field(2.0, ge=0, le=6, description="A station's weight is 1 / distance^power.")
    neighbours: int = Field(8, ge=0, description="Use the nearest so many reporting stations; 0 for all.")
    shear_exponent: float = Field(0.14, ge=0, le=1, description="Exponent of the fixed power law.")
    speed_step_ms: float = Field(0, ge=0, le=2, description="Round hub speed to this step; 0 for none.")

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("preset") == "published":
            return PUBLISHED | given
        return given
