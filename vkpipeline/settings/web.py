"""[web]: the dashboard."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from vkpipeline.settings.section import Section

_TILE_URL = re.compile(r"https?://[A-Za-z0-9.-]+(:\d+)?/\S*")


class WebSettings(Section):
    area: str | None = Field(None, description="The area's name in headings. Default: the fleet's state.")
    credit: str | None = Field(None, description="Whom the pages credit for your own files.")
    boundaries: str | None = Field(None, description="A GeoJSON file with outlines for the map.")
    boundaries_url: str = Field(
        "https://sgx.geodatenzentrum.de/wfs_vg2500?service=WFS&version=2.0.0&request=GetFeature"
        "&typeNames=vg2500:vg2500_krs&outputFormat=application/json&srsName=EPSG:4326",
        description="Districts to fetch once, if DWD is live or this is set. Empty for none.",
    )
    tiles: str | None = Field(None, description="URL of map tiles, with {z}, {x} and {y}. Default: none.")
    tiles_credit: str | None = Field(None, description="The credit that the tiles' provider asks for.")

    @field_validator("tiles")
    @classmethod
    def _tile_url(cls, url: str | None) -> str | None:
        if url and not (
            _TILE_URL.fullmatch(url) and sorted(re.findall(r"\{(.*?)\}", url)) == ["x", "y", "z"]
        ):
            raise ValueError("write it like https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @model_validator(mode="after")
    def _credited(self) -> Self:
        if self.tiles and not self.tiles_credit:
            raise ValueError("tiles must be credited. Set tiles_credit to the provider's wording")
        return self
