"""Give each turbine of a fleet its fitted speed factors: its own if it was measured, else its neighbours'."""

from dataclasses import replace

import numpy as np
import polars as pl

from vkpipeline.common.geo import cartesian_km
from vkpipeline.models.meters.levels import from_neighbours
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.siting import Siting
from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.due.methods import fitted_period
from vkpipeline.warehouse.files.connection import Connection, fetch

# A turbine that stands further than this from where its id was measured is another turbine.
SAME_PLACE_KM = 0.3
_CALIBRATED = """
    SELECT turbine_id, speed_factor AS factor, measured_years, fitted.latitude IS NULL AS is_unplaced,
        coalesce(fitted.latitude, listed.latitude) AS latitude,
        coalesce(fitted.longitude, listed.longitude) AS longitude
    FROM turbine_calibration AS fitted
    LEFT JOIN (SELECT DISTINCT ON (turbine_id) * FROM (FROM turbines UNION ALL FROM zone_turbines)) AS listed
        USING (turbine_id)
    WHERE coalesce(fitted.latitude, listed.latitude) IS NOT NULL
    ORDER BY turbine_id
"""


def with_fits(connection: Connection, settings: Settings, fleet: Fleet, siting: Siting) -> Siting:
    """Return `siting`, the wind corrections of the turbines in `fleet`, with the stored fits added.

    Each turbine gets up to two factors on its wind speed: `speed_factor` from the calibration to hourly
    generation, and `level` from the fit to energy meters. A turbine that was not fitted takes those of its
    neighbours. A fit that does not apply under `settings` is ignored.
    """
    years = np.zeros(len(fleet))
    if fitted_period(connection, settings) and len(rows := fetch(connection, _CALIBRATED)):
        factor, years = _own_or_borrowed(fleet, rows, 1.0)
        if rows["is_unplaced"].all():
            # Under a fit of format version 2 the home's other turbines have 1, and their stored hours hold to
            # it.
            listed = fetch(connection, "SELECT turbine_id FROM (FROM turbines UNION ALL FROM zone_turbines)")
            others = listed.join(rows, on="turbine_id", how="anti")["turbine_id"]
            factor[fleet.turbine_id.is_in(others.implode()).to_numpy()] = 1
        siting = replace(siting, speed_factor=factor, measured_years=years)
    if fitted_period(connection, settings, "meter_fit"):
        rows = fetch(connection, "SELECT *, level AS factor FROM turbine_levels ORDER BY turbine_id")
        level, metered_years = _own_or_borrowed(fleet, rows, float(np.median(rows["factor"].to_numpy())))
        siting = replace(siting, level=level, measured_years=np.maximum(years, metered_years))
    return siting


def _own_or_borrowed(fleet: Fleet, fitted: pl.DataFrame, prior: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each turbine's factor, and for how many years it was measured itself.

    `fitted` has turbine_id, latitude, longitude, factor and measured_years. A turbine that is not among them
    takes the factors of those around it, and `prior` if it is far from all.
    """
    own = fleet.turbine_id.to_frame("turbine_id").join(
        fitted, on="turbine_id", how="left", maintain_order="left"
    )
    places_km, known_km = (cartesian_km(one["latitude"], one["longitude"]) for one in (vars(fleet), fitted))
    moved_km = np.linalg.norm(
        places_km - cartesian_km(own["latitude"].to_numpy(), own["longitude"].to_numpy()), axis=1
    )
    is_own, factor = moved_km <= SAME_PLACE_KM, own["factor"].to_numpy().astype(np.float32)
    if not is_own.all():
        factor[~is_own] = from_neighbours(places_km[~is_own], known_km, fitted["factor"].to_numpy(), prior)
    return factor, own["measured_years"].fill_null(0).to_numpy() * is_own
