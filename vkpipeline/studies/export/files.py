"""Export a home's stored energy by period and group, with notes on its method and its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.progress import log, progress_bar
from vkpipeline.common.times import HOUR, floor_hour, utc_now
from vkpipeline.pipeline.groups import Groups
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.studies.export.formats import check_format, write_file
from vkpipeline.studies.export.layout import Content, Layout
from vkpipeline.studies.export.table import METERED, PRICED, Question, energy_pieces, groups_asked, local_time
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.snapshot import open_with_current_tables
from vkpipeline.warehouse.provenance import Provenance, area_name
from vkpipeline.warehouse.schema import within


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
        unused += ["curtailed_mwh"] * (not self.question.is_whole_area)
        labels = {"name": pl.lit(self._area)} if self.question.is_whole_area else {}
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
            f" ({source.basis(row, t)})"
            for row in source.errors
        )
        hours, outdated = len(question.window), self._count_hours("outdated_hours")
        about = {
            t("about_area"): f"{question.group.name}, {self._area}" if question.group else self._area,
            t("period"): f"{t.days(first, last)} ({question.zone})",
            t("about_rows"): question.rows_text(t),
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
        return area_name(self.settings, self.t)

    def _count_hours(self, table: str) -> int:
        sql = f"SELECT count(*) FROM {table} WHERE {within('hour', [self.question.window])}"
        return self.connection.execute(sql).fetchall()[0][0]


def export_file(
    home: Home, question: Question, path: Path, locale: str = "en", group: str | None = None
) -> None:
    """Write energy by period and group of turbines, as `question` defines them, to the file `path`.

    The suffix selects CSV, Excel, Parquet or NetCDF, and `locale` is "en" or "de". `group` is the name or
    file of the only turbines to count. Reads the published database of `home`, and writes atomically. Raises
    InputError if no requested hour has an estimate.
    """
    check_format(path)
    with open_with_current_tables(home) as connection:
        if connection.execute("FROM turbines LIMIT 1").fetchall():
            groups = Groups.of_home(home, connection)
            chosen = groups.choose(group, question.by)
            question = replace(question, group=chosen, members=groups.members(question.by, chosen))
        export = Export(connection, home.settings, question, Language(locale))
        hours, estimated = len(question.window), export.estimated_hours()
        if not estimated and question.window.start >= floor_hour(utc_now()):
            raise InputError(
                f"{question.window} is still to come, so it has no estimates. For its forecast, use "
                "`vkpipeline forecast --day DATE -o FILE`."
            )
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
        names = groups_asked(connection, question)
        write_file(
            Content(
                Layout.of_energy(question, export.t), _with_progress(export), names, export.about(), export.t
            ),
            path,
        )
    log.info("Wrote %s.", path)


def _with_progress(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the export's chunks while showing a progress bar."""
    done = export.question.window.start
    with progress_bar("Exporting", len(export.question.window)) as advance:
        for piece in export.pieces():
            yield piece
            if len(piece):
                advance((piece["end_utc"][-1] - done) / HOUR)
                done = piece["end_utc"][-1]
