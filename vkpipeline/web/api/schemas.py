"""The API's answers. FastAPI makes the OpenAPI schema from them."""

from datetime import UTC, date, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

Utc = Annotated[datetime, AfterValidator(lambda time: time.replace(tzinfo=UTC))]


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, and how to mend it.")


class Labelled(BaseModel):
    synthetic: bool = Field(description="True if the data is made up, as in the demo.")


class Credit(BaseModel):
    data: str = Field(description="What the data is.")
    credit: str | None = Field(description="The wording to use.")
    licence: str | None = Field(description="The licence of the data.")


class Health(Labelled):
    status: Literal["ok", "stale", "empty"] = Field(description="stale once age_hours exceeds 3.")
    revision: int = Field(description="Changes with each publish.")
    first_hour: Utc | None = Field(description="The oldest estimated hour.")
    newest_hour: Utc | None = Field(description="The newest estimated hour.")
    age_hours: float | None = Field(description="Time since the end of newest_hour.")
    turbines: int = Field(description="Turbines that run or once ran.")
    stations_reporting: int = Field(description="Stations with a measurement in newest_hour.")
    outdated_hours: int = Field(description="Stored hours that were computed with an older method.")
    credits: list[Credit] = Field(description="Whom to credit when you publish these figures.")


class Hour(BaseModel):
    hour: Utc = Field(description="Start of the hour that the row averages.")
    kind: Literal["estimate", "forecast"] = Field(
        description="A forecast stands only where no estimate does."
    )
    issued_at: Utc | None = Field(description="End of the last hour that a forecast saw.")


class RegionHour(Hour):
    power_mw: float = Field(description="Mean power.")
    p10_mw: float | None = Field(description="Lower edge of a forecast's 80 % band.")
    p90_mw: float | None = Field(description="Upper edge of a forecast's 80 % band.")
    capacity_mw: float = Field(description="Rated power of the operating turbines.")


class TurbineHour(Hour):
    power_kw: float = Field(description="Mean power.")
    p10_kw: float | None = Field(description="Lower edge of a forecast's 80 % band.")
    p90_kw: float | None = Field(description="Upper edge of a forecast's 80 % band.")


class District(BaseModel):
    district: str = Field(description="The district; the state where none is known, else 'unknown'.")
    power_mw: float = Field(description="Mean power in the hours with data.")
    energy_mwh: float = Field(description="Energy in those hours.")
    capacity_mw: float = Field(description="Mean rated power of the operating turbines.")
    capacity_factor: float | None = Field(description="Power as a share of capacity, 0 to 1.")
    turbines: int = Field(description="The most turbines operating in one hour.")
    hours: int = Field(description="Hours with data.")


class Turbine(BaseModel):
    turbine_id: str = Field(description="The id in the registry or the home's file.")
    power_kw: float | None = Field(description="Estimated mean power in the newest hour.")
    latitude: float = Field(description="Degrees north, WGS 84.")
    longitude: float = Field(description="Degrees east, WGS 84.")
    rated_kw: float = Field(description="Rated power.")
    hub_height_m: float = Field(description="Hub height above ground.")
    hub_height_imputed: bool | None = Field(description="True if the hub height is a guess.")
    rotor_diameter_m: float = Field(description="Rotor diameter.")
    rotor_imputed: bool | None = Field(description="True if the rotor diameter is a guess.")
    manufacturer: str | None = Field(description="The maker, as registered.")
    model: str | None = Field(description="The type, as registered.")
    place: str | None = Field(description="The municipality.")
    district: str | None = Field(description="The district (Landkreis).")
    state: str | None = Field(description="The state (Bundesland).")
    commissioned: date | None = Field(description="First day in operation.")
    decommissioned: date | None = Field(description="First day out of operation.")
    curve_source: str = Field(description="own, windpowerlib or parametric.")


class CurvePoint(BaseModel):
    speed_ms: float = Field(description="Steady wind at the hub, at standard air density.")
    power_kw: float = Field(description="Power before wakes and losses.")


class TurbineDetail(Turbine, Labelled):
    curve: list[CurvePoint] = Field(description="The power curve.")


class Minute(BaseModel):
    time: Utc = Field(description="Start of the minute.")
    kind: Literal["simulated"] = Field("simulated", description="Realistic, but not what happened.")
    speed_ms: float = Field(description="Mean speed at the hub.")
    direction_deg: float | None = Field(description="Where the wind comes from, clockwise from north.")
    power_kw: float = Field(description="Mean power.")


class RegionSeries(Labelled):
    rows: list[RegionHour] = Field(description="In time order. An hour with no data has no row.")


class TurbineSeries(Labelled):
    rows: list[TurbineHour] = Field(description="In time order. An hour with no data has no row.")


class Minutes(Labelled):
    rows: list[Minute] = Field(description="In time order.")


class Districts(Labelled):
    rows: list[District] = Field(description="The largest producer first.")


class Turbines(Labelled):
    hour: Utc | None = Field(description="The hour of power_kw.")
    total: int = Field(description="Matches on all pages.")
    rows: list[Turbine] = Field(description="By id; an exact match of the id comes first.")
