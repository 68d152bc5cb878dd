import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.homes import published, run
from vkpipeline.settings.home import Home

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PACKAGES = ("vkpipeline", "assets", "sensors", "dbt_like_sql")


def test_the_demo_runs_from_a_built_wheel_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    files = [
        path for name in PACKAGES for path in (ROOT / name).rglob("*.*") if "__pycache__" not in path.parts
    ]
    names = {path.relative_to(ROOT).as_posix().removeprefix("vkpipeline/") for path in files}
    assert {f"vkpipeline/{name}" for name in names} == {name for name in shipped if ".dist-info" not in name}
    for name in ("assets", "sensors"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('This module belongs to the user.')")

    script = "import vkpipeline.cli as cli; print(cli.__file__); cli.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    home = Home(tmp_path / "vkpipeline-home")
    assert "SYNTHETIC" in run("status", home=home).stdout
    assert published(home, "SELECT DISTINCT model FROM station_forecast").item() == "default"
    for table in ("turbine_power", "power_forecast", "minute_wind", "region_outlook"):
        assert published(home, f"SELECT count(*) FROM {table}").item()
