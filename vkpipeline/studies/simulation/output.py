"""Run a simulation, and write its rows to a file or a folder. A run that was stopped goes on where it was.

For a file, each chunk's sums are kept in a hidden folder beside it until the file is whole. In a folder, each
chunk is a Parquet file that the worker writes itself.
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import polars as pl

from vkpipeline.common.atomic import replacing, write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import EPOCH, HOUR, Window
from vkpipeline.pipeline.engine.run import chunks_of, run_fleet
from vkpipeline.pipeline.engine.sums import PeriodSums, StepSums
from vkpipeline.settings.cluster import ClusterSettings
from vkpipeline.studies.export.formats import check_format, in_utc, write_file
from vkpipeline.studies.export.layout import Content, Layout
from vkpipeline.studies.simulation.setup import FILES, JSON_NOTES, Simulation
from vkpipeline.studies.simulation.table import Tabulation, Total
from vkpipeline.warehouse.due.methods import fingerprint

# The keys in a part's Parquet metadata of the run that wrote it, and of its hourly totals.
_RUN, _TOTAL = "vkpipeline run", "vkpipeline total"


def is_folder(output: Path) -> bool:
    """Return True if `output` names a folder: one that exists, or a name without a suffix."""
    return output.is_dir() or not output.suffix


def beside(output: Path, ending: str) -> Path:
    """Return the path of the file with `ending` that goes with `output`."""
    output = output.resolve() if is_folder(output) else output
    return output.with_name((output.name if is_folder(output) else output.stem) + ending)


def check_output(output: Path, per: str, inputs: Sequence[Path]) -> None:
    """Raise InputError unless `output` can take rows of the period `per` without harm to `inputs`."""
    if not is_folder(output):
        check_format(output)
    elif per != "hour" or output.is_file():
        raise InputError(
            f"-o: a folder such as {output} takes only --per hour. Name a .csv, .xlsx, .parquet or .nc file."
        )
    written = [path.resolve() for path in (output, beside(output, ".png"), beside(output, ".about.json"))]
    for path in inputs:
        if any(own.is_relative_to(path.resolve()) for own in written):
            raise InputError(
                f"-o: {output} would be written over or among the input {path}. Choose another name."
            )


def simulated_rows(simulation: Simulation) -> pl.DataFrame:
    """Run `simulation` on this machine, and return all its rows."""
    layout, tally = Tabulation.of(simulation)
    results = [
        *filter(
            None,
            run_fleet([tally], simulation.weather, simulation.question.window, "Simulating", layout.reduced),
        )
    ]
    _joined(simulation, [total for _, total in results])
    return pl.concat(layout.pieces(sums for sums, _ in results))


def write_simulation(simulation: Simulation, output: Path, cluster: ClusterSettings, t: Language) -> Total:
    """Run `simulation`, write its rows to the file or folder `output`, and return its hourly total.

    Formats that have no place for notes get them in a JSON file beside `output`.
    """
    layout, tally = Tabulation.of(simulation)
    chunks = chunks_of(simulation.question.window, simulation.weather, [tally])
    run = fingerprint([{label: text for label, text in simulation.about.items() if label != FILES}, chunks])
    if is_folder(output):
        store: _Parts | _Checkpoints = _Parts(output.absolute(), layout, simulation.about, run, chunks)
    else:
        store = _Checkpoints(output.with_name(f".{output.name}.unfinished"), run, chunks)
    totals = store.open()
    if totals:
        log.info("An earlier run has finished %s of the %s chunks. They are kept.", len(totals), len(chunks))
    due = [chunk for chunk in chunks if chunk not in totals]
    finish = store.write if isinstance(store, _Parts) else layout.reduced
    results = run_fleet([tally], simulation.weather, due, "Simulating", finish, cluster)
    for chunk, result in zip(due, results, strict=True):
        if result:
            totals[chunk] = store.accept(chunk, result)
    try:
        total = _joined(simulation, [totals[chunk] for chunk in sorted(totals)])
    except InputError:
        store.close()
        raise
    if isinstance(store, _Checkpoints):
        pieces = layout.pieces(store.read(sorted(totals)))
        write_file(
            Content(Layout.of_energy(simulation.question, t), pieces, layout.groups, simulation.about, t),
            output,
        )
    store.close()
    if is_folder(output) or output.suffix.lower() == ".csv":
        notes = {
            label: json.loads(text) if label in JSON_NOTES else text
            for label, text in simulation.about.items()
        }
        write_text(beside(output, ".about.json"), json.dumps(notes, indent=1, ensure_ascii=False) + "\n")
    log.info("Wrote %s.", output)
    return total


def _joined(simulation: Simulation, totals: list[Total]) -> Total:
    """Join the chunks' `totals`. Warns of the hours without weather, and raises if no hour has any."""
    window = simulation.question.window
    if not totals:
        raise InputError(f"There is no weather from {window}. Choose a period that its source covers.")
    whole = Total(*map(np.concatenate, zip(*totals, strict=True)))
    total = Total(*(values[whole.capacity_kw > 0] for values in whole))
    if missing := len(window) - len(total.hours):
        log.warning(
            "%s of the %s hours have no weather. See hours_missing; a period with none has no row.",
            *(f"{missing:,}", f"{len(window):,}"),
        )
    return total


