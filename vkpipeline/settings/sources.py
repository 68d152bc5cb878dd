"""[sources]: where the inputs come from."""

from typing import Literal, Self
from unicodedata import normalize

from pydantic import Field, field_validator, model_validator

from vkpipeline.common.states import REGIONS
from vkpipeline.settings.section import ColumnNames, Section, ZoneName

MOSMIX, OPEN_METEO, SMARD, EEG = "mosmix", "open-meteo", "smard", "eeg"


class SourceSettings(Section):
    region: str = Field(
        "brandenburg", description="A state, germany, 50hertz or offshore. Not used with `turbines`."
    )
    mastr: str | None = Field(None, description="URL or file of the registry. Default: the live export.")
    turbines: str | None = Field(None, description="Your own turbine file, in place of the registry.")
    curves: str | None = Field(None, description="Your own power curves; they win over the library's.")
    dwd: str | None = Field(None, description="URL or folder of DWD's climate data. Default: the live one.")
    stations: str | None = Field(None, description="Your own station file, in place of DWD.")
    observations: str | None = Field(None, description="The observations of your own stations.")
    era5: str | None = Field(None, description="ERA5 or CERRA files, or open-meteo. Default: the CDS API.")
    weather: Literal["stations", "reanalysis", "model", "merged"] = Field(
        "stations", description="What drives the estimates."
    )
    weather_model: str | None = Field(
        None, min_length=1, description="Forecasts of the weather: mosmix, open-meteo or a file."
    )
    mosmix_url: str = Field(
        "https://opendata.dwd.de/weather/local_forecasts/mos/MOSMIX_L/single_stations",
        description="Base URL of MOSMIX_L's files.",
    )
    mosmix_catalogue_url: str = Field(
        "https://www.dwd.de/DE/leistungen/met_verfahren_mosmix/mosmix_stationskatalog.cfg?view=nasPublication",
        description="URL of the list of MOSMIX's points.",
    )
    open_meteo_url: str | None = Field(None, description="Base URL of your own Open-Meteo. Default: theirs.")
    columns: ColumnNames | None = Field(
        None, description="What titles in your files stand for, such as `speed_ms=WS80,time=Zeit`."
    )
    timezone: ZoneName | None = Field(
        None, description="The zone of times in your files that state none. Default: UTC."
    )
    cds: bool = Field(
        False, description="Download ERA5 from the CDS API even if stations drive the estimates."
    )
    margin_km: float = Field(60, gt=0, description="Use DWD stations up to this far from a turbine.")

    @property
    def is_gridded(self) -> bool:
        """True if power is estimated from gridded wind (reanalysis or weather model), not from stations."""
        return self.weather in ("reanalysis", "model")

    @property
    def is_live(self) -> bool:
        """True if the wind comes from the German weather service's own server, not a mirror, file or grid.

        Only then are the other online sources, such as weather forecasts and prices, on by default.
        """
        return not (self.is_gridded or self.dwd or self.stations)

    @property
    def has_forecasts(self) -> bool:
        """True if forecasts can be made, which they cannot when power is estimated from a reanalysis."""
        return self.weather != "reanalysis"

    @property
    def has_reanalysis(self) -> bool:
        """True if a reanalysis such as ERA5 is configured, either as the main source of wind or beside it."""
        return self.weather == "reanalysis" or bool(self.era5) or self.cds

    @field_validator("region")
    @classmethod
    def _known_region(cls, region: str) -> str:
        key = normalize("NFC", region).strip().lower().replace("ü", "ue").replace("_", "-").replace(" ", "-")
        if key not in REGIONS:
            raise ValueError(f"{region!r} is no region. Choose one of {', '.join(REGIONS)}")
        return key

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.stations is None) != (self.observations is None):
            raise ValueError("stations and observations go together. Give both or neither")
        if self.stations and self.dwd:
            raise ValueError("dwd and stations are alternatives. Give one of them")
        if self.weather == "model" and not self.weather_model:
            raise ValueError('weather = "model" needs a weather_model. Give mosmix, open-meteo or a file')
        if self.turbines and self.mastr:
            raise ValueError("mastr and turbines are alternatives. Give one of them")
        return self
