"""The demo: synthetic files in the agencies' formats, run through the real pipeline."""

from datetime import timedelta

import dagster as dg

from assets.catalog.forecast import MODEL_ASSET
from vkpipeline.creation import create_home
from vkpipeline.demo.dwd_files import write_dwd
from vkpipeline.demo.registry import write_registry
from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.orchestration.runner import Runner, runner_for
from vkpipeline.pipeline.forecast_models import usable_model
from vkpipeline.pipeline.forecast_training import train_model
from vkpipeline.pipeline.history import load_history
from vkpipeline.progress import log
from vkpipeline.times import Window, floor_hour, utc_now

COMPUTED = timedelta(days=7)
HISTORY = timedelta(days=120)
TRAINING_MINUTES = 0.2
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
        _train(home, runner)
        runner.backfill(Window(home.settings.start, now))
    log.info(
        "The SYNTHETIC demo is ready. With --home %s, try:\n"
        "  vkpipeline up\n"
        '  vkpipeline sql "FROM region_outlook"',
        home.root,
    )


def _train(home: Home, runner: Runner) -> None:
    """On the hours before the home's start, so that the demo's forecasts are scored on unseen weather."""
    start, name = home.settings.start, home.settings.forecast.model
    if usable_model(home, name):
        return
    load_history(home)
    train_model(home, name, Window(start - HISTORY, start), TRAINING_MINUTES)
    runner.instance.report_runless_asset_event(dg.AssetMaterialization(MODEL_ASSET))