@dataclass(frozen=True)
class _Checkpoints:
    """The sums of the finished `chunks` of one `run`, kept in `folder` until the output is written."""

    folder: Path
    run: str
    chunks: list[Window]

    def open(self) -> dict[Window, Total]:
        """Return the totals of the chunks that are finished, and delete what other runs have left."""
        self.folder.mkdir(parents=True, exist_ok=True)
        ours = {self._path(chunk): chunk for chunk in self.chunks}
        totals = {}
        if any(not path.name.startswith(self.run) for path in self.folder.glob("[!.]*.npz")):
            log.warning(
                "An unfinished run had other options or inputs, so this one starts anew. Without "
                "--fleet-of, the fleet's day moves with the date."
            )
        for path in sorted(self.folder.iterdir()):
            try:
                with np.load(path) as arrays:
                    totals[ours[path]] = Total(*(arrays[f"total_{name}"] for name in Total._fields))
            except (KeyError, OSError, ValueError, EOFError, BadZipFile):
                path.unlink()
        return totals

    def accept(self, chunk: Window, result: tuple[PeriodSums, Total]) -> Total:
        sums, total = result
        with replacing(self._path(chunk)) as scratch:
            np.savez(
                scratch, **sums._asdict(), **{f"total_{name}": own for name, own in total._asdict().items()}
            )
        return total

    def read(self, chunks: list[Window]) -> Iterator[PeriodSums]:
        for chunk in track(chunks, "Writing"):
            with np.load(self._path(chunk)) as arrays:
                yield PeriodSums(*(arrays[name] for name in PeriodSums._fields))

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, chunk: Window) -> Path:
        return self.folder / f"{self.run}-{chunk.start:%Y%m%dT%H}.npz"


@dataclass(frozen=True)
class _Parts:
    """The Parquet files of one `run` in `folder`: one for each chunk with weather, with notes `about`."""

    folder: Path
    layout: Tabulation
    about: dict[str, str]
    run: str
    chunks: list[Window]

    def open(self) -> dict[Window, Total]:
        """Return the totals of the finished chunks. Raises InputError if the folder has other files."""
        self.folder.mkdir(parents=True, exist_ok=True)
        ours, totals = {self._path(chunk): chunk for chunk in self.chunks}, {}
        for path in sorted(self.folder.glob("[!.]*")):
            try:
                notes = _parquet_notes(path)
            except (OSError, pl.exceptions.PolarsError):
                # A part that a crash has cut short is written again.
                if path in ours:
                    continue
                notes = {}
            if notes.get(_RUN) != self.run or path not in ours:
                raise InputError(
                    f"-o: {self.folder} {self._holds(path, notes)} Empty it, or name another folder."
                )
            totals[ours[path]] = Total(*map(np.array, json.loads(notes[_TOTAL])))
        return totals

    def write(self, sums: StepSums) -> Total:
        """Write the rows of one chunk. This runs on the worker."""
        if not self.folder.is_dir():
            raise InputError(
                f"A worker has no folder {self.folder}. Give all workers the output at the same path."
            )
        by_period, total = self.layout.reduced(sums)
        first = EPOCH + int(total.hours[0]) * HOUR
        notes = self.about | {_RUN: self.run, _TOTAL: json.dumps([values.tolist() for values in total])}
        with (
            replacing(self._path(next(one for one in self.chunks if first < one.end))) as scratch,
            scratch.open("wb") as file,
        ):
            in_utc(self.layout.rows(by_period)).write_parquet(file, metadata=notes)
        return total

    def accept(self, chunk: Window, total: Total) -> Total:
        if not self._path(chunk).exists():
            raise InputError(
                f"The workers' {self.folder} is not this machine's. Share the folder between them."
            )
        return total

    def close(self) -> None:
        """Delete the half-written files of lost workers."""
        for path in self.folder.glob(".part-*"):
            path.unlink(missing_ok=True)

    def _path(self, chunk: Window) -> Path:
        return self.folder / f"part-{chunk.start:%Y%m%dT%H}.parquet"

    def _holds(self, path: Path, notes: dict[str, str]) -> str:
        """Return the end of a sentence on the foreign file `path`, whose Parquet metadata is `notes`."""
        if _RUN not in notes:
            return f"holds other files, such as {path.name}."
        day = json.loads(notes["Settings"])["fleet_of"]
        differing = [
            label for label, text in self.about.items() if notes.get(label) != text and label != FILES
        ]
        return (
            f"holds another simulation, which differs in: {', '.join(differing)}. To go on with that one, "
            f"give the same options and --fleet-of {day}."
        )


def _parquet_notes(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return pl.read_parquet_metadata(file)
