"""Install vkpipeline from this checkout into .venv, with the pinned versions. `make` runs this too.

It runs on any Python 3, and looks for one that vkpipeline supports.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / ("python.exe" if os.name == "nt" else "python"))
PIP = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]


def succeeds(command: list[str], quiet: bool = False) -> bool:
    try:
        return subprocess.run(command, cwd=ROOT, capture_output=quiet).returncode == 0
    except OSError:
        return False


def stated(pattern: str, file: str) -> tuple[str, ...]:
    return next(re.finditer(pattern, (ROOT / file).read_text(encoding="utf-8"), re.MULTILINE)).groups()


def make_venv() -> None:
    first, end = map(int, stated(r'^requires-python = ">=3\.(\d+),<3\.(\d+)"', "pyproject.toml"))
    fits = ["-c", f"import sys; sys.exit(not (3, {first}) <= sys.version_info < (3, {end}))"]
    if succeeds([PYTHON, *fits], quiet=True) and succeeds([*PIP, "--help"], quiet=True):
        return
    minors = range(first, end)
    pythons = [[sys.executable], *([f"python3.{n}"] for n in minors), *(["py", f"-3.{n}"] for n in minors)]
    for python in pythons:
        if succeeds([*python, *fits], quiet=True) and succeeds([*python, "-m", "venv", "--clear", str(VENV)]):
            return
    # uv can fetch a Python, and needs no package python3-venv.
    if not succeeds(["uv", "venv", "--seed", "--clear", "--python", f">=3.{first},<3.{end}", str(VENV)]):
        sys.exit(
            f"vkpipeline needs Python 3.{first} to 3.{end - 1} with its venv module, and none was found. "
            "Install one, or uv, and try again. To name one: make PYTHON=/path/to/python."
        )


def find_uv() -> str | None:
    def found() -> str | None:
        return shutil.which("uv", path=str(BIN)) or shutil.which("uv")

    if not found():
        print("Fetching the installer uv.", flush=True)
        succeeds([*PIP, "--quiet", "uv"])
    return found()


def prefer_cpu_torch(uv: str | None) -> None:
    """On Linux the usual build brings about 3 GB of CUDA, which vkpipeline never uses."""
    (version,) = stated(r"^torch==(\S+)", "constraints.txt")
    is_there = f"import importlib.metadata as m; assert m.version('torch').split('+')[0] == '{version}'"
    if sys.platform != "linux" or succeeds([PYTHON, "-c", is_there], quiet=True):
        return
    print("Installing torch's CPU build, about 200 MB.", flush=True)
    # A source that the user has given pip comes before PyTorch's own.
    if succeeds([*PIP, "--no-deps", "--no-compile", f"torch=={version}+cpu"], quiet=True):
        return
    from_pytorch = ["pip", "install", "--python", PYTHON, "--no-deps", "--torch-backend", "cpu"]
    if not (uv and succeeds([uv, *from_pytorch, f"torch=={version}"])):
        print("It cannot be had from here, so the usual build follows: about 3 GB.", flush=True)


def compile_main_modules() -> None:
    """Write the bytecode of what each run imports, which uv does not.

    Where PYTHONDONTWRITEBYTECODE is set, as in many containers, each command would compile Dagster anew.
    """
    succeeds([PYTHON, "-E", "-c", "import vkpipeline.cli, vkpipeline.orchestration.runner"], quiet=True)


def install(dev: bool) -> None:
    make_venv()
    uv = find_uv()
    prefer_cpu_torch(uv)
    # An editable install needs the links in vkpipeline/, which git on Windows leaves out by default.
    editable = ["--editable"] if (ROOT / "vkpipeline" / "assets").is_dir() else []
    wanted = ["--constraint", "constraints.txt", *editable, ".[dev]" if dev else "."]
    print("Installing vkpipeline and what it needs.", flush=True)
    if uv and succeeds([uv, "pip", "install", "--python", PYTHON, *wanted]):
        return
    # uv does not read pip's settings, such as a company's own index.
    print("Trying with pip.", flush=True)
    if not succeeds([*PIP, *wanted]):
        sys.exit("The install failed. The messages above say why.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dev", action="store_true", help="also the extras and the development tools")
    install(parser.parse_args().dev)
    compile_main_modules()
