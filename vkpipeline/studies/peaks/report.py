"""Run `peaks` on a home, and write its table and its report."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from vkpipeline.common.cap import Cap
from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.levels import Level
from vkpipeline.common.progress import log
from vkpipeline.common.report import write_report
from vkpipeline.common.times import Window
from vkpipeline.pipeline.estimate.group_minutes import GroupMinutes
from vkpipeline.sources.files.tabular import write_csv
from vkpipeline.studies.peaks.figures import CLASSES, Peaks
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.provenance import NO_HOURS, Provenance

# The report lists and plots this many groups, those with the highest peaks.
LISTED, PLOTTED = 30, 4
SIMULATED = (
    "The minutes are simulated: their statistics are meant to be realistic, but they are not what "
    "happened, and another seed gives other extremes. Checked against measurements: the hourly energy, the "
    "wind's variation within the hour at single masts, and the hourly ramps of one wind farm on ERA5. Not "
    "checked: ramps of power within 1 and 15 minutes, peaks, and how alike neighbouring turbines and farms "
    "vary. Faults, stops on order and fronts that cross an area within the hour are missing."
)


def run_peaks(
    warehouse: Warehouse,
    window: Window,
    output: Path,
    by: Level,
    group: str | None,
    cap: Cap | None,
    seed: int | None,
) -> pl.DataFrame:
    """Write each group's peak, ramps and energy above `cap` to the CSV `output`, with a report beside it.

    Returns the rows with the highest peaks, for printing.
    """
    if output.suffix.lower() in (".html", ".xlsx", ".parquet", ".nc") or output.is_dir():
        raise InputError(f"-o: {output} must be a .csv file. The report goes beside it.")
    minutes = GroupMinutes.load(warehouse, window, by, group, seed)
    peaks = Peaks(minutes.groups, minutes.capacity_kw(window), cap)
    for day in minutes.days(window):
        peaks.add(day)
    rows, synthetic = peaks.table(), warehouse.settings.synthetic
    if idle := len(minutes.groups) - len(rows):
        log.info("Groups that do not operate in this period have no row: %s.", f"{idle:,}")
    if (missing := len(window) - rows.select(pl.max("hours")).item()) > 0:
        log.warning(
            "%s of the %s hours have no weather or no operating turbine.", f"{missing:,}", f"{len(window):,}"
        )
    write_csv(rows.with_columns(synthetic=True) if synthetic else rows, output)
    highest = rows.sort("peak_mw", "key", descending=[True, False]).head(LISTED)
    shown = highest.select(
        "name", *[name for name in rows.columns if name.endswith(("_mw", "_mwh")) and rows[name].count()]
    )
    if output.is_file() and not output.absolute().is_relative_to("/dev"):
        with TemporaryDirectory() as folder:
            _draw(picture := Path(folder) / "peaks.png", peaks, highest["key"].head(PLOTTED))
            sections: dict[str, list] = {
                f"The highest peaks: {len(shown):,} of {len(rows):,} groups": [shown, _terms(cap)],
                "Duration curves and worst days": [picture],
                "Method and limits": [SIMULATED, *_method(minutes)],
            }
            write_report(
                report := output.with_suffix(".html"),
                f"{'SYNTHETIC DATA. ' * synthetic}Peaks from {window}",
                sections,
            )
        log.info("Wrote %s. The report is %s", output, report)
    return shown


def _terms(cap: Cap | None) -> str:
    terms = "A peak is a minute's mean. A ramp is the largest change between two minutes that far apart."
    if not cap:
        return f"{terms} The worst day is that of the peak. Give --cap to size a battery."
    return (
        f"{terms} The worst day has the most energy above the cap. The battery has no losses, charges with "
        "up to battery_mw, and empties as fast as there is room below the cap. `vkpipeline storage --group "
        "NAME --cap` adds losses and a limit on discharging."
    )


def _method(minutes: GroupMinutes) -> list[str]:
    """Return the report's sentences on the method, the calibration and the credits."""
    t, warehouse = Language("en"), minutes.warehouse
    with warehouse.locked_connection() as connection:
        source = Provenance.read(connection, warehouse.settings, NO_HOURS)
    added = (
        "Random swings of one to six hours are added, as that weather lacks them. Each day keeps its energy."
    )
    reconciled = "Hours with a measured generation are corrected with it."
    notes = [source.method(t), *[added] * bool(minutes.swing_weight), source.calibration(t)]
    notes += [reconciled] * warehouse.settings.generation.reconcile
    return [" ".join(notes), *(f"{t.credit(row)}." for row in source.credits)]


def _draw(path: Path, peaks: Peaks, keys: pl.Series) -> None:
    """Plot the duration curve and the worst day of each of the groups `keys`."""
    from vkpipeline.common.plots import COLOURS, figure, literal

    with figure(path, 10, 2.8 * len(keys)) as drawing:
        for (duration, day), key in zip(
            drawing.subplots(len(keys), 2, sharey="row", squeeze=False), keys, strict=True
        ):
            row = peaks.groups["key"].to_list().index(key)
            counts, levels_mw = (
                peaks.minutes_in_class[row],
                np.arange(CLASSES) / CLASSES * peaks.capacity_kw[row] / 1000,
            )
            hours = counts[::-1].cumsum()[::-1] / 60
            duration.plot(hours[hours > 0], levels_mw[hours > 0])
            duration.set(
                title=literal(peaks.groups["name"][row][:60]),
                xlabel="Hours with at least this power",
                ylabel="MW",
            )
            duration.set_ylim(0, 1.03 * peaks.capacity_kw[row] / 1000)
            times = peaks.worst_day[row] + np.arange(peaks.worst_day_kw.shape[1]).astype("timedelta64[m]")
            day.plot(times, peaks.worst_day_kw[row] / 1000, linewidth=0.8)
            day.set(title=f"The worst day: {times[0].astype('datetime64[D]')}", xlabel="UTC")
            for axes in (duration, day) if peaks.cap_kw is not None else ():
                assert peaks.cap_kw is not None
                axes.axhline(peaks.cap_kw[row] / 1000, color=COLOURS[1], linestyle="--", label="Cap")
            if peaks.cap_kw is not None:
                duration.legend(loc="upper right")
