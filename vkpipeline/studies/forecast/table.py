"""Make the table of a forecast: a row for each time step and group, with its quantiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.common.progress import log
from vkpipeline.common.quantiles import quantile_column
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.distribution import Banded
from vkpipeline.pipeline.engine.sums import Membership
from vkpipeline.pipeline.forecast.evaluation import load_inputs
from vkpipeline.pipeline.forecast.history import load_market, require_forecasts
from vkpipeline.pipeline.forecast.issued import Issue
from vkpipeline.pipeline.groups import Group, Groups, group_names
from vkpipeline.settings.home import Home
from vkpipeline.studies.export.layout import Content, Layout
from vkpipeline.studies.forecast.request import Request
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.snapshot import open_with_current_tables
from vkpipeline.warehouse.provenance import NO_HOURS, Provenance, area_name

_DECIMALS = 6


@dataclass(frozen=True)
class Forecast:
    """The answer to `request` from `issue`: the `rows` of `hours`, and the notes on them by label."""

    request: Request
    issue: Issue
    hours: Window
    rows: pl.DataFrame
    about: dict[str, str]
    t: Language

    @classmethod
    def of_home(cls, home: Home, request: Request, t: Language) -> "Forecast":
        """Answer `request` from the published snapshot. Only a replay loads the sources, and may wait."""
        require_forecasts(home)
        with open_with_current_tables(home) as connection:
            snapshot = Warehouse.reading(home, connection)
            if issue := request.stored_issue(snapshot):
                return cls.of_files(request, issue, t)
        assert request.issued_at
        load_inputs(warehouse := Warehouse(home), Window(request.issued_at, request.issued_at + HOUR))
        load_market(warehouse)
        return cls.of_files(
            request, request.stored_issue(warehouse) or Issue.replayed(warehouse, request.issued_at), t
        )

    @classmethod
    def of_files(cls, request: Request, issue: Issue, t: Language) -> "Forecast":
        """Answer `request` from `issue`. Its groups may be files, and the home's own are read anew."""
        warehouse = issue.shared.warehouse
        with warehouse.locked_connection() as connection:
            groups = Groups.of_home(warehouse.home, connection)
        return cls.of(request, issue, groups, groups.choose, t)

    @classmethod
    def of(
        cls, request: Request, issue: Issue, groups: Groups, find: Callable[..., Group | None], t: Language
    ) -> "Forecast":
        """Answer `request` from `issue`. `find` takes a name and a level, and gives that one of `groups`."""
        hours, settings = request.hours(issue), issue.shared.warehouse.settings
        chosen = [*filter(None, (find(name, request.by) for name in request.groups))]
        members = _members(request, groups, chosen)
        names, labels = group_names(members), issue.by_hour.select("hour", "issued_at", "inputs", "replayed")
        if request.by == "region" and not chosen:
            names, banded = names.with_columns(name=pl.lit(area_name(settings, t))), issue.area_mw
        else:
            banded = issue.groups_mw(Membership.of(issue.fleet["turbine_id"], members, names["key"]))
            labels = labels.with_columns(pl.col("replayed") | pl.Series(issue.is_computed_later))
        rows = _rows(request, banded, names, labels).filter(
            pl.col("time").is_between(hours.start, hours.end, "left")
        )
        if rows.is_empty():
            raise InputError(f"None of these turbines operates from {hours}. Choose another group or time.")
        if idle := len(names) - rows["key"].n_unique():
            log.info("Groups that do not operate in this period have no rows: %s.", f"{idle:,}")
        rows = rows.with_columns(synthetic=True) if settings.synthetic else rows
        return cls(request, issue, hours, rows, _about(issue, hours, chosen, t), t)

    def content(self) -> Content:
        """Return the table with all that a file needs."""
        t = self.t
        quantiles = {
            quantile_column(own): t("column_quantile", percent=f"{own:g}") for own in self.request.percents
        }
        meanings = {
            name: t(f"forecast_{name}")
            for name in ("time", "power_mw", "capacity_mw", "issued_at", "inputs", "replayed")
        }
        layout = Layout(
            t("sheet_forecast"),
            ("time", "issued_at", "inputs", "replayed"),
            dict.fromkeys(("power_mw", *quantiles, "capacity_mw"), "MW"),
            meanings | quantiles,
        )
        return Content(layout, [self.rows], group_names(self.rows), self.about, t)


def _members(request: Request, groups: Groups, chosen: list[Group]) -> pl.DataFrame:
    """Return key, name and turbine_id of the members of the groups that get rows."""
    if request.by != "region" and len(chosen) > 1:
        ids = sorted({turbine_id for group in chosen for turbine_id in group.turbine_ids})
        return groups.members(request.by, replace(chosen[0], turbine_ids=tuple(ids)))
    distinct = dict.fromkeys(chosen)
    keys = [group.key for group in distinct]
    told_apart = [
        replace(one, key=f"{one.level}:{one.key}") if keys.count(one.key) > 1 else one for one in distinct
    ]
    return pl.concat(
        [groups.members(request.by, group) for group in told_apart] or [groups.members(request.by)]
    )


def _rows(request: Request, banded: Banded, names: pl.DataFrame, labels: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of the groups `names`, whose forecast is `banded`. `labels` has a row for each hour."""
    steps = 60 // request.step_minutes
    banded = banded.in_steps(steps) if steps > 1 else banded
    columns = dict(
        zip(map(quantile_column, request.percents), banded.quantiles(request.percents), strict=True)
    )
    step, group = np.nonzero(~np.isnan(banded.power.T))
    values = {
        name: own[group, step].round(_DECIMALS)
        for name, own in {"power_mw": banded.power, **columns, "capacity_mw": banded.capacity}.items()
    }
    rows = pl.DataFrame(values, nan_to_null=True).hstack(labels[step // steps]).hstack(names[group])
    time = pl.col("hour") + pl.duration(minutes=pl.lit(pl.Series(step % steps * request.step_minutes)))
    return rows.select(
        time.alias("time"),
        "key",
        "power_mw",
        *columns,
        "issued_at",
        "inputs",
        "replayed",
        "name",
        "capacity_mw",
    )


def _about(issue: Issue, hours: Window, chosen: list[Group], t: Language) -> dict[str, str]:
    """Return the notes for the file by label, and warn if the forecast has seen its own future."""
    warehouse = issue.shared.warehouse
    settings = warehouse.settings
    with warehouse.locked_connection() as connection:
        source = Provenance.read(connection, settings, NO_HOURS)
    warnings = [f"{t('synthetic_title')} {t('synthetic')}"] * settings.synthetic
    if issue.region["in_training"].any():
        warnings.append(t("forecast_in_training"))
        log.warning("%s", Language("en")("forecast_in_training"))
    return {
        **({t("about_warning"): " ".join(warnings)} if warnings else {}),
        t("about_area"): ", ".join([*(group.name for group in chosen), area_name(settings, t)]),
        t("period"): f"{hours.start:%Y-%m-%d %H:%M} – {hours.end:%Y-%m-%d %H:%M} UTC",
        t("about_issue"): f"{issue.issued_at:%Y-%m-%d %H:%M} UTC",
        t("about_method"): t("forecast_method"),
        t("about_credits"): "\n".join(map(t.credit, source.credits)),
        t("about_program"): f"vkpipeline {version('vkpipeline')}",
    }
