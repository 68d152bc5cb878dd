"""[method]: the steps from measured wind to power. docs/methods/method.md explains each default."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, ValidationError, model_validator

from vkpipeline.common.errors import InputError
from vkpipeline.common.nearest import suggestion
from vkpipeline.settings.section import Section

# The values of the preset "published", which is Matthaei's method. A key in the file wins over the preset.
PUBLISHED: dict[str, Any] = {
    "sensor_height": False,
    "exposure": False,
    "foliage": 0.0,
    "screen_stations": False,
    "interpolation": "vector",
    "idw_power": 2.0,
    "neighbours": 0,
    "shear": "fixed",
    "shear_exponent": 0.14,
    "two_levels": False,
    "at_sea": False,
    "hill_gain": 0.0,
    "design_gain": 0.0,
    "storm_ramp_ms": 0.0,
    "ageing": 0.0,
    "price_curtailment": 0.0,
    "air_density": False,
    "wakes": False,
    "curve_spread": 0.0,
    "speed_step_ms": 0.5,
    "availability": 1.0,
    "electrical_efficiency": 1.0,
}


class MethodSettings(Section):
    preset: Literal["default", "published"] = Field("default", description="Sets every key below.")
    sensor_height: bool = Field(True, description="Carry each station's wind from its sensor to 10 m.")
    exposure: bool = Field(True, description="Correct stations for shelter, by wind direction.")
    foliage: float = Field(0.025, ge=0, le=0.2, description="Leaves slow stations by this share in summer.")
    screen_stations: bool = Field(True, description="Leave out stuck, summit and other untypical stations.")
    interpolation: Literal["scalar", "vector"] = Field(
        "scalar", description="Interpolate the speed itself, or its east and north parts."
    )
    idw_power: float = Field(2.0, ge=0, le=6, description="A station's weight is 1 / distance^power.")
    neighbours: int = Field(6, ge=0, description="Use the nearest so many reporting stations; 0 for all.")
    shear: Literal["stability", "fixed"] = Field(
        "stability", description="Whether the power law's exponent follows the sun and the wind."
    )
    shear_exponent: float = Field(0.17, ge=0, le=1, description="The fixed exponent, or that in strong wind.")
    night_shear: float = Field(0.30, ge=0, le=1, description="What a calm night adds to the exponent.")
    day_shear: float = Field(0.28, ge=0, le=1, description="What a calm, high sun takes from the exponent.")
    winter_cloud: float = Field(0.35, ge=0, le=1, description="Share of night_shear lost in midwinter.")
    two_levels: bool = Field(True, description="Take the shear from a reanalysis's two levels.")
    aloft_share: float = Field(
        0.7, ge=0, le=1, description="With merged weather: the weight of the wind aloft."
    )
    aloft_factor: float = Field(
        1.0, ge=0.3, le=3, description="With merged weather: multiplies the wind aloft."
    )
    at_sea: bool = Field(True, description="Give offshore turbines the shear and the long wakes of the sea.")
    hill_gain: float = Field(
        0.04, ge=0, le=0.2, description="Share of speed gained by 100 m of ground above the stations'."
    )
    design_gain: float = Field(
        0.1, ge=0, le=0.5, description="Far from all weather, take a small rotor as a sign of wind."
    )
    speed_factor: float = Field(1.0, ge=0.3, le=3, description="Multiplies the speed at the hub.")
    speed_offset_ms: float = Field(0.0, ge=-3, le=3, description="Is then added to it, m/s.")
    north_gain: float = Field(0.0, ge=-0.3, le=0.3, description="Share gained from north, lost from south.")
    east_gain: float = Field(0.0, ge=-0.3, le=0.3, description="Share gained from east, lost from west.")
    winter_gain: float = Field(0.0, ge=-0.3, le=0.3, description="Share gained in winter, lost in summer.")
    air_density: bool = Field(True, description="Correct the power curve for the density of the air.")
    wakes: bool = Field(True, description="Let turbines shade each other, by layout and direction.")
    curve_spread: float = Field(0.2, ge=0, le=0.6, description="Smooth curves over this share of the speed.")
    speed_step_ms: float = Field(0.0, ge=0, le=2, description="Round hub speed to this step; 0 for none.")
    storm_ramp_ms: float = Field(
        6.0, ge=0, le=10, description="Power falls to zero over so many m/s above the cut-out."
    )
    ageing: float = Field(0.004, ge=0, le=0.02, description="Share of power lost each year after the fifth.")
    price_curtailment: float = Field(
        0.15, ge=0, le=0.9, description="Share switched off at a clearly negative price."
    )
    congestion: float = Field(0.0, ge=0, le=0.9, description="Share that the grid refuses at full power.")
    losses: Literal["power", "speed"] = Field(
        "power", description="What stops, cables and age reduce. With speed, turbines reach their rating."
    )
    availability: float = Field(0.92, gt=0, le=1, description="Share of energy left after stops and icing.")
    electrical_efficiency: float = Field(0.98, gt=0, le=1, description="Share left after cables.")
    calibration: bool = Field(True, description="Let what `vkpipeline calibrate` fitted replace keys above.")

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("preset") == "published":
            return PUBLISHED | given
        return given


def new_method(preset: str = "default") -> dict[str, Any]:
    """Return the [method] settings for a new installation or a one-off estimate, given its parameter preset.

    With the preset "default", the result also sets `losses` to "speed". That is not the setting's own
    default, because existing installations that omit the key must keep their results.
    """
    return {"preset": preset} | ({"losses": "speed"} if preset == "default" else {})


def changed_method(method: MethodSettings, changes: Mapping[str, Any], option: str) -> MethodSettings:
    """Return `method` with the keys of `changes` set. A change of `preset` first resets all other keys.

    Raises InputError, which names the `option` that gave the changes, for an unknown key or a wrong value.
    """
    if unknown := [key for key in changes if key not in MethodSettings.model_fields]:
        near = suggestion(str(unknown[0]), MethodSettings.model_fields)
        raise InputError(
            f"{option}: {unknown[0]!r} is no key of [method].{near} docs/reference/settings.md lists all."
        )
    try:
        base = (
            MethodSettings(**new_method(changes["preset"]))
            if changes.get("preset", method.preset) != method.preset
            else method
        )
        checked = MethodSettings.model_validate(dict(changes))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{option}: {problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}."
        ) from None
    return base.model_copy(update={key: getattr(checked, key) for key in changes})
