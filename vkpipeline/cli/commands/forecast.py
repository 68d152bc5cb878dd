"""Train and score the forecast models."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.options import From, OptionalFrom, To
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, parse_hour
from vkpipeline.settings.home import Home

SHOWN_SCORES = [
    "stations",
    "mae_ms",
    "rmse_ms",
    "direction_error_deg",
    "persistence_mae_ms",
    "skill",
    "coverage",
]


class ModelName(StrEnum):
    default = "default"
    bilstm = "bilstm"
    patchtst = "patchtst"
    persistence = "persistence"


ModelOption = Annotated[
    ModelName | None,
    typer.Option(case_sensitive=False, help="Default: `model` under `[forecast]` in vkpipeline.toml."),
]


def train(
    end: Annotated[
        str | None,
        typer.Option("--to", "--until", metavar="TIME", help="End, exclusive (UTC). Default: now."),
    ] = None,
    start: OptionalFrom = None,
    model: ModelOption = None,
    minutes: Annotated[
        float | None, typer.Option(help="Time budget. Default: `training_minutes` under `[forecast]`, 4.")
    ] = None,
) -> None:
    """Train a forecast model on the stations' history. No backfill is needed.

    Without --from it uses the last 5 years, which may begin before the home's start. The end of the period is
    held out, to stop the training, to set the P10-P90 band and to score. The new version is used from now on.
    With a weather model or measured generation, it also learns to correct the forecasts from them.
    """
    home = Home.find()
    from vkpipeline.common.times import floor_hour, utc_now
    from vkpipeline.settings.forecast import MAX_TRAINING_MINUTES

    settings = home.settings.forecast
    name = model.value if model else settings.model
    until = floor_hour(utc_now()) if end is None else parse_hour(end, "--to")
    period = None if start is None else Window.parse(start, end or until.isoformat())
    if minutes is not None and not 0 < minutes <= MAX_TRAINING_MINUTES:
        raise InputError(f"--minutes: {minutes:g} is no time budget. Give a number above 0, such as 4.")
    import polars as pl

    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.forecast.history import require_forecasts
    from vkpipeline.pipeline.forecast.training import train_home
    from vkpipeline.warehouse.files.build import Warehouse

    require_forecasts(home)
    if name == ModelName.persistence and not (
        home.settings.sources.weather_model or home.settings.generation.has_source
    ):
        log.info("Persistence needs no training. `vkpipeline evaluate --model persistence` scores it.")
        return
    row, corrections = train_home(Warehouse(home), name, period, until, minutes or settings.training_minutes)
    if row:
        print(
            f"Trained {name}, version {row['version']}, on "
            f"{Window(row['trained_from'], row['trained_until'])}."
        )
        print(f"\nOn the held-out hours from {row['validated_from']:%Y-%m-%d %H:%M}:\n")
        print(table_text(pl.DataFrame([row]).select(SHOWN_SCORES)))
    if len(corrections):
        print(
            f"\nCorrections, on held-out days, in m/s or as a share of capacity:\n\n{table_text(corrections)}"
        )
    if name != settings.model:
        log.info(
            'The hourly forecasts use %s. To change that, set model = "%s" under [forecast].',
            settings.model,
            name,
        )


def evaluate(
    start: From,
    end: To,
    every: Annotated[
        int,
        typer.Option(
            min=1, max=1_000_000, metavar="HOURS", help="Issue at --from, and then at this interval."
        ),
    ] = 1,
    model: ModelOption = None,
    predictions: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Also write the forecasts, as rows of `station_forecast` or `region_forecast`.",
        ),
    ] = None,
    power: Annotated[
        bool, typer.Option("--power", help="Score the area's power against the home's measured generation.")
    ] = False,
    leads: Annotated[
        int,
        typer.Option(
            min=1, max=48, metavar="HOURS", help="Score so many hours ahead. Over 12 needs a weather model."
        ),
    ] = 12,
) -> None:
    """Score the forecasts issued in a period against what was then measured. No backfill is needed.

    Prints the errors beside persistence's and the coverage of P10-P90, by lead, and plots them in the home's
    `reports` folder. Each forecast sees only what was known at its issue time.
    """
    home, issued = Home.find(), Window.parse(start, end)
    if power and model:
        raise InputError(
            "--power scores the home's own forecasts. Leave out --model, or set it under [forecast]."
        )

    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.forecast import evaluation, power_evaluation
    from vkpipeline.pipeline.forecast.history import require_forecasts
    from vkpipeline.sources.files.tabular.writer import write_csv
    from vkpipeline.warehouse.files.build import Warehouse

    require_forecasts(home, of_stations=not power)
    warehouse = Warehouse(home)
    trained = None if power else evaluation.chosen_model(warehouse, model.value if model else None, issued)
    name = trained.model.name if trained else "power"
    titled = f"{'SYNTHETIC DATA. ' * home.settings.synthetic}%s, issued every {every} h, {issued}"
    plot = home.reports / f"forecast_{name}_{issued.start:%Y%m%dT%H}_{issued.end:%Y%m%dT%H}.png"
    if trained:
        evaluation.load_inputs(warehouse, issued)
        result = evaluation.evaluate_model(
            warehouse, trained, issued, every, keep=bool(predictions), leads=leads
        )
        rows, scores = result.predictions, evaluation.score_table(result.errors)
        # Where persistence is the station model, a guided forecast is the weather model's alone.
        label = f"{name} + weather model".removeprefix("persistence + ") if result.is_guided else name
        title = titled % (f"Forecast from {label}" if result.is_guided else f"Model {name}")
        evaluation.plot_scores(plot, title, {label: result.errors})
    else:
        title = titled % "Power"
        rows, cases = power_evaluation.evaluate_power(warehouse, issued, every, leads)
        power_evaluation.plot_power_scores(plot, title, scores := power_evaluation.power_scores(cases))
    if predictions:
        write_csv(rows, predictions)
    print(f"{title}.\n\n{table_text(scores)}")
    log.info("The plot is %s", plot)
