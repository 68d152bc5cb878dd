"""Train and score the forecast models."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.options import From, OptionalFrom, To
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, parse_hour
from vkpipeline.settings.home import Home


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
        typer.Option("--until", metavar="TIME", help="Use only hours before this time (UTC). Default: all."),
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
    """
    home = Home.find()
    from vkpipeline.common.times import floor_hour, utc_now
    from vkpipeline.settings.forecast import MAX_TRAINING_MINUTES

    settings = home.settings.forecast
    name = model.value if model else settings.model
    until = floor_hour(utc_now()) if end is None else parse_hour(end, "--until")
    period = None if start is None else Window.parse(start, end or until.isoformat(), "--until")
    if minutes is not None and not 0 < minutes <= MAX_TRAINING_MINUTES:
        raise InputError(f"--minutes: {minutes:g} is no time budget. Give a number above 0, such as 4.")
    import polars as pl

    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.forecast.history import require_stations
    from vkpipeline.pipeline.forecast.training import load_period, train_model
    from vkpipeline.pipeline.ingest.history import load_history
    from vkpipeline.warehouse.build import Warehouse
    from vkpipeline.warehouse.publish import publish

    warehouse = Warehouse(home)
    require_stations(home)
    if name == ModelName.persistence:
        log.info("Persistence needs no training. `vkpipeline evaluate --model persistence` scores it.")
        return
    load_history(warehouse, period.start if period else None)
    row = train_model(
        warehouse,
        name,
        period or load_period(warehouse, until),
        minutes or settings.training_minutes,
    )
    publish(warehouse)
    print(
        f"Trained {name}, version {row['version']}, on {Window(row['trained_from'], row['trained_until'])}."
    )
    print(f"\nOn the held-out hours from {row['validated_from']:%Y-%m-%d %H:%M}:\n")
    print(
        table_text(
            pl.DataFrame([row]).select(
                "stations",
                "mae_ms",
                "rmse_ms",
                "direction_error_deg",
                "persistence_mae_ms",
                "skill",
                "coverage",
            )
        )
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
        typer.Option(metavar="CSV", help="Also write the forecasts, as rows of `station_forecast`."),
    ] = None,
) -> None:
    """Score the station forecasts issued in a period against what was then measured. No backfill is needed.

    Prints MAE, RMSE, direction error, skill over persistence and the coverage of P10-P90, by lead, and plots
    them in the home's `reports` folder. Each forecast sees only the hours before its issue time.
    """
    home, issued = Home.find(), Window.parse(start, end)
    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.forecast import evaluation
    from vkpipeline.pipeline.forecast.history import require_stations
    from vkpipeline.pipeline.forecast.versions import active_model, model_in_use
    from vkpipeline.sources.files.tabular.writer import write_csv
    from vkpipeline.warehouse.build import Warehouse

    warehouse = Warehouse(home)
    require_stations(home)
    trained = active_model(warehouse, model.value) if model else model_in_use(warehouse, tell=True)
    if trained is None:
        raise InputError(
            f"The {model} model is not trained. "
            f"Run `vkpipeline train --model {model} --until {issued.start:%Y-%m-%dT%H:%M}`."
        )
    evaluation.load_inputs(warehouse, issued)
    result = evaluation.evaluate_model(warehouse, trained, issued, every, keep=predictions is not None)
    if predictions:
        write_csv(result.predictions, predictions)
    name = trained.model.name
    label = "SYNTHETIC DATA. " if home.settings.synthetic else ""
    title = f"{label}Model {name}, issued every {every} h, {issued}"
    plot = home.reports / f"forecast_{name}_{issued.start:%Y%m%dT%H}_{issued.end:%Y%m%dT%H}.png"
    evaluation.plot_scores(plot, title, {name: result.errors})
    print(f"{title}.\n\n{table_text(evaluation.score_table(result.errors))}")
    log.info("The plot is %s", plot)
