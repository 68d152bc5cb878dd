"""Wakes after Katic, Højstrup and Jensen, "A simple model for cluster efficiency" (1986).

The deficit is worked out once per layout and direction, at full thrust. Each hour scales it by the thrust
at its own speed, so it fades above rated wind and a farm still reaches its full power.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from vkpipeline.common.geo import EARTH_RADIUS_KM, cartesian_km
from vkpipeline.models.compiled import compiled
from vkpipeline.models.power.curves import SPEEDS_MS
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.power.lookup import curve_power_kw
from vkpipeline.models.wind.sectors import at_direction, closed

# The usual values on land for the wake's expansion rate k and the thrust coefficient Ct.
EXPANSION = 0.075
FULL_THRUST = 0.8
FULL_INDUCTION = (1 - np.sqrt(1 - FULL_THRUST)) / 2
# Wakes are ignored beyond this distance, where that of a 100 m rotor takes under 2 % of the speed.
REACH_KM = 3.0
# The smooth sea mixes wakes away slowly, so they reach across a whole farm.
SEA_EXPANSION = 0.04
SEA_REACH_KM = 12.0
# Closer turbines cast no wake on each other: they are a turbine and its replacement, or share a farm's
# coordinates.
MIN_SPACING_DIAMETERS = 1.5
# Direction wanders within the hour, and is known only roughly.
DIRECTION_SPREAD_DEG = 10.0
STEP_DEG = 2
SECTOR_DEG = 6


@dataclass
class Wakes:
    """Computes and caches the wake losses of the turbines at the indices `targets` of the fleet `layout`.

    All turbines of `layout` cast wakes, whether they are targets or not.
    """

    layout: Fleet
    targets: np.ndarray | slice = field(default_factory=lambda: slice(None))
    _tables: dict[bytes, np.ndarray] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Wakes":
        """Return the wake model for the subset `rows` of its turbines. The whole fleet still casts wakes."""
        return Wakes(self.layout, np.arange(len(self.layout))[self.targets][rows], self._tables)

    def deficits(self, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of speed that the turbines lose to wakes at full thrust, and an index for `hours`.

        The first array is turbines x layouts x wind direction sectors. A layout is a set of operating
        turbines, as on the first day of a month. The second array gives each hour's position on the layout
        axis.
        """
        months, month_of_hour = np.unique(hours.astype("datetime64[M]"), return_inverse=True)
        standing = {month: mask.tobytes() for month, mask in enumerate(self.layout.operating(months).T)}
        layouts = list(dict.fromkeys(standing.values()))
        for layout in set(layouts) - set(self._tables):
            self._tables[layout] = deficit_table(self.layout, np.frombuffer(layout, bool))
        table = np.stack([self._tables[layout][self.targets] for layout in layouts], axis=1)
        return table, np.array([layouts.index(layout) for layout in standing.values()])[month_of_hour]


def waked_speed_ms(
    speed_ms: np.ndarray,
    direction_deg: np.ndarray,
    deficits: np.ndarray,
    layout: np.ndarray,
    induction: np.ndarray,
    curve_index: np.ndarray,
) -> np.ndarray:
    """Return the hub speed after wake losses, u (1 - induction(u) deficit(direction)), as turbines x hours.

    `deficits` is the share of speed lost at full thrust, as turbines x layouts x sectors, and `layout` is
    each hour's index of the set of operating turbines. `induction` (curves x `SPEEDS_MS`) is the axial
    induction relative to full thrust, and `curve_index` each turbine's row in it.
    """
    thrust = curve_power_kw(speed_ms, induction, curve_index, np.ones(len(speed_ms)))
    return _slowed_ms(speed_ms, thrust, at_direction(deficits, layout, direction_deg))


@compiled(nogil=True)
def _slowed_ms(speed_ms: np.ndarray, thrust: np.ndarray, deficit: np.ndarray) -> np.ndarray:
    slowed_ms = np.empty(speed_ms.shape, speed_ms.dtype)
    for turbine in range(speed_ms.shape[0]):
        speeds, thrusts, deficits, result = (
            speed_ms[turbine],
            thrust[turbine],
            deficit[turbine],
            slowed_ms[turbine],
        )
        for time in range(len(speeds)):
            result[time] = speeds[time] * (np.float32(1) - thrusts[time] * deficits[time])
    return slowed_ms


