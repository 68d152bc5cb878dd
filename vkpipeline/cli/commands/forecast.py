"""Write a forecast to a file, and train and score the forecast models."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vkpipeline.cli.options import By, From, GroupName, Locale, OptionalFrom, To
from vkpipeline.common.errors import InputError
from vkpipeline.common.quantiles import parse_percents
from vkpipeline.common.times import Window, parse_clock, parse_hour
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


def forecast(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A .csv, .xlsx, .parquet or .nc file.")
    ],
    day: Annotated[
        str | None,
        typer.Option(
            metavar="tomorrow|DATE", help="One day in the home's time zone. Default: all next hours."
        ),
    ] = None,
    issued_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="What was, or would have been, issued then (UTC). Default: the newest."
        ),
    ] = None,
    group: GroupName = None,
    by: By = "region",
    step: Annotated[int, typer.Option(metavar="60|15", help="The minutes that a row spans.")] = 60,
    quantiles: Annotated[
        str, typer.Option(metavar="10,50,90", help="The quantiles to give, in %.")
    ] = "10,50,90",
    locale: Locale = "en",
) -> None:
    """What will they make tomorrow? The forecast for the area, a group or every group of a level.

    Writes a row for each time step and group, with quantiles, and a plot beside the file. A day is given
    whole or not at all. For a file every day, see `[delivery]` in vkpipeline.toml.
    """
    home = Home.find()
    from vkpipeline.common.language import Language
    from vkpipeline.common.progress import log
    from vkpipeline.studies.export.formats import check_format, write_file
    from vkpipeline.studies.forecast.plot import plot_forecast
    from vkpipeline.studies.forecast.request import Request
    from vkpipeline.studies.forecast.table import Forecast

    check_format(output)
    request = Request.parse(
        home.settings.timezone,
        day,
        issued_at,
        group,
        by,
        step,
        quantiles,
        lambda name: f"--{name.replace('_', '-')}",
    )
    found = Forecast.of_home(home, request, Language(locale))
    write_file(found.content(), output)
    label = "SYNTHETIC DATA. " * home.settings.synthetic
    title = f"{label}Forecast issued at {found.issue.issued_at:%Y-%m-%d %H:%M} UTC"
    plot_forecast(found, plot := output.with_suffix(".png"), title)
    log.info(
        "%s, for %s. Wrote %s rows to %s. The plot is %s",
        title,
        found.hours,
        f"{len(found.rows):,}",
        output,
        plot,
    )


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
        int | None,
        typer.Option(
            min=1,
            max=1_000_000,
            metavar="HOURS",
            help="Issue at --from, and then at this interval. Default: 1.",
        ),
    ] = None,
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
        int | None,
        typer.Option(
            min=1,
            max=50,
            metavar="HOURS",
            help="Score so many hours ahead. Default: 12; more need a weather model.",
        ),
    ] = None,
    gate: Annotated[
        str | None,
        typer.Option(
            metavar="HH:MM", help="With --power: issue daily at this local time, and score the next day."
        ),
    ] = None,
    quantiles: Annotated[
        str | None,
        typer.Option(
            metavar="10,...,90", help="With --power: the quantiles to score, in %. Default: 10,50,90."
        ),
    ] = None,
) -> None:
    """Score the forecasts issued in a period against what was then measured. No backfill is needed.

    Prints the errors beside persistence's and the coverage of P10-P90, by lead, and plots them in the home's
    `reports` folder. --power adds the bias, the share on each side of the band and the pinball loss. Each
    forecast sees only what was known at its issue time.
    """
    home, issued = Home.find(), Window.parse(start, end)
    if not power and (gate, quantiles) != (None, None):
        raise InputError("--gate and --quantiles score the forecast of power. Add --power.")
    if gate is not None and (every or leads):
        raise InputError("--gate issues once a day, for the next day. Leave out --every and --leads.")
    every, leads, at = every or 1, leads or 12, None if gate is None else parse_clock(gate, "--gate")
    percents = parse_percents("10,50,90" if quantiles is None else quantiles, "--quantiles")
    if power and model:
        raise InputError(
            "--power scores the home's own forecasts. Leave out --model, or set it under [forecast]."
        )

    from vkpipeline.common.progress import log
    from vkpipeline.common.report import table_text
    from vkpipeline.pipeline.forecast import evaluation, power_evaluation, power_scores
    from vkpipeline.pipeline.forecast.history import require_forecasts
    from vkpipeline.sources.files.tabular.writer import write_csv
    from vkpipeline.warehouse.files.build import Warehouse

    require_forecasts(home, of_stations=not power)
    warehouse = Warehouse(home)
    trained = None if power else evaluation.chosen_model(warehouse, model.value if model else None, issued)
    name = trained.model.name if trained else "power"
    when = f"at {at:%H:%M} ({home.settings.timezone}) for the next day" if at else f"every {every} h"
    titled = f"{'SYNTHETIC DATA. ' * home.settings.synthetic}%s, issued {when}, {issued}"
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
        rows, cases = power_evaluation.evaluate_power(warehouse, issued, every, leads, percents, at)
        power_scores.plot_power_scores(plot, title, scores := power_scores.power_scores(cases, percents))
    if predictions:
        write_csv(rows, predictions)
    print(f"{title}.\n\n{table_text(scores)}")
    if quantiles:
        print(
            f"\nThe quantiles, over all cases.\n\n{table_text(power_scores.quantile_scores(cases, percents))}"
        )
    if not trained and (note := power_scores.bias_note(cases)):
        log.warning("%s", note)
    log.info("The plot is %s", plot)
