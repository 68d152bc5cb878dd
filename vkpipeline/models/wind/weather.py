"""Weather as arrays: one row per place, one column per hour, NaN where nothing is known."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from vkpipeline.models.compiled import compiled

REFERENCE_HEIGHT_M = 10.0
ALWAYS, NEVER = datetime(1800, 1, 1), datetime(9999, 1, 1)

_QUANTITIES = (
    "speed_ms",
    "direction_deg",
    "temperature_c",
    "pressure_hpa",
    "stuck",
    "height_m",
    "speed_10m_ms",
)


class Wind(NamedTuple):
    """Wind speed and direction, as places x hours.

    The direction is where the wind comes from, clockwise from north.
    """

    speed_ms: np.ndarray
    direction_deg: np.ndarray

    def take(self, rows: slice) -> "Wind":
        """The wind at some of the places."""
        return Wind(self.speed_ms[rows], self.direction_deg[rows])

    def rounded(self) -> "Wind":
        """Round to 0.01 m/s and to whole degrees from 0 to 359, as the tables store wind."""
        return Wind(*_rounded_wind(self.speed_ms, self.direction_deg))


@compiled(nogil=True, error_model="numpy")
def _rounded_wind(speed_ms: np.ndarray, direction_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rounded_ms = np.empty(speed_ms.shape, speed_ms.dtype)
    rounded_deg, hundred = np.empty(direction_deg.shape, direction_deg.dtype), np.float32(100)
    for place in range(len(speed_ms)):
        speeds, directions = speed_ms[place], direction_deg[place]
        new_speeds, new_directions = rounded_ms[place], rounded_deg[place]
        for hour in range(len(speeds)):
            new_speeds[hour] = np.rint(speeds[hour] * hundred) / hundred
        for hour in range(len(directions)):
            whole_deg = np.rint(directions[hour])
            # No step gives more than 360.
            new_directions[hour] = np.float32(0) if whole_deg == np.float32(360) else whole_deg
    return rounded_ms, rounded_deg


@dataclass(frozen=True)
class Sites:
    """The places that weather comes from, stations or grid nodes, as arrays with one entry per site.

    A station that moved, or changed its mast, is one site per period.
    """

    station_id: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    elevation_m: np.ndarray
    sensor_height_m: np.ndarray
    valid_from: np.ndarray
    gridded: bool = False

    @classmethod
    def from_frame(cls, periods: pl.DataFrame) -> "Sites":
        """Build the sites from rows like those of the table `station_periods`."""
        periods = periods.sort("station_id", "valid_from").with_columns(
            pl.col("sensor_height_m").fill_null(REFERENCE_HEIGHT_M), pl.col("elevation_m").cast(pl.Float64)
        )
        names = ("station_id", "latitude", "longitude", "elevation_m", "sensor_height_m", "valid_from")
        return cls(**{name: periods[name].to_numpy() for name in names})  # type: ignore[arg-type]

    @classmethod
    def from_nodes(cls, nodes: pl.DataFrame) -> "Sites":
        """Build gridded sites from rows like those of the table `reanalysis_nodes`."""
        unknown = pl.lit(None, pl.Float64)
        periods = nodes.with_columns(
            station_id="node_id",
            elevation_m="elevation_m" if "elevation_m" in nodes else unknown,
            sensor_height_m=unknown,
            valid_from=ALWAYS,
        )
        return replace(cls.from_frame(periods), gridded=True)

    def __len__(self) -> int:
        return len(self.station_id)

    def spans(self) -> pl.DataFrame:
        """Return each site's period of validity, with the columns site, station_id, valid_from, valid_until.

        `site` is the site's index. A station's first site also covers all earlier times.
        """
        station = pl.col("station_id")
        return (
            pl.DataFrame({"station_id": self.station_id.tolist(), "valid_from": self.valid_from})
            .cast({"station_id": pl.String, "valid_from": pl.Datetime("us")})
            .with_row_index("site")
            .with_columns(
                valid_until=pl.col("valid_from").shift(-1, fill_value=NEVER).over(station),
                valid_from=pl.when(station.is_first_distinct()).then(ALWAYS).otherwise("valid_from"),
            )
        )

    def locate(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add each row's `site`, from its station_id and hour. Rows of unknown stations are dropped."""
        within = pl.col("hour").is_between("valid_from", "valid_until", closed="left")
        return rows.join(self.spans(), on="station_id").filter(within).drop("valid_from", "valid_until")


