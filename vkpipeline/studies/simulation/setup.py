"""Prepare a simulation from a home or from files: its fleet, weather, method and groups."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.levels import Level, Step
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, utc_now
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.models.chain import Chain
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.pipeline.estimate.standalone import Inputs, on_weather
from vkpipeline.pipeline.estimate.wind_input import pieces_of
from vkpipeline.pipeline.groups import Groups
from vkpipeline.pipeline.ingest.fleet import prepare_fleet, refresh_fleet
from vkpipeline.pipeline.ingest.history import load_unless_estimated
from vkpipeline.pipeline.inputs import chain_for
from vkpipeline.settings.cluster import ClusterSettings
from vkpipeline.settings.method import MethodSettings, changed_method, new_method
from vkpipeline.sources.files.own_files import read_turbines
from vkpipeline.sources.files.sites import note_imputed, without_idle
from vkpipeline.studies.climate.even_record import EvenRecord
from vkpipeline.studies.export.table import Question, local_time
from vkpipeline.studies.fleets import PLANNED, check_reach, own_curves_of, planned_turbines
from vkpipeline.studies.simulation.checksums import (
    file_checksums,
    home_checksums,
    surveyed_reanalysis,
    table_checksum,
)
from vkpipeline.studies.simulation.fleet import FixedFleet
from vkpipeline.warehouse.due.methods import chain_method, fitted_periods, release
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.provenance import NO_HOURS, Provenance, area_name, reanalysis_notes
from vkpipeline.warehouse.schema import within

# A shorter record is taken as it is: a break cannot be told from weather in it.
EVENED_FROM_HOURS = 2 * 8760
# The label of the notes on the user's files. They may change outside the simulated hours.
FILES = "Files"
# The labels of the notes that are JSON.
JSON_NOTES = (FILES, "Version", "Settings", "Fit", "Checksums")


@dataclass(frozen=True)
class Request:
    """What to simulate. The fields are named after the options of `vkpipeline simulate`.

    `window` may be None for weather from files, and then means all its hours. `changes` are keys of [method],
    given with the option `changes_name`. `turbines` and `curves` replace a home's.
    """

    window: Window | None
    zone: str
    by: Level | Path = "region"
    per: Step = "hour"
    group: str | UserTable | None = None
    fleet_of: date = field(default_factory=lambda: utc_now().date())
    add: Source | None = None
    retire_after: float | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    changes_name: str = "--set"
    prices: bool = False
    keep_breaks: bool = False
    turbines: Source | None = None
    curves: Source | None = None
    locale: str = "en"
    cluster: ClusterSettings = field(default_factory=ClusterSettings)


@dataclass(frozen=True)
class Simulation:
    """A simulation that is ready to run: the model `chain` of the turbines to sum, on `weather`.

    `question` has the periods, and the groups as its `members`. `about` holds the notes for the file by
    label, with all that is needed to repeat the run. With `has_prices`, the energy gets a market value.
    """

    chain: Chain
    weather: WeatherSource
    question: Question
    about: dict[str, str]
    has_prices: bool = False
    synthetic: bool = False


@dataclass(frozen=True)
class _Origin:
    """Where a simulation's inputs come from: its area's name, its groups, and notes on them."""

    area: str
    groups: Groups
    notes: dict[str, str]
    weather: str
    fit: Mapping[str, Any] | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)


def in_home(warehouse: Warehouse, request: Request, era5: Path | None = None) -> Simulation:
    """Prepare `request` with a home's settings and, unless it names others, its turbines.

    The weather and the fits are the home's too, unless `era5` names files. The weather is loaded if need be.
    """
    home, window, t = warehouse.home, request.window, Language(request.locale)
    assert window is not None
    pieces_of(window)  # Called only to reject a period of over a century.
    method = changed_method(home.settings.method, request.changes, request.changes_name)
    request = replace(
        request, curves=request.curves or (None if request.turbines and era5 else own_curves_of(home))
    )
    if era5:
        refresh_fleet(warehouse, only_if_changed=True)
    else:
        load_unless_estimated(warehouse, window)
    fleet = _own_fleet(request) if request.turbines else _home_fleet(warehouse, request)
    with warehouse.locked_connection() as connection:
        groups = Groups.of_home(home, connection, fleet.listed)
    if era5:
        simulation = _on_reanalysis(request, fleet, method, era5, groups, area_name(home.settings, t))
        return replace(simulation, synthetic=home.settings.synthetic)
    # The changed settings decide whether a fit applies, and then win over its values.
    changed = Warehouse(home.with_settings(home.settings.model_copy(update={"method": method})))
    chain = chain_for(changed, fleet.turbines, fleet.curves)
    chain = replace(chain, method=changed_method(chain.method, request.changes, request.changes_name))
    if request.turbines or request.add:
        check_reach(fleet.turbines, chain.sites)
    with changed.locked_connection() as connection:
        source, fitted = (
            Provenance.read(connection, changed.settings, NO_HOURS),
            fitted_periods(connection, changed.settings),
        )
        fit = {
            key: value
            for key, value in chain_method(connection, changed.settings).items()
            if key not in (*release(), "method", "weather")
        }
        has_prices = bool(
            connection.execute(f"FROM prices WHERE {within('hour', [window])} LIMIT 1").fetchall()
        )
        span = Window(
            min(one.start for one in (window, *fitted[-1:])), max(one.end for one in (window, *fitted[-1:]))
        )
        inputs = home_checksums(connection, changed.settings, span)
    notes = {
        t("about_method"): source.method(t),
        t("about_calibration"): source.calibration(t),
        t("about_credits"): "\n".join(map(t.credit, source.credits)),
    }
    sources = home.settings.sources
    named = (sources.turbines, sources.curves, sources.stations, sources.observations, sources.era5)
    files = file_checksums([*(home.path(name) for name in named if name), *_files_of(request)])
    origin = _Origin(
        area_name(home.settings, t), groups, notes | {FILES: json.dumps(files)}, sources.weather, fit, inputs
    )
    weather = WeatherSource.of_home(warehouse, chain)
    simulation = _assembled(
        request, fleet, chain, weather, origin, has_prices, span, fitted[-1] if fitted else None
    )
    if not home.settings.synthetic:
        return simulation
    warning = {t("about_warning"): f"{t('synthetic_title')} {t('synthetic')}"}
    return replace(simulation, about=warning | simulation.about, synthetic=True)


def from_files(request: Request, era5: Path) -> Simulation:
    """Prepare `request` without a home: its own turbines on the reanalysis in `era5`."""
    method = changed_method(MethodSettings(**new_method()), request.changes, request.changes_name)
    fleet, area = _own_fleet(request), Language(request.locale)("subject_region")
    return _on_reanalysis(request, fleet, method, era5, Groups(fleet.listed), area)


def from_tables(request: Request, weather: Any, method: MethodSettings, **reading: Any) -> Simulation:
    """Prepare `request` for its own turbines on `weather`, which `on_weather` reads with `reading`."""
    fleet, t = _own_fleet(request), Language(request.locale)
    inputs = on_weather(fleet.turbines, fleet.curves, weather, method, **reading)
    return _on_inputs(request, fleet, inputs, _Origin(t("subject_region"), Groups(fleet.listed), {}, "own"))


def _on_reanalysis(
    request: Request, fleet: FixedFleet, method: MethodSettings, era5: Path, groups: Groups, area: str
) -> Simulation:
    assert request.window is not None
    t = Language(request.locale)
    delivery, checksums = surveyed_reanalysis(era5, request.window, request.cluster)
    inputs = on_weather(fleet.turbines, fleet.curves, delivery, method, name=str(era5))
    labels = (t("about_method"), t("about_calibration"), t("about_credits"))
    how, calibration, credits = reanalysis_notes(t, method.preset)
    notes = dict(zip(labels, (how, calibration, "\n".join(credits)), strict=True))
    origin = _Origin(area, groups, notes, "reanalysis", None, file_checksums(_files_of(request)) | checksums)
    return _on_inputs(request, fleet, inputs, origin)


def _on_inputs(request: Request, fleet: FixedFleet, inputs: Inputs, origin: _Origin) -> Simulation:
    window = request.window or inputs.span
    pieces_of(window)  # Called only to reject a period of over a century.
    if not window.overlap(inputs.span):
        raise InputError(
            f"The weather runs from {inputs.span}, so it has no hour from {window}. Choose within it."
        )
    return _assembled(
        replace(request, window=window), fleet, inputs.chain, inputs.weather, origin, False, window, None
    )


def _own_fleet(request: Request) -> FixedFleet:
    """Return the fixed fleet of the turbines in the request's own table."""
    assert request.turbines is not None
    rows = without_idle(request.turbines, read_turbines(request.turbines, or_registry=True))
    is_planned = pl.col("status").eq_missing("planned")
    built, planned = rows.filter(~is_planned), rows.filter(is_planned)
    if request.add == PLANNED and planned.is_empty():
        raise InputError(
            f"{request.turbines} has no turbine with the status planned. Name a table of turbines to add."
        )
    if request.add == PLANNED:
        added = planned
    else:
        added = read_turbines(request.add) if request.add else planned.clear()
        if len(planned):
            log.info(
                "%s: planned turbines run only if they are added: %s.", request.turbines, f"{len(planned):,}"
            )
    listed, curves = prepare_fleet(built if len(built) else rows, request.curves)
    if len(built):
        note_imputed(listed)
    return FixedFleet.on(
        request.fleet_of, listed.head(len(built)), curves, added, request.retire_after, request.curves
    )


