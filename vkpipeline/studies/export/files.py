"""Write the energy table as CSV, an Excel workbook, Parquet or NetCDF."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.progress import log, progress_bar
from vkpipeline.common.times import HOUR
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.tabular import csv_text
from vkpipeline.studies.export.table import METERED, PRICED, Question, energy_pieces, group_names, local_time
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.snapshot import open_with_current_tables
from vkpipeline.warehouse.provenance import Provenance
from vkpipeline.warehouse.schema import within

# The unit of each numeric column; "1" is a dimensionless share.
UNITS = {
    "energy_mwh": "MWh",
    "capacity_mw": "MW",
    "capacity_factor": "1",
    "full_load_hours": "h",
    "hours": "h",
    "hours_missing": "h",
    "value_eur": "EUR",
    "capture_price_eur_mwh": "EUR/MWh",
    "negative_price_mwh": "MWh",
    "unpriced_mwh": "MWh",
    "curtailed_mwh": "MWh",
    "metered_mwh": "MWh",
    "metered_share": "1",
}


@dataclass(frozen=True)
class Export:
    """The content of one exported file: a table of energy by period and group of turbines, and notes on it.

    `question` defines the periods and groups, `connection` is the open database, and `t` translates the
    texts.
    """

    connection: Connection
    settings: Settings
    question: Question
    t: Language

    def pieces(self) -> Iterator[pl.DataFrame]:
        """Yield the table of energy by period and group in chunks, without the columns that do not apply.

        The price columns are dropped if no prices are stored, and `curtailed_mwh` unless the table is for the
        whole region. Synthetic (demo) data gets a column `synthetic`.
        """
        unused = [] if self.connection.execute("FROM prices LIMIT 1").fetchall() else [*PRICED]
        unused += [] if self.connection.execute("FROM turbine_performance LIMIT 1").fetchall() else METERED
        unused += ["curtailed_mwh"] * (self.question.by != "region")
        labels = {"name": pl.lit(self._area)} if self.question.by == "region" else {}
        labels |= {"synthetic": pl.lit(True)} if self.settings.synthetic else {}
        for piece in energy_pieces(self.connection, self.question):
            yield piece.drop(unused).with_columns(**labels)

    def estimated_hours(self) -> int:
        """Return how many hours of the requested window have an estimate."""
        return self._count_hours("region_power")

    def about(self) -> dict[str, str]:
        """Return the notes that go with the figures, by label: area, period, method, error, credits."""
        t, question = self.t, self.question
        source = Provenance.read(self.connection, self.settings, question.window)
        ends = pl.DataFrame({"hour": [question.window.start, question.window.end - HOUR]})
        first, last = ends.select(local_time("hour", question.zone).dt.date()).to_series()
        errors = (
            f"{t.name('error_of', row['subject'])} ±{t.number(row['month_error_pct'])} %"
            f" ({t.name('basis', row['basis'])})"
            for row in source.errors
        )
        hours, outdated = len(question.window), self._count_hours("outdated_hours")
        about = {
            t("about_area"): self._area,
            t("period"): f"{t.days(first, last)} ({question.zone})",
            t("about_rows"): f"{t(f'level_{question.by}')}, {t(f'per_{question.per}')}",
            t("hours"): t("about_hours", count=t.number(self.estimated_hours()), total=t.number(hours)),
            t("about_method"): f"{t('estimates_title')} {source.method(t)}",
            t("about_calibration"): source.calibration(t),
            t("about_error"): f"{t('month_error')}: {'; '.join(errors)}.",
            t("about_curtailment"): source.curtailment(t),
            t("about_credits"): "\n".join(map(t.credit, source.credits)),
            t("about_program"): f"vkpipeline {version('vkpipeline')}",
        }
        warnings = [f"{t('synthetic_title')} {t('synthetic')}"] * self.settings.synthetic
        warnings += [t("outdated_title", count=t.number(outdated))] * bool(outdated)
        return ({t("about_warning"): " ".join(warnings)} if warnings else {}) | about

    @property
    def _area(self) -> str:
        """The display name of the area that the home covers."""
        sources = self.settings.sources
        return self.settings.web.area or (
            self.t("subject_region") if sources.turbines else self.t.region(sources.region)
        )

    def _count_hours(self, table: str) -> int:
        sql = f"SELECT count(*) FROM {table} WHERE {within('hour', [self.question.window])}"
        return self.connection.execute(sql).fetchall()[0][0]


def export_file(home: Home, question: Question, path: Path, locale: str = "en") -> None:
    """Write energy by period and group of turbines, as `question` defines them, to the file `path`.

    The suffix selects CSV, Excel, Parquet or NetCDF, and `locale` is "en" or "de". Reads the published
    database of `home`, and writes atomically. Raises InputError if no requested hour has an estimate.
    """
    ending = path.suffix.lower()
    if ending not in _WRITERS or path.is_dir():
        *others, last = _WRITERS
        raise InputError(f"-o: {path} must be a file that ends in {', '.join(others)} or {last}.")
    with open_with_current_tables(home) as connection:
        export = Export(connection, home.settings, question, Language(locale))
        hours, estimated = len(question.window), export.estimated_hours()
        if not estimated:
            raise InputError(
                f"No hour from {question.window} has an estimate. `vkpipeline status` shows which do, and "
                "`vkpipeline backfill --from DATE --to DATE` computes more."
            )
        if estimated < hours:
            log.warning(
                "%s of the %s hours have no estimate. See hours_missing; a period with none has no row.",
                *(f"{hours - estimated:,}", f"{hours:,}"),
            )
        if question.by != "region" and group_names(connection, question)["key"].to_list() == ["unknown"]:
            log.warning("No turbine has a %s, so all share the row 'unknown'.", question.by)
        with replacing(path) as scratch:
            _WRITERS[ending](export, scratch)
    log.info("Wrote %s.", path)


def csv_parts(pieces: Iterable[pl.DataFrame], locale: str) -> Iterator[bytes]:
    """Yield each chunk of a table as CSV bytes, with the header once. `locale` "de" suits German Excel."""
    for index, piece in enumerate(pieces):
        yield csv_text(piece, header=not index, german=locale == "de").encode()


def _with_progress(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the export's chunks while showing a progress bar."""
    done = export.question.window.start
    with progress_bar("Exporting", len(export.question.window)) as advance:
        for piece in export.pieces():
            yield piece
            if len(piece):
                advance((piece["end_utc"][-1] - done) / HOUR)
                done = piece["end_utc"][-1]


