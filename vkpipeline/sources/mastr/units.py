"""The table of wind units that every MaStR reader returns, and the rules for which are usable turbines."""

from typing import NamedTuple

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.states import OFFSHORE, REGIONS, state_names
from vkpipeline.sources.mastr.farms import with_tidy_farms
from vkpipeline.sources.state_areas import far_outside, official_key, stated_state

# No street, parcel, unit name or operator: these can identify people.
TURBINE_SCHEMA = pl.Schema(
    {
        "turbine_id": pl.String(),
        "latitude": pl.Float64(),
        "longitude": pl.Float64(),
        "rated_kw": pl.Float64(),
        "hub_height_m": pl.Float64(),
        "rotor_diameter_m": pl.Float64(),
        "manufacturer": pl.String(),
        "model": pl.String(),
        "district": pl.String(),
        "state": pl.String(),
        "place": pl.String(),
        "commissioned": pl.Date(),
        "decommissioned": pl.Date(),
        "paused_from": pl.Date(),
        "paused_until": pl.Date(),
        "offshore": pl.Boolean(),
        "farm": pl.String(),
        "municipality_key": pl.String(),
        "eeg_id": pl.String(),
        "grid_connection": pl.String(),
        "grid_operator": pl.String(),
    }
)
UNIT_SCHEMA = pl.Schema(
    {
        **TURBINE_SCHEMA,
        "status": pl.String(),  # One of `STATUSES`, or the source's own word.
        "withdrawn": pl.Boolean(),
        "planned_for": pl.Date(),
        "updated": pl.Date(),
        "problem": pl.String(),  # A cell that could not be read.
    }
)
STATUSES = ("operating", "paused", "shut down", "planned")
# The rejection reasons that mean a unit has never produced power on land.
NEVER_RAN = ("offshore", "planned")

GERMANY_LATITUDE = (47.2, 55.1)
GERMANY_LONGITUDE = (5.8, 15.1)
# The latitude range and the longitude range of Germany's North Sea and Baltic waters.
SEAS = ((53.2, 56.0), (3.3, 14.8))
MAX_RATED_KW = 30_000

# The share of unusable turbines that `check_losses` accepts without a warning.
_TOLERATED_SHARE = 0.03


class Registry(NamedTuple):
    """A region's wind units from MaStR, split into usable, rejected and planned ones.

    `turbines` has the usable turbines, operating or not. `rejected` has `turbine_id` and `reason` for every
    other unit. `planned` has the details of those rejected units that are yet to be built and have a usable
    position and rated power.
    """

    turbines: pl.DataFrame
    rejected: pl.DataFrame
    planned: pl.DataFrame


def select_region(units: pl.DataFrame, region: str, source: str) -> Registry:
    """Pick the `units` in `region`, validate them, and split them into usable, rejected and planned ones.

    Raises `InputError`, naming `source`, if no usable turbine is left.
    """
    units = units.with_columns(state=pl.coalesce(stated_state(), "state"), municipality_key=official_key())
    states = state_names(region)
    local = units.filter(pl.col("state").is_in(states)) if states else units
    if region == OFFSHORE:
        local = local.filter("offshore")
    # Of two rows for one unit, the usable and then the newer one is kept.
    duplicate = pl.when(~pl.struct("turbine_id", "reason").is_first_distinct()).then(pl.lit("duplicate"))
    judged = (
        local.with_columns(reason=_reason(region))
        .sort("updated", descending=True, nulls_last=True, maintain_order=True)
        .with_columns(reason=pl.coalesce("reason", duplicate))
        .sort("turbine_id", maintain_order=True)
    )
    is_planned = (pl.col("reason") == "planned") & ~pl.any_horizontal(*_site_faults(region).values())
    kept = with_tidy_farms(judged.filter(pl.col("reason").is_null() | is_planned))
    turbines = kept.filter(pl.col("reason").is_null()).with_columns(_pause_dates())
    planned = kept.drop_nulls("reason").unique("turbine_id", keep="first", maintain_order=True)
    planned = planned.join(turbines, on="turbine_id", how="anti", maintain_order="left")
    rejected = judged.drop_nulls("reason").select(pl.col("turbine_id").fill_null(""), "reason")
    if turbines.is_empty():
        raise InputError(_no_turbines_message(units, rejected, region, source))
    return Registry(
        turbines.select(*TURBINE_SCHEMA), rejected, planned.select(*TURBINE_SCHEMA, "planned_for")
    )


