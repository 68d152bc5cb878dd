"""The models of the API's responses. FastAPI builds the OpenAPI schema from them."""

from datetime import UTC, date, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Utc = Annotated[datetime, AfterValidator(lambda time: time.replace(tzinfo=UTC))]


class Problem(BaseModel):
    """The body of an error response."""

    detail: str = Field(description="What is wrong, and how to mend it.")


class Labelled(BaseModel):
    """The base of all data responses: it says whether the data is made up."""

    synthetic: bool = Field(description="True if the data is made up, as in the demo.")


class Credit(BaseModel):
    """The attribution and licence of one source of data."""

    data: str = Field(description="What the data is.")
    credit: str | None = Field(description="The wording to use.")
    licence: str | None = Field(description="The licence of the data.")


class StatedError(BaseModel):
    """The typical error of the estimates for the whole area, a district or a turbine."""

    subject: str = Field(description="area, district or turbine.")
    month_error_pct: float = Field(description="Mean absolute error of a month's energy, %.")
    basis: str = Field(description="calibration or validation, if measured in this home; else published.")


class Health(Labelled):
    """The freshness, accuracy and credits of the published data."""

    status: Literal["ok", "stale", "empty"] = Field(description="stale once age_hours exceeds 3.")
    revision: int = Field(description="Changes with each publish.")
    first_hour: Utc | None = Field(description="The oldest estimated hour.")
    newest_hour: Utc | None = Field(description="The newest estimated hour.")
    age_hours: float | None = Field(description="Time since the end of newest_hour.")
    turbines: int = Field(description="Turbines that run or once ran.")
    stations_reporting: int = Field(description="Stations with a measurement in newest_hour.")
    outdated_hours: int = Field(description="Stored hours that were computed with an older method.")
    credits: list[Credit] = Field(description="Whom to credit when you publish these figures.")
    calibrated: bool = Field(description="True if the method is fitted to measured generation.")
    scored_on: str | None = Field(
        description="The larger area used for calibration and scores, if it is not the home's own."
    )
    errors: list[StatedError] = Field(description="How far the estimates are typically off.")
    warnings: list[str] = Field(description="What makes the newest figures worse than usual.")


class Hour(BaseModel):
    """The fields shared by all rows of hourly power: the hour, estimate or forecast, and the issue time."""

    hour: Utc = Field(description="Start of the hour that the row averages.")
    kind: Literal["estimate", "forecast"] = Field(
        description="forecast only for an hour without an estimate."
    )
    issued_at: Utc | None = Field(description="End of the last hour of data that a forecast used.")


class RegionHour(Hour):
    power_mw: float = Field(description="Mean power.")
    p10_mw: float | None = Field(description="Lower edge of the 80 % band.")
    p90_mw: float | None = Field(description="Upper edge of the 80 % band.")
    capacity_mw: float = Field(description="Rated power of the operating turbines.")
    curtailed_mw: float | None = Field(
        description="Estimated power lost to negative prices and grid congestion."
    )
    inputs: str | None = Field(
        description="What a forecast used: stations, weather_model, measured, day_ahead."
    )


class TurbineHour(Hour):
    power_kw: float = Field(description="Mean power.")
    p10_kw: float | None = Field(description="Lower edge of a forecast's 80 % band.")
    p90_kw: float | None = Field(description="Upper edge of a forecast's 80 % band.")
    replayed: bool | None = Field(description="True if a forecast was computed later than its issue.")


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
    farm: str | None = Field(description="The wind farm.")
    municipality_key: str | None = Field(description="The municipality's official key (AGS).")
    grid_connection: str | None = Field(description="The registry's number of its grid connection.")
    grid_operator: str | None = Field(description="The operator of the grid that it feeds.")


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
    """One turbine's simulated wind and power by minute."""

    rows: list[Minute] = Field(description="In time order.")


class Districts(Labelled):
    rows: list[District] = Field(description="The largest producer first.")


class Turbines(Labelled):
    hour: Utc | None = Field(description="The hour of power_kw.")
    total: int = Field(description="Matches on all pages.")
    rows: list[Turbine] = Field(description="By id; an exact match of the id comes first.")


