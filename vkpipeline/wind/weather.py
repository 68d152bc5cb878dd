"""Weather as arrays: one row per place, one column per hour, NaN where nothing is known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

REFERENCE_HEIGHT_M = 10.0


class Wind(NamedTuple):
    speed_ms: np.ndarray
    direction_deg: np.ndarray


@dataclass(frozen=True)
class Sites:
    """Places that report wind. A station that moved, or changed its mast, is one site per period."""

    station_id: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    elevation_m: np.ndarray
    sensor_height_m: np.ndarray
    valid_from: np.ndarray

    @classmethod
    def from_frame(cls, periods: pl.DataFrame) -> "Sites":
        """From rows like those of the table `station_periods`."""
        periods = periods.sort("station_id", "valid_from").with_columns(
            pl.col("sensor_height_m").fill_null(REFERENCE_HEIGHT_M), pl.col("elevation_m").cast(pl.Float64)
        )
        return cls(*(periods[name].to_numpy() for name in cls.__dataclass_fields__))

    def __len__(self) -> int:
        return len(self.station_id)

    def locate(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add each row's `site`, from its station_id and hour. Rows of unknown stations are dropped."""
        station = pl.col("station_id")
        periods = (
            pl.DataFrame({"station_id": self.station_id.tolist(), "valid_from": self.valid_from})
            .cast({"station_id": pl.String, "valid_from": pl.Datetime("us")})
            .with_row_index("site")
            .with_columns(
                valid_until=pl.col("valid_from").shift(-1).over(station),
                # The first period also covers what came before it.
                valid_from=pl.when(~station.is_first_distinct()).then("valid_from"),
            )
        )
        hour = pl.col("hour")
        within = (hour >= pl.col("valid_from")).fill_null(True) & (hour < pl.col("valid_until")).fill_null(
            True
        )
        return rows.join(periods, on="station_id").filter(within).drop("valid_from", "valid_until")


@dataclass(frozen=True)
class Weather:
    """What the sites measured. `hours` (datetime64) need not be consecutive, nor distinct."""

    hours: np.ndarray
    sites: Sites
    speed_ms: np.ndarray
    direction_deg: np.ndarray
    temperature_c: np.ndarray
    pressure_hpa: np.ndarray

    @classmethod
    def from_frame(cls, rows: pl.DataFrame, sites: Sites, columns: pl.DataFrame) -> "Weather":
        """Arrange rows like those of `station_wind`; only hour, station_id and speed_ms are needed.

        `columns` has one row per array column: `hour`, and any further keys that the rows share, such as
        a forecast's issue time.
        """
        placed = sites.locate(rows).join(columns.with_row_index("column"), on=columns.columns)
        where = (placed["site"].to_numpy(), placed["column"].to_numpy())

        def matrix(name: str) -> np.ndarray:
            values = np.full((len(sites), len(columns)), np.nan, np.float32)
            if name in placed.columns:
                values[where] = placed[name].cast(pl.Float32).to_numpy()
            return values

        quantities = list(cls.__dataclass_fields__)[2:]
        return cls(columns["hour"].to_numpy(), sites, *map(matrix, quantities))


def components(speed: np.ndarray | float, direction_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """East and north parts of a wind that comes from `direction_deg`."""
    angle = np.radians(direction_deg)
    return -speed * np.sin(angle), -speed * np.cos(angle)


def direction_from(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Where a wind with these parts comes from, in degrees from 0 to 360."""
    direction = np.arctan2(east, north)
    direction *= 180 / np.pi
    direction += 180
    return direction
