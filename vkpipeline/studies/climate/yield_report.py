"""Write a site's long-term yield as a one-page HTML report."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from vkpipeline.common.language import Language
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


def turbine_table(result: SiteYield, t: Language) -> pl.DataFrame:
    """Return a display table of P50, P90, full-load hours and mean hub wind for the first 12 turbines."""
    titles = {
        "turbine_id": t("turbine"),
        "p50_mwh": f"P50, {t('mwh_a_year')}",
        "p90_mwh": f"P90, {t('mwh_a_year')}",
        "full_load_hours": t("full_load_hours"),
        "mean_speed_ms": f"{t('hub_wind')}, m/s",
    }
    return result.turbines.head(LISTED).select(*titles).rename(titles)


def loss_table(result: SiteYield, t: Language) -> pl.DataFrame:
    """Return a table of the turbines' total gross energy, each loss, P50 and P90, in MWh and % of gross."""
    total = result.turbines.drop("turbine_id").sum().row(0, named=True)
    steps = {
        t("yield_gross"): total["gross_mwh"],
        **{t(f"loss_{name}"): 0 - total[f"{name}_loss_mwh"] for name in LOSSES},
        f"{t('yield_net')}, P50": total["p50_mwh"],
        f"{t('yield_net')}, P90": total["p90_mwh"],
    }
    share = pl.col(t("mwh_a_year")) / (total["gross_mwh"] or 1)
    table = pl.DataFrame({t("all_turbines"): list(steps), t("mwh_a_year"): list(steps.values())})
    return table.with_columns((100 * share).round(1).alias(t("of_gross")))


def write_yield_report(
    path: Path, result: SiteYield, notes: Sequence[str], t: Language, synthetic: bool
) -> None:
    """Write the yield report to `path`. `notes` are sentences on the weather, calibration and credits."""
    count, label = len(result.turbines), f"{t('synthetic_title').upper()} " * synthetic
    more = [t("yield_all_listed", count=t.number(count))] * (count > LISTED)
    site = "measured" if result.turbines["measured_years"].sum() > 0 else "unmeasured"
    uncertainty = t(
        "yield_uncertainty",
        life=LIFE_YEARS,
        spread=t.number(100 * result.spread),
        site_spread=t.number(100 * result.site_spread, 1),
        site=t(f"site_{site}"),
        year_spread=t.number(100 * result.year_spread),
        source=t("spread_measured" if len(result.by_year) >= YEARS_FOR_SPREAD else "spread_assumed"),
        ageing=t(f"ageing_{site}"),
    )
    title = t("yield_title", count=t.number(count)) if count > 1 else t("yield_title_one")
    with TemporaryDirectory() as folder:
        sections: dict[str, list[Part]] = {
            t("yield"): [result.basis(t), turbine_table(result, t), *more],
            t("losses"): [loss_table(result, t)],
            t("wind"): [_plot(Path(folder, "wind.png"), result, t)],
            t("yield_trust"): [uncertainty, " ".join(notes)],
        }
        write_report(path, label + title, sections, t.code)


def _plot(path: Path, result: SiteYield, t: Language) -> Path:
    """Plot the wind rose and the net energy of each whole year. Save to `path` and return it."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    from vkpipeline.common.plots import figure, literal

    with figure(path, 10, 3.2) as drawing:
        rose, years = drawing.add_subplot(1, 2, 1, projection="polar"), drawing.add_subplot(1, 2, 2)
        shares = 100 * result.rose / max(result.rose.sum(), 1)
        angles, colours = np.arange(SECTORS) * 2 * np.pi / SECTORS, colormaps["viridis"]
        for index, (low, high) in enumerate(pairwise(SPEED_EDGES_MS)):
            label = f"{t('span', first=low, last=high) if np.isfinite(high) else t('over', value=low)} m/s"
            below, colour = shares[:, :index].sum(axis=1), colours(index / (shares.shape[1] - 1))
            rose.bar(angles, shares[:, index], 0.9 * angles[1], below, label=label, color=colour)
        rose.set(
            theta_offset=np.pi / 2,
            theta_direction=-1,
            xticks=angles[::4],
            xticklabels=t("js_compass").split(),
        )
        rose.yaxis.set_major_locator(MaxNLocator(3))
        hub = t("rose_title", turbine=result.turbines["turbine_id"][0])
        rose.set_title(literal(hub) if result.rose.any() else t("no_directions"), fontsize=10)
        rose.legend(loc="center left", bbox_to_anchor=(1.12, 0.5), fontsize=9)
        years.bar(result.by_year["year"].cast(pl.String), result.by_year["energy_mwh"])
        years.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        for name, style in (("p50", "-"), ("p90", "--")):
            total_mwh = float(result.turbines[f"{name}_mwh"].sum())
            years.axhline(total_mwh, color="black", linestyle=style, label=name.upper())
        years.set_title(t("yield_years"), fontsize=10)
        years.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return path
