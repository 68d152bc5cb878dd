"""What to look at first in a simulation: its full-load hours by year, its longest lulls, and a plot."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.report import table_text
from vkpipeline.studies.export.table import local_time
from vkpipeline.studies.simulation.table import Total

# In a lull, the power stays below this share of the capacity in every hour.
LULL_SHARE = 0.1
LULLS_SHOWN = 5
# The plot shows the days around the longest lull, this many on either side.
_DAYS_AROUND = 5


@dataclass(frozen=True)
class Summary:
    """The summary of a simulation. `series` has `hour` (UTC), `power_mw` and `share` of the capacity."""

    series: pl.DataFrame
    zone: str

    @classmethod
    def of(cls, total: Total, zone: str) -> "Summary":
        """Summarise the hourly `total` by the years of `zone`."""
        columns = {"power_mw": total.power_kw / 1000, "share": total.power_kw / total.capacity_kw}
        return cls(
            pl.DataFrame({"hour": total.hours.astype("datetime64[h]").astype("datetime64[us]"), **columns}),
            zone,
        )

    def years(self) -> pl.DataFrame:
        """Return the energy and full-load hours of each year, and its hours with weather."""
        year = local_time("hour", self.zone).dt.year()
        years = self.series.group_by(year=year, maintain_order=True).agg(
            full_load_hours=pl.col("share").sum().round(1),
            energy_gwh=pl.col("power_mw").sum() / 1000,
            capacity_factor=pl.col("share").mean().round(3),
            hours=pl.len(),
        )
        missing = 24 * pl.date("year", 12, 31).dt.ordinal_day().cast(pl.Int64) - pl.col("hours")
        return years.with_columns(hours_missing=missing)

    def lulls(self) -> pl.DataFrame:
        """Return the longest runs of hours below a tenth of the capacity. A gap in the weather ends a run."""
        low = self.series.filter(pl.col("share") < LULL_SHARE)
        runs = low.group_by(run=pl.col("hour").dt.epoch("s") // 3600 - pl.int_range(pl.len())).agg(
            from_utc=pl.col("hour").min(), hours=pl.len(), capacity_factor=pl.col("share").mean().round(3)
        )
        return runs.drop("run").sort("hours", "from_utc", descending=[True, False]).head(LULLS_SHOWN)

    def text(self) -> str:
        """Return the years and the lulls as tables for a terminal."""
        lulls = self.lulls().with_columns(pl.col("from_utc").dt.to_string("%Y-%m-%d %H:%M"))
        below = f"below {100 * LULL_SHARE:g} % of the capacity"
        return f"Full-load hours by year ({self.zone})\n\n{table_text(self.years())}\n\n" + (
            f"The longest lulls, with every hour {below}\n\n{table_text(lulls)}"
            if len(lulls)
            else f"No hour is {below}."
        )

    def draw(self, path: Path, title: str) -> None:
        """Plot the years, the duration curve and the days around the longest lull."""
        from vkpipeline.common.plots import COLOURS, figure

        years, lulls = self.years(), self.lulls()
        with figure(path, 10, 6, title) as drawing:
            axes = drawing.subplot_mosaic([["years", "duration"], ["lull", "lull"]])
            # Under 1 % of a year's hours may be missing.
            is_whole = (years["hours_missing"] < 88).to_numpy()
            for chosen, colour, label in (
                (is_whole, COLOURS[0], None),
                (~is_whole, "#BBBBBB", "Part of a year"),
            ):
                if chosen.any():
                    axes["years"].bar(
                        *years.filter(chosen).select("year", "full_load_hours"), color=colour, label=label
                    )
            axes["years"].set(
                ylabel="Full-load hours", xticks=years["year"].gather_every(-(-len(years) // 8))
            )
            if not is_whole.all():
                axes["years"].legend(loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
            shares = np.linspace(0, 1, 201)
            axes["duration"].plot(
                100 * shares, 100 * np.quantile(self.series["share"].to_numpy(), 1 - shares)
            )
            axes["duration"].set(
                xlabel="Share of the hours (%)", ylabel="Power exceeded (% of capacity)", ylim=(0, 100)
            )
            start, hours = (
                (lulls["from_utc"][0], lulls["hours"][0]) if len(lulls) else (self.series["hour"][0], 0)
            )
            end, around = start + timedelta(hours=hours), timedelta(days=_DAYS_AROUND)
            near = self.series.filter(pl.col("hour").is_between(start - around, end + around)).upsample(
                "hour", every="1h"
            )
            axes["lull"].plot(near["hour"].to_numpy(), 100 * near["share"].to_numpy())
            axes["lull"].axvspan(start, end, color=COLOURS[1], alpha=0.15)
            name = f"The longest lull: {hours:,} hours" if hours else "The first days"
            axes["lull"].set(title=name, xlabel="UTC", ylabel="Power (% of capacity)", ylim=(0, 100))
