"""Write a site's long-term yield as a one-page HTML report."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from vkpipeline.common.report import Part, write_report
from vkpipeline.studies.climate.site_yield import (
    LIFE_YEARS,
    LOSSES,
    SECTORS,
    SPEED_EDGES_MS,
    YEARS_FOR_SPREAD,
    SiteYield,
)

# The most turbines that the report's table lists.
LISTED = 12
_LOSS_NAMES = {
    "wakes": "Wakes",
    "availability": "Stops and icing",
    "electrical": "Cables and transformer",
    "grid": "Full grid",
}


def turbine_table(result: SiteYield) -> pl.DataFrame:
    """Return a display table of P50, P90, full-load hours and mean hub wind for the first 12 turbines."""
    titles = {
        "turbine_id": "Turbine",
        "p50_mwh": "P50, MWh a year",
        "p90_mwh": "P90, MWh a year",
        "full_load_hours": "Full-load hours",
        "mean_speed_ms": "Wind at the hub, m/s",
    }
    return result.turbines.head(LISTED).select(*titles).rename(titles)


def loss_table(result: SiteYield) -> pl.DataFrame:
    """Return a table of the turbines' total gross energy, each loss, P50 and P90, in MWh and % of gross."""
    total = result.turbines.drop("turbine_id").sum().row(0, named=True)
    steps = {
        "Gross, in free wind": total["gross_mwh"],
        **{_LOSS_NAMES[name]: 0 - total[f"{name}_loss_mwh"] for name in LOSSES},
        "Net, P50": total["p50_mwh"],
        "Net, P90": total["p90_mwh"],
    }
    share = pl.col("MWh a year") / (total["gross_mwh"] or 1)
    table = pl.DataFrame({"All turbines": list(steps), "MWh a year": list(steps.values())})
    return table.with_columns((100 * share).round(1).alias("% of gross"))


def write_yield_report(path: Path, result: SiteYield, notes: Sequence[str], synthetic: bool = False) -> None:
    """Write the yield report to `path`. `notes` are sentences on the weather, calibration and credits."""
    count, label = len(result.turbines), "SYNTHETIC DATA. " * synthetic
    more = [f"The CSV file lists all {count:,} turbines."] * (count > LISTED)
    measured = (
        "as in this record" if len(result.by_year) >= YEARS_FOR_SPREAD else "assumed, as the record is short"
    )
    is_measured = result.turbines["measured_years"].sum() > 0
    site = "the site, narrowed by the years measured" if is_measured else "a site without measurements"
    uncertainty = (
        f"P50 is the expected mean of {LIFE_YEARS} years, and P90 the mean that is exceeded nine times in "
        f"ten. Their distance follows from a standard deviation of {100 * result.spread:.0f} %: "
        f"{100 * result.site_spread:.1f} % for {site}, "
        f"and years that differ by {100 * result.year_spread:.0f} % ({measured}). "
        f"{'Further ageing' if is_measured else 'Ageing'}, stops at negative prices, and limits for "
        "noise, shadow and bats are not deducted."
    )
    with TemporaryDirectory() as folder:
        sections: dict[str, list[Part]] = {
            "Yield": [result.basis, turbine_table(result), *more],
            "Losses": [loss_table(result)],
            "Wind": [_plot(Path(folder, "wind.png"), result)],
            "How far to trust it": [uncertainty, " ".join(notes)],
        }
        write_report(path, f"{label}Long-term yield of {count:,} turbine{'s' * (count > 1)}", sections)


def _plot(path: Path, result: SiteYield) -> Path:
    """Plot the wind rose and the net energy of each whole year. Save to `path` and return it."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    from vkpipeline.common.plots import figure, literal

    with figure(path, 10, 3.2) as drawing:
        rose, years = drawing.add_subplot(1, 2, 1, projection="polar"), drawing.add_subplot(1, 2, 2)
        shares = 100 * result.rose / max(result.rose.sum(), 1)
        angles, colours = np.arange(SECTORS) * 2 * np.pi / SECTORS, colormaps["viridis"]
        for index, (low, high) in enumerate(pairwise(SPEED_EDGES_MS)):
            label = f"{low} to {high} m/s" if np.isfinite(high) else f"over {low} m/s"
            below, colour = shares[:, :index].sum(axis=1), colours(index / (shares.shape[1] - 1))
            rose.bar(angles, shares[:, index], 0.9 * angles[1], below, label=label, color=colour)
        rose.set(theta_offset=np.pi / 2, theta_direction=-1, xticks=angles[::4], xticklabels=list("NESW"))
        rose.yaxis.set_major_locator(MaxNLocator(3))
        hub = f"% of hours at the hub of {result.turbines['turbine_id'][0]}"
        rose.set_title(literal(hub) if result.rose.any() else "The weather has no directions", fontsize=10)
        rose.legend(loc="center left", bbox_to_anchor=(1.12, 0.5), fontsize=9)
        years.bar(result.by_year["year"].cast(pl.String), result.by_year["energy_mwh"])
        years.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        for name, style in (("p50", "-"), ("p90", "--")):
            total_mwh = float(result.turbines[f"{name}_mwh"].sum())
            years.axhline(total_mwh, color="black", linestyle=style, label=name.upper())
        years.set_title("Net energy in each whole year, MWh", fontsize=10)
        years.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return path