def deficit_table(fleet: Fleet, standing: np.ndarray) -> np.ndarray:
    """Return the share of speed that each turbine loses to wakes, by wind direction, at full thrust.

    `standing` is the mask of the turbines that cast wakes. The table is turbines x sectors, followed by north
    again and the mean of all sectors. One wake takes (1 - sqrt(1 - Ct)) (R / (R + k x))² times the share of
    the rotor that it covers, at a distance x behind a rotor of radius R. Wakes add as a root sum of squares.
    """
    points, at_sea = cartesian_km(fleet.latitude, fleet.longitude), np.flatnonzero(fleet.offshore)
    pairs = cKDTree(points).query_pairs(REACH_KM, output_type="ndarray")
    far_pairs = at_sea[cKDTree(points[at_sea]).query_pairs(SEA_REACH_KM, output_type="ndarray")]
    pairs = np.concatenate([pairs[~fleet.offshore[pairs].all(axis=1)], far_pairs])
    # The tree's own order depends on far-away turbines, and a sum of floats on its order.
    both = np.concatenate([pairs, pairs[:, ::-1]])
    source, target = np.divmod(np.sort(both[:, 1] * len(fleet) + both[:, 0]), len(fleet))
    target, source = target[standing[source]], source[standing[source]]
    metres_per_degree = np.radians(1000 * EARTH_RADIUS_KM)
    north_m = (fleet.latitude[source] - fleet.latitude[target]) * metres_per_degree
    east_deg = (fleet.longitude[source] - fleet.longitude[target] + 180) % 360 - 180
    east_m = east_deg * metres_per_degree * np.cos(np.radians(fleet.latitude[target]))
    squares = _squared_deficits(
        target,
        source,
        np.hypot(east_m, north_m),
        np.arctan2(east_m, north_m),
        fleet.rotor_diameter_m / 2,
        np.array(fleet.hub_height_m),
        np.where(fleet.offshore, SEA_EXPANSION, EXPANSION),
    )
    deficit = gaussian_filter1d(np.sqrt(squares), DIRECTION_SPREAD_DEG / STEP_DEG, mode="wrap")
    return closed(np.minimum(deficit[:, :: SECTOR_DEG // STEP_DEG], 0.9))


@compiled(nogil=True)
def _squared_deficits(
    target: np.ndarray,
    source: np.ndarray,
    distance_m: np.ndarray,
    bearing: np.ndarray,
    radius_m: np.ndarray,
    hub_m: np.ndarray,
    expansion: np.ndarray,
) -> np.ndarray:
    """Return each turbine's sum of squared relative wake deficits at full thrust, as turbines x directions.

    The first four arrays have one entry per pair of turbines: the index of the one in the wake (`target`),
    that of the one that casts it (`source`), their distance, and the bearing from target to source in
    radians. The others have one per turbine: rotor radius, hub height and the wake's expansion rate. Wind
    directions run from north in steps of 2 degrees.
    """
    step = np.radians(STEP_DEG)
    squares = np.zeros((len(radius_m), 360 // STEP_DEG), np.float32)
    for pair in range(len(target)):
        own_m, upwind_m, apart_m = radius_m[target[pair]], radius_m[source[pair]], distance_m[pair]
        if apart_m < 2 * MIN_SPACING_DIAMETERS * max(own_m, upwind_m):
            continue
        rise_m = hub_m[target[pair]] - hub_m[source[pair]]
        widest = np.arcsin(min(1.0, (own_m + upwind_m) / apart_m + expansion[source[pair]]))
        for index in range(
            int(np.ceil((bearing[pair] - widest) / step)), int(np.floor((bearing[pair] + widest) / step)) + 1
        ):
            angle = index * step - bearing[pair]
            wake_m = upwind_m + expansion[source[pair]] * apart_m * np.cos(angle)
            covered = _covered_share(own_m, wake_m, np.sqrt((apart_m * np.sin(angle)) ** 2 + rise_m**2))
            deficit = 2 * FULL_INDUCTION * (upwind_m / wake_m) ** 2 * covered
            squares[target[pair], index % squares.shape[1]] += deficit**2
    return squares


@compiled(nogil=True)
def _covered_share(rotor_m: float, wake_m: float, offset_m: float) -> float:
    """The share of a rotor's disc inside a wake's, from their radii and the distance of their centres."""
    if offset_m >= rotor_m + wake_m:
        return 0.0
    if offset_m <= abs(wake_m - rotor_m):
        return min(1.0, (wake_m / rotor_m) ** 2)
    area_m2 = 0.0
    for own_m, other_m in ((rotor_m, wake_m), (wake_m, rotor_m)):
        cosine = min(1.0, max(-1.0, (offset_m**2 + own_m**2 - other_m**2) / (2 * offset_m * own_m)))
        area_m2 += own_m**2 * (np.arccos(cosine) - cosine * np.sqrt(1 - cosine**2))
    return area_m2 / (np.pi * rotor_m**2)


def relative_induction(curves: np.ndarray) -> np.ndarray:
    """Estimate from power curves (curves x `SPEEDS_MS`) the axial induction a, relative to that at Ct = 0.8.

    Curves come without thrust. It is taken as full up to the best power coefficient; beyond that it follows
    from the falling coefficient of an actuator disc, Cp = 4 a (1 - a)².
    """
    coefficient = curves / np.maximum(SPEEDS_MS, 5) ** 3
    best = coefficient.argmax(axis=1)[:, None]
    share = np.where(
        np.arange(len(SPEEDS_MS)) <= best,
        1,
        coefficient / np.maximum(coefficient.max(axis=1, keepdims=True), 1e-12),
    )
    induction = np.linspace(0, FULL_INDUCTION, 100)
    disc = induction * (1 - induction) ** 2
    return np.interp(share, disc / disc[-1], induction / FULL_INDUCTION).astype(np.float32)