def _home_fleet(warehouse: Warehouse, request: Request) -> FixedFleet:
    """Return the fixed fleet that follows from a home's turbines."""
    listed, curves = warehouse.query("FROM turbines"), warehouse.query("FROM power_curves")
    if request.add == PLANNED:
        added = planned_turbines(warehouse).rename({"planned_for": "commissioned"})
    else:
        added = read_turbines(request.add) if request.add else listed.clear()
    return FixedFleet.on(request.fleet_of, listed, curves, added, request.retire_after, request.curves)


def _files_of(request: Request) -> list[Path]:
    """Return the paths that the request names, and names that may be paths."""
    named = (request.turbines, request.curves, request.add, request.group, request.by)
    return [as_table(one).path for one in named if one is not None]


def _assembled(
    request: Request,
    fleet: FixedFleet,
    chain: Chain,
    weather: WeatherSource,
    origin: _Origin,
    has_prices: bool,
    span: Window,
    fitted: Window | None,
) -> Simulation:
    """Narrow `chain`, the model of all of `fleet`, to the groups asked for, and even out the weather.

    `span` is the part of the record to search for breaks. It includes `fitted`, the period of the chain's
    fit.
    """
    window, t = request.window, Language(request.locale)
    assert window is not None
    question = _question(request, fleet, origin, window)
    assert question.members is not None
    chain = fleet.aged(chain)
    if (ids := question.members["turbine_id"].unique()).len() < len(chain.fleet):
        chain = chain.only(ids.to_list())
    if not (request.prices or "price_curtailment" in request.changes):
        chain = chain.without_prices()
    elif chain.method.price_curtailment and not has_prices:
        raise InputError(
            f"Stops at negative prices need a home with prices from {window}. Name a source as prices under "
            "[generation] in its vkpipeline.toml, or simulate without them."
        )
    notes = {}
    if len(window) >= EVENED_FROM_HOURS and not request.keep_breaks:
        record = EvenRecord.of(weather, chain, span)
        if record.notes:
            chain = record.refitted(chain, weather, fitted) if fitted else chain
            weather, notes = (
                weather.changed(record.apply),
                {t("about_weather"): " ".join(map(t.note, record.notes))},
            )
    return Simulation(
        chain, weather, question, _about(request, question, chain, fleet, origin, notes), has_prices
    )


