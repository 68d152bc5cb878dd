"""Corrections to single turbines' wind: for the terrain around them, and from calibration."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.models.wind.sectors import at_direction, closed
from vkpipeline.models.wind.weather import Wind
from vkpipeline.settings.method import MethodSettings

DIRECTIONS_DEG = np.arange(0, 360, 5.0)


@dataclass(frozen=True)
class Siting:
    """Corrections to each turbine's hub wind: a calibrated factor, and the terrain's speed-up and turning.

    `speed_factor` has one value per turbine. `speed_up` and `turning_deg` are tables by turbine and wind
    direction, as `sectors.at_direction` reads them, or None on flat land.
    """

    speed_factor: np.ndarray
    speed_up: np.ndarray | None = None
    turning_deg: np.ndarray | None = None
    # Each turbine's last factor on the speed, fitted to metered months or years; None without meters.
    level: np.ndarray | None = None
    # For how many years each turbine's own energy was measured and fitted; None without a fit.
    measured_years: np.ndarray | None = None

    @classmethod
    def on_terrain(cls, turbine_id: pl.Series, terrain: pl.DataFrame) -> "Siting":
        """Build uncalibrated corrections for these turbines from rows of the table `terrain_effects`."""
        fleet = turbine_id.to_frame("turbine_id").with_row_index("row")
        speed_factor = np.ones(len(fleet), np.float32)
        if terrain.is_empty():
            return cls(speed_factor)
        shape = (len(fleet), 1, len(DIRECTIONS_DEG))
        tables = {"speed_up": np.ones(shape), "turning_deg": np.zeros(shape)}
        for (row,), sectors in terrain.join(fleet, on="turbine_id").group_by("row"):
            for name, table in tables.items():
                table[row, 0] = np.interp(DIRECTIONS_DEG, sectors["sector_deg"], sectors[name], period=360)
        return cls(speed_factor, *map(closed, tables.values()))

    def take(self, rows: np.ndarray) -> "Siting":
        """Return the corrections of the turbines at the positions `rows`."""
        tables = (self.speed_up, self.turning_deg, self.level, self.measured_years)
        return Siting(self.speed_factor[rows], *(None if table is None else table[rows] for table in tables))

    def apply(self, free: Wind, method: MethodSettings, rows: slice) -> Wind:
        """Correct `free`, the flat-land hub wind of the turbines in `rows`, for calibration and terrain.

        For a direction d, the speed is (free speed x factors x (1 + north_gain cos d + east_gain sin d) +
        offset) x speed-up(d). Gains, offset and one of the factors come from `method`. The terrain also turns
        the direction.
        """
        speed_ms, direction_deg = free
        if ((factor := method.speed_factor * self.speed_factor[rows, None]) != 1).any():
            speed_ms = speed_ms * factor
        if method.north_gain or method.east_gain:
            angle = np.radians(direction_deg)
            gain = np.nan_to_num(method.north_gain * np.cos(angle) + method.east_gain * np.sin(angle))
            speed_ms = speed_ms * (1 + gain)
        if method.speed_offset_ms:
            speed_ms = np.maximum(speed_ms + method.speed_offset_ms, 0)
        if self.speed_up is not None and self.turning_deg is not None:
            always = np.zeros(speed_ms.shape[1], np.intp)
            speed_ms = speed_ms * at_direction(self.speed_up[rows], always, direction_deg)
            direction_deg = (
                direction_deg + at_direction(self.turning_deg[rows], always, direction_deg)
            ) % 360
        if self.level is not None:
            speed_ms = speed_ms * self.level[rows, None]
        return Wind(speed_ms, direction_deg)
