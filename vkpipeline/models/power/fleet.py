"""The turbines as arrays."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

# The columns that limit when a turbine operates.
DATES = ("commissioned", "decommissioned", "paused_from", "paused_until")


@dataclass(frozen=True)
class Fleet:
    """The turbines' properties as arrays with one entry per turbine, and their power curves.

    `curves` has one row per curve: fractions of the rating at `curves.SPEEDS_MS`. `curve_index` is each
    turbine's row in it.
    """

    turbine_id: pl.Series
    latitude: np.ndarray
    longitude: np.ndarray
    rated_kw: np.ndarray
    hub_height_m: np.ndarray
    rotor_diameter_m: np.ndarray
    commissioned: np.ndarray
    decommissioned: np.ndarray
    paused_from: np.ndarray
    paused_until: np.ndarray
    offshore: np.ndarray
    elevation_m: np.ndarray
    has_own_curve: np.ndarray
    curve_index: np.ndarray
    curves: np.ndarray

    @classmethod
    def from_frames(cls, turbines: pl.DataFrame, curves: pl.DataFrame) -> "Fleet":
        """Build the fleet's arrays, sorted by turbine id, from a table of turbines and one of power curves.

        `turbines` has one row per turbine: its id, position, rating, dimensions, dates of operation, curve_id
        and curve_source. `curves` has the columns curve_id, speed_ms and power_fraction.
        """
        turbines, curves = turbines.sort("turbine_id"), curves.sort("curve_id", "speed_ms")
        turbines = turbines.with_columns(
            pl.lit(None).alias(name) for name in ("offshore", "elevation_m") if name not in turbines
        )
        names = curves["curve_id"].unique(maintain_order=True)
        numbers = ("latitude", "longitude", "rated_kw", "hub_height_m", "rotor_diameter_m", "elevation_m")
        return cls(
            turbine_id=turbines["turbine_id"],
            **{name: turbines[name].cast(pl.Float64).to_numpy() for name in numbers},
            **{name: turbines[name].cast(pl.Date).to_numpy() for name in DATES},
            offshore=turbines["offshore"].cast(pl.Boolean).fill_null(False).to_numpy(),
            has_own_curve=(turbines["curve_source"] == "own").to_numpy(),
            curve_index=turbines["curve_id"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int32),
            curves=curves["power_fraction"].to_numpy().astype(np.float32).reshape(len(names), -1),
        )

    def __len__(self) -> int:
        return len(self.turbine_id)

    def operating(self, hours: np.ndarray) -> np.ndarray:
        """Turbines x hours: true from the day of commissioning up to that of shutdown, except in a pause."""
        if all(np.isnat(getattr(self, name)).all() for name in DATES):
            return np.ones((len(self), len(hours)), bool)
        days, day_of_hour = np.unique(hours.astype("datetime64[D]"), return_inverse=True)
        # Every comparison with a missing date is false.
        absent = (days < self.commissioned[:, None]) | (days >= self.decommissioned[:, None])
        paused = (days >= self.paused_from[:, None]) & ~(days >= self.paused_until[:, None])
        return np.take(~(absent | paused), day_of_hour, axis=1)

    def take(self, rows: np.ndarray) -> "Fleet":
        """The turbines at these positions, with all curves."""
        return replace(self, **{name: value[rows] for name, value in vars(self).items() if name != "curves"})
