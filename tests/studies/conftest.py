import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from tests.homes import hours
from vkpipeline.cli import build_app
from vkpipeline.settings.home import HOME_VARIABLE


@pytest.fixture
def wind(tmp_path, monkeypatch):
    """Twelve synthetic hours in wind.csv, in a working folder that has no home."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(HOME_VARIABLE, str(tmp_path / "home"))
    speed_ms = (6 + 3 * np.sin(np.arange(12) / 2)).round(1)
    rows = pl.DataFrame({"time": hours(0, 12).hours(), "speed_ms": speed_ms, "gust_ms": 1.6 * speed_ms})
    rows.write_csv("wind.csv")
    return rows


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process. Returns the table that it printed, as {figure: {input: value}}."""
    app = build_app()

    def invoke(line):
        done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in done.stdout.splitlines()]
        return {
            name: dict(zip(rows[0][1:], (float(c.replace(",", "") or "nan") for c in cells), strict=True))
            for name, *cells in rows[2:]
        }

    return invoke