def check_losses(registry: Registry, source: str, *, refuse: bool = False) -> None:
    """Warn if over 3% of the region's turbines were rejected for bad data.

    With `refuse`, raise `InputError` instead if over half were. Offshore, planned, duplicate and withdrawn
    units do not count.
    """
    harmless = [*NEVER_RAN, "duplicate", "withdrawn from the registry"]
    reasons = registry.rejected.filter(~pl.col("reason").is_in(harmless))["reason"]
    total = len(reasons) + registry.turbines.height
    if len(reasons) <= _TOLERATED_SHARE * total:
        return
    kinds = tally(reasons.str.replace(r"(?s)line \d+, (.*?)( '.*)?$", "${1}"))
    finding = f"{source}: {len(reasons):,} of {total:,} turbines cannot be used: {kinds}."
    if refuse and len(reasons) > total / 2:
        raise InputError(f"{finding} Export it again, and do not save it from a spreadsheet.")
    log.warning("%s They are left out, and listed in rejected_turbines.", finding)


def _reason(region: str) -> pl.Expr:
    """Return an expression for the first reason to reject a MaStR wind unit, as text; null if it is usable.

    Reasons include being withdrawn, planned or offshore (unless `region` is the offshore one), an unreadable
    cell, and a missing or impossible position, rated power or date.
    """
    status = pl.col("status")
    rules = {
        "no id": pl.col("turbine_id").is_null(),
        "withdrawn from the registry": pl.col("withdrawn"),
        "offshore": pl.col("offshore") & (region != OFFSHORE),
        "planned": status == "planned",
    }
    later_rules = {
        "unknown status": ~status.is_in(STATUSES),
        **_site_faults(region),
        "no commissioning date": pl.col("commissioned").is_null(),
        "shut down without a date": (status == "shut down") & pl.col("decommissioned").is_null(),
        "shut down before commissioning": pl.col("decommissioned") < pl.col("commissioned"),
    }
    return pl.coalesce(
        *(pl.when(broken).then(pl.lit(reason)) for reason, broken in rules.items()),
        "unreadable cell: " + pl.col("problem"),
        *(pl.when(broken).then(pl.lit(reason)) for reason, broken in later_rules.items()),
    )


def _site_faults(region: str) -> dict[str, pl.Expr]:
    """Return the checks of a unit's position and rated power, as {rejection reason: True where it fails}."""
    latitude, longitude = pl.col("latitude"), pl.col("longitude")
    latitudes, longitudes = SEAS if region == OFFSHORE else (GERMANY_LATITUDE, GERMANY_LONGITUDE)
    faults = {
        "no coordinates": latitude.is_null() | longitude.is_null(),
        "outside Germany": ~(latitude.is_between(*latitudes) & longitude.is_between(*longitudes)),
        "far outside its stated state": far_outside(pl.col("state")) & (region != OFFSHORE),
        "no power": pl.col("rated_kw").fill_null(0) <= 0,
        "implausible power": (pl.col("rated_kw") > MAX_RATED_KW) | _rated_in_mw(),
    }
    return {reason: broken.fill_null(False) for reason, broken in faults.items()}


def _rated_in_mw() -> pl.Expr:
    """Return an expression for whether a large turbine has a rated power under 30 kW, which is a mistake.

    An entry such as 2,530 was then meant as MW, or its comma as a thousands separator.
    """
    large = (pl.col("rotor_diameter_m") > 30) & (pl.col("hub_height_m").fill_null(100) > 40)
    return large & (pl.col("rated_kw") < MAX_RATED_KW / 1000)


def _pause_dates() -> list[pl.Expr]:
    """Return expressions for `paused_from` and `paused_until` that agree with the unit's `status`.

    A pause with a start and no end is still going on, so it is dropped for an operating unit. A paused unit
    without a start date gets one.
    """
    start, end, status = pl.col("paused_from"), pl.col("paused_until"), pl.col("status")
    paused = status == "paused"
    # Portal exports give no dates for a pause. The unit was certainly paused at its last update, so use that.
    start = pl.when(paused).then(pl.coalesce(start, "updated", "commissioned")).otherwise(start)
    end = pl.when(end > start).then(end)
    known = end.is_not_null() | paused | (status == "shut down")
    return [pl.when(known).then(start).alias("paused_from"), end.alias("paused_until")]


def _no_turbines_message(units: pl.DataFrame, rejected: pl.DataFrame, region: str, source: str) -> str:
    """Return the error message that explains why `source` has no usable turbine in `region`."""
    if units.is_empty():
        return f"{source} holds no wind units. Give an export that includes them."
    if rejected.is_empty():
        return (
            f"{source} has no wind units in {REGIONS[region]}. It holds: {tally(units['state'])}. "
            "Set --region to one of these states or to germany, or give another export."
        )
    return (
        f"{source} has no usable turbine in {REGIONS[region]}. Its wind units there were "
        f"rejected as: {tally(rejected['reason'])}. Give an export of operating units with all its columns."
    )


def tally(values: pl.Series) -> str:
    """List the 17 commonest `values` with their counts for a message, as in "Bayern (12), Hessen (3)"."""
    counts = values.fill_null("not stated").value_counts(sort=True, name="units")
    return ", ".join(f"{value} ({count:,})" for value, count in counts.head(17).iter_rows())
