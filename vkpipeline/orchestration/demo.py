"""The demo: synthetic files in the agencies' formats, run through the real pipeline."""

from datetime import timedelta

from vkpipeline.creation import create_home
from vkpipeline.demo.dwd_files import write_dwd
from vkpipeline.demo.registry import write_registry
from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.progress import log
from vkpipeline.times import Window, floor_hour, utc_now

COMPUTED = timedelta(days=7)
HISTORY = timedelta(days=120)
SOURCES = {"dwd": "synthetic/dwd", "mastr": "synthetic/registry.zip"}


def run_demo(home: Home) -> None:
    now = floor_hour(utc_now())
    if not home.settings_file.exists():
        create_home(home, f"{now - COMPUTED:%Y-%m-%d}", {"synthetic": True, "sources": SOURCES})
    elif not home.settings.synthetic:
        raise InputError(
            f"{home.root} holds real data. Give the demo its own folder: vkpipeline --home DIR demo"
        )
    log.info("Making SYNTHETIC weather and turbines in %s.", home.root)
    write_dwd(home.path(SOURCES["dwd"]), home.settings.start - HISTORY, now)
    write_registry(home.path(SOURCES["mastr"]))
    with runner_for(home) as runner:
        runner.backfill(Window(home.settings.start, now))
    log.info(
        "The SYNTHETIC demo is ready. With --home %s, try:\n"
        "  vkpipeline up\n"
        '  vkpipeline sql "FROM region_power ORDER BY hour DESC LIMIT 12"',
        home.root,
    )
