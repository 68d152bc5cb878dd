"""[terrain]: sites where hills shape the wind."""

from typing import Self

from pydantic import Field, model_validator

from vkpipeline.settings.section import Section


class Site(Section):
    """One [[terrain.sites]] table: a hilly site's terrain file, its turbines and the solver's settings."""

    name: str = Field(min_length=1, description="The site's name in the tables.")
    file: str = Field(description="Ground heights as ESRI ASCII, XYZ or GeoTIFF, in degrees or metres.")
    utm_zone: int | None = Field(None, ge=1, le=60, description="The UTM zone of a file in metres.")
    origin: tuple[float, float] | None = Field(
        None, description="Latitude and longitude of x = 0, y = 0, for a file in local metres."
    )
    turbines: list[str] | None = Field(
        None, min_length=1, description="Ids of the site's turbines. Default: all that stand on the terrain."
    )
    roughness_m: float = Field(0.03, ge=1e-5, le=3, description="Roughness length of the ground.")
    sectors: int = Field(12, ge=4, le=72, description="Number of wind directions to solve.")
    cells: int = Field(200_000, ge=2_000, description="Most cells in the grid of one direction.")
    lidar: str | None = Field(None, description="A LIDAR's or mast's time series; it fills lidar_hub_wind.")
    lidar_position: tuple[float, float] | None = Field(
        None, description="Latitude and longitude of that instrument. Default: it sees undisturbed wind."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.utm_zone and self.origin:
            raise ValueError("utm_zone and origin are alternatives. Give one of them")
        if self.lidar_position and not self.lidar:
            raise ValueError("lidar_position needs lidar. Name the instrument's file")
        for name, place in (("origin", self.origin), ("lidar_position", self.lidar_position)):
            if place and not (abs(place[0]) < 90 and abs(place[1]) <= 180):
                raise ValueError(f"{name} must be [latitude, longitude] in decimal degrees")
        return self


class TerrainSettings(Section):
    sites: list[Site] = Field(
        default_factory=list, description="One [[terrain.sites]] table for each hilly site."
    )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({site.name for site in self.sites}) < len(self.sites):
            raise ValueError("two sites have the same name. Rename one")
        return self
