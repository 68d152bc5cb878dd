import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def installing(monkeypatch, fails, dev=False):
    """The commands that install.py runs, if those with one of the words in `fails` fail."""
    script, commands = runpy.run_path(str(ROOT / "install.py")), []

    def run(command, **options):
        commands.append(" ".join(command))
        return subprocess.CompletedProcess(command, any(word in commands[-1] for word in fails))

    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr("shutil.which", lambda name, path=None: name)
    monkeypatch.setattr(sys, "platform", "linux")
    script["install"](dev)
    return commands


def test_the_plain_package_comes_through_uv_after_torchs_cpu_build(monkeypatch):
    *_, torch, package = installing(monkeypatch, ["importlib", "+cpu"])
    assert "--torch-backend cpu" in torch
    assert package.startswith("uv pip install") and package.endswith("--editable .")


def test_it_falls_back_to_the_usual_torch_and_to_pip(monkeypatch, capsys):
    package = installing(monkeypatch, ["importlib", "+cpu", "uv pip"], dev=True)[-1]
    assert "-m pip install" in package and package.endswith(".[dev]")
    assert "about 3 GB" in capsys.readouterr().out


def test_it_looks_for_a_python_that_fits(monkeypatch):
    unfit = ["/python -c import sys", f"{sys.executable} -c import sys", "python3.11 -c"]
    assert any(line.startswith("python3.12 -m venv") for line in installing(monkeypatch, unfit))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 to 3\.14"):
        installing(monkeypatch, ["version_info", "uv venv"])
