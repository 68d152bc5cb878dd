"""Place a site's turbines and its instrument on its terrain."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.models.terrain.case import Case
from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.surface import Points, Terrain
from vkpipeline.settings.home import Home
from vkpipeline.settings.terrain import Site
from vkpipeline.sources.terrain.ground import read_ground
from vkpipeline.sources.terrain.projection import true_north_deg


@dataclass(frozen=True)
class PlacedSite:
    """`points` are the hubs and then, if the instrument has a position, the same heights above it."""

    site: Site
    terrain: Terrain
    turbine_id: list[str]
    points: Points
    north_deg: float

    @property
    def sector_deg(self) -> np.ndarray:
        return np.arange(self.site.sectors) * 360 / self.site.sectors

    def cases(self) -> list[Case]:
        profiles = (
            Profile.logarithmic(deg + self.north_deg, self.site.roughness_m) for deg in self.sector_deg
        )
        return [Case(self.terrain, profile, self.points, self.site.cells) for profile in profiles]


def place_site(home: Home, site: Site, fleet: pl.DataFrame) -> PlacedSite:
    ground = read_ground(home.path(site.file), site.utm_zone, site.origin)
    project = ground.projection
    if project is None:
        raise InputError(
            f"Terrain site {site.name!r}: {ground.path} is in metres and does not tell where on Earth it "
            "lies. Give the site a utm_zone or an origin in vkpipeline.toml."
        )
    x_m, y_m = project(fleet["latitude"].to_numpy(), fleet["longitude"].to_numpy())
    chosen = fleet["turbine_id"].is_in(site.turbines) if site.turbines else ground.covers(x_m, y_m)
    turbines = fleet.with_columns(x_m=x_m, y_m=y_m).filter(chosen).sort("turbine_id")
    if turbines.is_empty():
        raise InputError(
            f"Terrain site {site.name!r} has no turbine of the fleet. Check its turbines, and that its file, "
            "utm_zone or origin put the terrain where they stand."
        )
    # A turbine may leave the registry, and that must not stop the hourly cycle.
    if unknown := sorted(set(site.turbines or ()) - set(turbines["turbine_id"])):
        log.warning("Terrain site %r: the fleet has no turbine %s.", site.name, ", ".join(unknown))
    names = [f"Turbine {name!r}" for name in turbines["turbine_id"]]
    points = Points(*turbines.select("x_m", "y_m", pl.col("hub_height_m").cast(float)).to_numpy().T)
    if site.lidar_position:
        x_m, y_m = project(*np.array(site.lidar_position)[:, None])
        points = points.joined(Points.mast((x_m[0], y_m[0]), points.height_m))
        names += [f"The lidar_position of site {site.name!r}"] * len(names)
    ground.require_known(names, points.x_m, points.y_m)
    north_deg = true_north_deg(project, turbines["latitude"][0], turbines["longitude"][0])
    return PlacedSite(site, ground.terrain, turbines["turbine_id"].to_list(), points, north_deg)