def _write_csv(export: Export, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(csv_parts(_with_progress(export), export.t.code))


def _write_workbook(export: Export, path: Path) -> None:
    from vkpipeline.studies.export.workbook import workbook_bytes

    path.write_bytes(workbook_bytes(_with_progress(export), export.question, export.about(), UNITS, export.t))


def _write_parquet(export: Export, path: Path) -> None:
    import pyarrow.parquet as pq

    about = export.about()
    tables = (
        piece.with_columns(pl.col("^.*_utc$").dt.replace_time_zone("UTC")).to_arrow()
        for piece in _with_progress(export)
    )
    first = next(tables)
    with path.open("wb") as file, pq.ParquetWriter(file, first.schema.with_metadata(about)) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_netcdf(export: Export, path: Path) -> None:
    """Write the export's energy table as NetCDF, with each numeric column as an array of periods x groups.

    A group of turbines that has no row in a period is NaN there.
    """
    import netCDF4
    import numpy as np

    groups = group_names(export.connection, export.question)
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(export.about())
        file.createDimension("period", None)
        file.createDimension("key", len(groups))
        for name, axis in (("period", "period"), ("key", "key"), ("name", "key")):
            file.createVariable(name, str, axis)
        for name in ("start_utc", "end_utc"):
            file.createVariable(name, "i8", "period").units = "seconds since 1970-01-01"
        for name in ("key", "name"):
            file[name][:] = groups[name].to_numpy()
        for piece in filter(len, _with_progress(export)):
            periods = piece.unique("period", maintain_order=True)
            rows = slice(len(file.dimensions["period"]), len(file.dimensions["period"]) + len(periods))
            file["period"][rows] = periods["period"].to_numpy()
            for name in ("start_utc", "end_utc"):
                file[name][rows] = periods[name].dt.epoch("s").to_numpy()
            cells = (
                piece["period"].rle_id().to_numpy(),
                piece["key"].cast(pl.Enum(groups["key"])).to_physical().to_numpy(),
            )
            for name in (name for name in UNITS if name in piece):
                if name not in file.variables:
                    chunks = (min(len(periods), 128), len(groups))
                    variable = file.createVariable(
                        name, "f8", ("period", "key"), "zlib", fill_value=np.nan, chunksizes=chunks
                    )
                    variable.setncatts({"units": UNITS[name], "long_name": export.t(f"column_{name}")})
                values = np.full((len(periods), len(groups)), np.nan)
                values[cells] = piece[name].to_numpy()
                file[name][rows] = values


_WRITERS = {".csv": _write_csv, ".xlsx": _write_workbook, ".parquet": _write_parquet, ".nc": _write_netcdf}
