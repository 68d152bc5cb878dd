"""Locate a terrain site's turbines and its lidar in the coordinates of its elevation data."""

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
    """A terrain site with its elevation data, its turbines and the points at which to evaluate the flow.

    `points` are the hubs, in the order of `turbine_id`. If the lidar has a position, the same heights above
    the lidar follow. `north_deg` is the direction of true north, clockwise from the map's y axis.
    """

    site: Site
    terrain: Terrain
    turbine_id: list[str]
    points: Points
    north_deg: float

    @property
    def sector_deg(self) -> np.ndarray:
        """The wind directions to simulate, evenly spaced, in degrees from true north."""
        return np.arange(self.site.sectors) * 360 / self.site.sectors

    def cases(self) -> list[Case]:
        """Return the flow problems to solve on this terrain: a logarithmic inflow from each direction."""
        profiles = (
            Profile.logarithmic(deg + self.north_deg, self.site.roughness_m) for deg in self.sector_deg
        )
        return [Case(self.terrain, profile, self.points, self.site.cells) for profile in profiles]


def place_site(home: Home, site: Site, fleet: pl.DataFrame) -> PlacedSite:
    """Read the site's terrain, and project its turbines from `fleet` and its lidar onto it.

    The turbines are the ones that the site lists, or else all that stand on the terrain. Raises InputError if
    there are none, or if the terrain has no geographic reference.
    """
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
    # Only warn: a turbine may leave the registry, and that must not stop the hourly cycle.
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
