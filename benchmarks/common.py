"""What the benchmarks share: their options, scratch homes, and the verdict on a target."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from vkpipeline.creation import create_home
from vkpipeline.home import Home
from vkpipeline.report import table_text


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
        create_home(home, start, {"sources": {key: str(value) for key, value in sources.items()}, **sections})
        yield home


def verdict(target: str, met: bool | Any) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def show(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    print(f"\n{title}\n\n{table_text(pl.DataFrame(rows, infer_schema_length=None))}", flush=True)