class Farm(BaseModel):
    farm: str = Field(description="The farm's name.")
    power_kw: float | None = Field(description="Estimated mean power in the newest hour.")
    rated_kw: float = Field(description="Rated power of the turbines in operation in the newest hour.")
    turbines: int = Field(description="The number of those turbines.")
    place: str | None = Field(description="The municipality of most of its turbines.")
    district: str | None = Field(description="The district of most of its turbines.")
    latitude: float = Field(description="Its turbines' mean latitude, degrees north.")
    longitude: float = Field(description="Its turbines' mean longitude, degrees east.")


class FarmDetail(Farm, Labelled):
    units: list[Turbine] = Field(description="Its turbines, past and present.")


class Farms(Labelled):
    rows: list[Farm] = Field(description="The best match first; without q, the largest.")


class Group(BaseModel):
    level: str = Field(description="The level; group for one of your own.")
    key: str = Field(description="A municipality's AGS, else a name or id; 'unknown' for none.")
    name: str = Field(description="The group's name.")
    turbines: int = Field(description="Its turbines, past and present.")
    rated_kw: float = Field(description="Their rated power.")


class Groups(Labelled):
    rows: list[Group] = Field(description="By level and key.")


class ForecastRow(BaseModel):
    """Besides these fields, a row has one for each quantile, such as p10_mw."""

    model_config = ConfigDict(extra="allow")

    time: Utc = Field(description="Start of the step.")
    key: str = Field(description="The group's key.")
    power_mw: float = Field(description="Forecast mean power.")
    issued_at: Utc = Field(description="End of the last hour of data that the forecast used.")
    inputs: str | None = Field(description="What it used: stations, weather_model, measured, day_ahead.")
    replayed: bool | None = Field(description="True if the row was computed later than its issue.")
    name: str = Field(description="The group's name.")
    capacity_mw: float = Field(description="Rated power of its operating turbines.")


class Forecast(Labelled):
    rows: list[ForecastRow] = Field(description="By time and key.")


class EnergyRow(BaseModel):
    period: str = Field(description="The local hour, day, month or year.")
    key: str = Field(description="A municipality's AGS, else a name or id; 'unknown' for none.")
    name: str = Field(description="The group's name.")
    energy_mwh: float = Field(description="Energy in the hours with data.")
    capacity_mw: float = Field(description="Mean rated power of the operating turbines.")
    capacity_factor: float | None = Field(description="Mean power as a share of capacity, 0 to 1.")
    full_load_hours: float | None = Field(description="Energy over capacity.")
    hours: int = Field(description="Hours with data.")
    hours_missing: int = Field(description="Hours in operation without data, up to the newest estimate.")
    value_eur: float | None = Field(None, description="The energy at the day-ahead price.")
    capture_price_eur_mwh: float | None = Field(None, description="Value over the energy that has a price.")
    negative_price_mwh: float | None = Field(None, description="Energy at a price below zero.")
    unpriced_mwh: float | None = Field(None, description="Energy in hours without a price.")
    curtailed_mwh: float | None = Field(
        None, description="For the region: curtailed energy; null if unknown."
    )
    metered_mwh: float | None = Field(
        None, description="Sum of the meter readings within this group and period."
    )
    metered_share: float | None = Field(None, description="Share of the capacity and time that they cover.")
    start_utc: Utc = Field(description="Start of the period.")
    end_utc: Utc = Field(description="End of the period, exclusive.")


class Energy(Labelled):
    timezone: str = Field(description="The zone of the periods.")
    rows: list[EnergyRow] = Field(description="By period and key. A period with no data has no row.")


class WindIndexMonth(BaseModel):
    month: str = Field(description="The local month.")
    index_pct: float | None = Field(
        description="Today's fleet's energy in this month's weather, in % of the same month in earlier years."
    )
    hours: int = Field(description="Hours with weather.")
    years: int = Field(description="The number of earlier years compared with.")
    basis: str = Field(description="stations, reanalysis or model.")


class WindIndex(Labelled):
    rows: list[WindIndexMonth] = Field(description="In time order.")