@dataclass(frozen=True)
class Weather:
    """The weather at the sites, as arrays of sites x hours with NaN in gaps.

    `hours` (datetime64) need not be consecutive, nor distinct. `stuck` is 1 where a sensor's speed has
    stopped changing.
    """

    hours: np.ndarray
    sites: Sites
    speed_ms: np.ndarray
    direction_deg: np.ndarray
    temperature_c: np.ndarray
    pressure_hpa: np.ndarray
    stuck: np.ndarray
    # On a grid, `speed_ms` holds at this height.
    height_m: np.ndarray
    speed_10m_ms: np.ndarray
    # With merged weather, the second source: the reanalysis or the weather model, in the same hours.
    aloft: "Weather | None" = None
    price_eur_mwh: np.ndarray | None = None
    # In a forecast, for each column: the latest time whose station exposure was known when it was issued.
    exposure_known_until: np.ndarray | None = None

    @property
    def exposure_times(self) -> np.ndarray:
        """For each hour, the time at which to look up the stations' shelter corrections.

        It is the hour itself. In a forecast it is no later than the newest correction known when it was
        issued.
        """
        known_until = self.exposure_known_until
        return self.hours if known_until is None else np.minimum(self.hours, known_until)

    @property
    def has_wind(self) -> np.ndarray:
        """For each hour, whether any site has a speed, in this weather or in its second, gridded source."""
        own = np.isfinite(self.speed_ms).any(axis=0)
        return own | self.aloft.has_wind if self.aloft else own

    @classmethod
    def from_frame(cls, rows: pl.DataFrame, sites: Sites, columns: pl.DataFrame) -> "Weather":
        """Build the arrays from rows like those of `station_wind`, which need hour, station_id and speed_ms.

        `columns` has one row per array column: `hour`, and any further keys that the rows share, such as a
        forecast's issue time.
        """
        placed = sites.locate(rows).join(columns.with_row_index("column"), on=columns.columns)
        where = (placed["site"].to_numpy(), placed["column"].to_numpy())

        def matrix(name: str) -> np.ndarray:
            values = np.full((len(sites), len(columns)), np.nan, np.float32)
            if name in placed.columns:
                values[where] = placed[name].cast(pl.Float32).to_numpy()
            return values

        arrays: dict[str, Any] = {name: matrix(name) for name in _QUANTITIES}
        return cls(columns["hour"].to_numpy(), sites, **arrays)

    @classmethod
    def joined(cls, pieces: list["Weather"]) -> "Weather":
        """Concatenate the pieces along the hours. All must have the same sites."""
        names = [name for name, value in vars(pieces[0]).items() if isinstance(value, np.ndarray)]
        aloft = [piece.aloft for piece in pieces if piece.aloft]
        arrays = {name: np.concatenate([vars(piece)[name] for piece in pieces], axis=-1) for name in names}
        return cls(sites=pieces[0].sites, aloft=cls.joined(aloft) if aloft else None, **arrays)

    def take(self, columns: np.ndarray | slice) -> "Weather":
        """A copy with only these hours."""
        arrays: dict[str, Any] = {
            name: value[..., columns].copy()
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, aloft=self.aloft and self.aloft.take(columns), **arrays)


def components(speed: np.ndarray | float, direction_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """East and north parts, (-u sin d, -u cos d), of a wind that comes from d. In the speed's unit."""
    angle = np.radians(direction_deg)
    return -speed * np.sin(angle), -speed * np.cos(angle)


def direction_from(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return the direction that a wind comes from, 0 to 360 degrees, given its east and north components."""
    direction = np.arctan2(east, north)
    direction *= 180 / np.pi
    direction += 180
    return direction
