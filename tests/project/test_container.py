"""No engine runs in the tests, so the image's commands run here with a stand-in for vkpipeline."""

import json
import os
import re
import subprocess
from pathlib import Path

import typer
import yaml

from vkpipeline.cli import build_app

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
STAND_IN = """#!/bin/sh
echo "$@"
[ "$1" != init ] || touch "$VKPIPELINE_HOME/vkpipeline.toml"
"""


def test_the_home_is_made_once_and_every_command_exists(tmp_path):
    (tmp_path / "vkpipeline").write_text(STAND_IN)
    (tmp_path / "vkpipeline").chmod(0o755)
    health, start = map(json.loads, re.findall(r"CMD (\[.*\])", DOCKERFILE))
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "VKPIPELINE_HOME": str(tmp_path)}
    calls = "".join(subprocess.check_output(words, env=env, text=True) for words in (start, start, health))
    assert [call.split()[0] for call in calls.splitlines()] == ["init", "up", "up", "status"]
    commands = typer.main.get_command(build_app()).commands
    for name, *words in map(str.split, calls.splitlines()):
        commands[name].make_context(name, words)


def test_it_is_not_root_keeps_the_home_in_its_one_volume_and_opens_one_port_to_loopback():
    service = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]["vkpipeline"]
    (volume,) = re.findall(r"(?m)^VOLUME (\S+)", DOCKERFILE)
    assert re.findall(r"(?m)^USER (\S+)", DOCKERFILE) == ["10001"]
    assert f"VKPIPELINE_HOME={volume}/" in DOCKERFILE
    assert (service["volumes"], service["ports"]) == ([f"data:{volume}"], ["127.0.0.1:8000:8000"])
