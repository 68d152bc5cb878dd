"""What the benchmarks share: their options, scratch homes, and the verdict on a target."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, NamedTuple

import polars as pl

from vkpipeline.common.report import table_text
from vkpipeline.orchestration.creation import create_home
from vkpipeline.settings.home import Home
from vkpipeline.settings.method import new_method

_STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_maxrss / 1024, used.ru_utime + used.ru_stime)
"""


def options(description: str | None, parts: Sequence[str] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=lambda text: Path(text).resolve(),
        default="../shared/data",
        help="the folder of measured data (default: %(default)s)",
    )
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="run these parts alone")
    return parser


@contextmanager
def scratch_home(start: str, sources: Mapping[str, Any], **sections: Any) -> Iterator[Home]:
    with TemporaryDirectory() as folder:
        home = Home(Path(folder, "home"))
        create_home(
            home,
            start,
            {
                "sources": {key: str(value) for key, value in sources.items()},
                "method": new_method(),
                **sections,
            },
        )
        yield home


def command(home: Home | None, *arguments: object) -> list[str]:
    named = ["--home", str(home.root)] if home else []
    return [sys.executable, "-m", "vkpipeline", *named, *map(str, arguments)]


class Cost(NamedTuple):
    seconds: float
    memory_mb: float
    processor_s: float = 0


def timed(arguments: Sequence[str]) -> Cost:
    """Wall time, peak memory and processor time of a command, which has to succeed."""
    # A child's peak starts at its parent's size, so a small process starts the command and reports on it.
    with TemporaryFile() as output:
        done = subprocess.run(
            [sys.executable, "-c", _STOPWATCH, *arguments], stdout=subprocess.PIPE, stderr=output
        )
        if done.returncode:
            output.seek(0)
            raise RuntimeError(f"{' '.join(arguments)} failed:\n{output.read().decode()}")
    return Cost(*map(float, done.stdout.split()))


def best_times_s(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The least wall and processor seconds."""
    runs = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        work()
        runs.append((time.perf_counter() - wall, time.process_time() - processor))
    return min(wall for wall, _ in runs), min(processor for _, processor in runs)


def verdict(target: str, met: bool | Any) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def show(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    print(f"\n{title}\n\n{table_text(pl.DataFrame(rows, infer_schema_length=None))}", flush=True)