def _question(request: Request, fleet: FixedFleet, origin: _Origin, window: Window) -> Question:
    """Return the periods and groups of the request, with only the turbines of `fleet` as members."""
    groups, given = origin.groups, request.group
    group = groups.from_table(given) if isinstance(given, UserTable) else groups.choose(given, request.by)
    running = set(fleet.turbines["turbine_id"])
    if group and not running.intersection(group.turbine_ids):
        raise InputError(
            f"No turbine of {group.name!r} is in the fleet of {fleet.day}. Choose another day or group."
        )
    members = Groups(fleet.turbines, groups.own).members(request.by, group)
    if request.by == "region" and not group:
        members = members.with_columns(name=pl.lit(origin.area))
    level: Level = "group" if isinstance(request.by, Path) else request.by
    return Question(level, request.per, window, request.zone, group=group, members=members)


def _about(
    request: Request,
    question: Question,
    chain: Chain,
    fleet: FixedFleet,
    origin: _Origin,
    notes: dict[str, str],
) -> dict[str, str]:
    """Return the notes for the file. The last ones are JSON, and hold what is needed to repeat the run."""
    t, window, group = Language(request.locale), question.window, question.group
    ends = pl.DataFrame({"hour": [window.start, window.end - HOUR]})
    first, last = ends.select(local_time("hour", question.zone).dt.date()).to_series()
    size = {"count": t.number(len(chain.fleet)), "mw": t.number(chain.fleet.rated_kw.sum() / 1000, 1)}
    settings = {
        "from": first,
        "to": last + 24 * HOUR,
        "calendar": question.zone,
        "by": request.by.name if isinstance(request.by, Path) else request.by,
        "per": question.per,
        "group": group and f"{group.level}:{group.key}",
        "fleet_of": fleet.day,
        "add": request.add and as_table(request.add).path.name,
        "retire_after": request.retire_after,
        "keep_breaks": request.keep_breaks,
        "weather": origin.weather,
        "method": chain.method.model_dump(),
    }
    assert question.members is not None
    tables = {
        "the fleet": fleet.listed.sort("turbine_id"),
        "the groups": question.members.select("key", "turbine_id"),
    }
    as_json = partial(json.dumps, default=str, ensure_ascii=False)
    return {
        t("about_area"): f"{group.name}, {origin.area}" if group else origin.area,
        t("period"): f"{t.days(first, last)} ({question.zone})",
        t("about_rows"): question.rows_text(t),
        t("about_fleet"): t("fixed_fleet", day=t.day(fleet.day), **size),
        **notes,
        **origin.notes,
        t("about_program"): f"vkpipeline {version('vkpipeline')}",
        "Version": as_json(release()),
        "Settings": as_json(settings),
        "Fit": as_json(origin.fit),
        "Checksums": as_json(
            dict(origin.inputs) | {name: table_checksum(rows) for name, rows in tables.items()}
        ),
    }
