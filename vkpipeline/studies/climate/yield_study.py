"""Run the `yield` command: compute a long-term yield from files or a home, and write a CSV and a report."""

from pathlib import Path

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.user_table import Source
from vkpipeline.pipeline.estimate.standalone import read_inputs
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.sites import read_turbines
from vkpipeline.sources.files.tabular import write_csv
from vkpipeline.studies.climate.site_yield import SiteYield, yield_from_files, yield_in_home
from vkpipeline.studies.climate.yield_report import write_yield_report
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.provenance import NO_HOURS, Provenance, reanalysis_notes


def run_yield(
    turbines: Source, output: Path, era5: Path | None, curves: Path | None, years: int | None
) -> tuple[SiteYield, Path | None]:
    """Compute the long-term yield of `turbines`, and write the CSV `output` and HTML reports beside it.

    With `era5`, the weather comes from those reanalysis files, and `curves` may name the user's own power
    curves. Otherwise it comes from the installation's warehouse, limited to the last `years` years if given.
    Returns the result and the English report's path, which is None if `output` is a pipe or a device.
    """
    source = None
    if output.suffix.lower() == ".html":
        raise InputError(f"-o: {output} is the report's name. Name a .csv file; the report goes beside it.")
    if era5:
        if years:
            raise InputError("--years applies only to a home's weather. Leave it out: --era5 uses all years.")
        result = yield_from_files(read_inputs(turbines, era5, curves=curves, with_planned=True))
    else:
        if not Home.locate().settings_file.is_file():
            raise InputError("A yield needs weather. Give --era5 PATH, or name a home with --home.")
        if curves:
            raise InputError("--curves goes with --era5. A home takes its curves from vkpipeline.toml.")
        warehouse = Warehouse(Home.find())
        result = yield_in_home(warehouse, read_turbines(turbines), years)
        with warehouse.locked_connection() as connection:
            source = Provenance.read(connection, warehouse.settings, NO_HOURS)
    write_csv(result.turbines, output)
    if not output.is_file() or output.is_relative_to("/dev"):
        return result, None
    for t, suffix in ((Language("de"), ".de.html"), (Language("en"), ".html")):
        if source:
            notes, credits = [source.method(t), source.calibration(t)], [*map(t.credit, source.credits)]
        else:
            *notes, credits = reanalysis_notes(t)
        notes += [f"{line}." for line in credits]
        synthetic = bool(source and source.settings.synthetic)
        write_yield_report(report := output.with_suffix(suffix), result, notes, t, synthetic)
    return result, report
