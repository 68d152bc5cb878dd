"""Collect what must accompany exported or displayed figures: data credits, errors and the calibration."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from vkpipeline.common.language import Language
from vkpipeline.common.times import EPOCH, Window
from vkpipeline.settings.document import Settings
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO, SMARD
from vkpipeline.warehouse.due.methods import chain_method, fingerprint, smard_scale
from vkpipeline.warehouse.files.connection import Connection, fetch
from vkpipeline.warehouse.files.layout import CREDITS
from vkpipeline.warehouse.schema import within

Row = dict[str, Any]
# The window to describe for figures that are computed anew, with the present method.
NO_HOURS = Window(EPOCH, EPOCH)


@dataclass(frozen=True)
class Provenance:
    """The data sources and accuracy of the power estimates, to show in reports, exports and the dashboard.

    `credits` has a row per data source, with its credit line and licence. `errors` gives the typical error of
    a month's energy in % for the whole area, a district and a turbine. `fitted` is the period of measured
    generation that the estimates were calibrated on, or None.
    """

    settings: Settings
    credits: list[Row]
    errors: list[Row]
    fitted: Window | None
    # The period of the meters that gave the turbines' levels.
    levelled: Window | None = None
    # Counts of the hours described: "all", and those that are "unfitted", "reconciled", and curtailed for
    # "prices" or the "grid".
    hours: Row = field(default_factory=dict)
    # The factor on SMARD's series before reconciling, and the settled year that gave it.
    scale: tuple[float, int | None] = (1.0, None)

    @classmethod
    def read(cls, connection: Connection, settings: Settings, window: Window | None = None) -> "Provenance":
        """Read the data sources, calibration periods and typical errors of the power estimates in `window`.

        `window` defaults to the newest stored hour. If its hours were computed with different parameters, the
        largest error is stated. If it has no stored hours, the current `settings` and calibration are
        described.
        """
        chosen = (
            "hour = (SELECT max(hour) FROM stg_hour_methods)" if window is None else within("hour", [window])
        )
        methods = fetch(
            connection,
            "SELECT chain_id, calibrated_on, levelled_on, count(*) AS 'all',"
            " count_if(coalesce(calibrated_on, levelled_on) IS NULL) AS unfitted, "
            "count_if(reconciled) AS reconciled,"
            " count_if(curtailment_basis LIKE 'prices%') AS prices, count_if(curtailment_basis LIKE "
            "'%grid') AS grid"
            f" FROM stg_hour_methods LEFT JOIN region_power USING (hour) WHERE {chosen}"
            " GROUP BY ALL ORDER BY max(hour)",
        )
        ids, described = (
            methods["chain_id"].to_list(),
            methods.select("calibrated_on", "levelled_on").to_dicts(),
        )
        if not ids:
            ids, described = [fingerprint(present := chain_method(connection, settings))], [present]
        errors = fetch(
            connection,
            "SELECT subject, month_error_pct, basis FROM stg_method_errors WHERE chain_id IN"
            " (SELECT if(id IN (SELECT chain_id FROM stg_method_errors), id, '') FROM unnest(?) AS ids(id))"
            " QUALIFY row_number() OVER (PARTITION BY subject ORDER BY month_error_pct DESC) = 1 "
            "ORDER BY subject",
            [ids],
        )
        return cls(
            settings,
            _credits(connection, settings),
            errors.to_dicts(),
            _last_period(described, "calibrated_on"),
            _last_period(described, "levelled_on"),
            methods.select(pl.nth(range(3, methods.width)).cast(pl.Int64).sum()).row(0, named=True),
            smard_scale(connection, settings),
        )

    @property
    def is_calibrated(self) -> bool:
        """True if the estimates of all hours covered were fitted to measured generation or turbine meters."""
        return bool(self.fitted or self.levelled) and not self.hours.get("unfitted")

    def method(self, t: Language) -> str:
        """Return a sentence in the language `t` that says how the estimates are made."""
        weather = t(f"from_{self.settings.sources.weather}")
        return t(f"method_{self.settings.method.preset}", weather=weather)

    def calibration(self, t: Language) -> str:
        """Return sentences in the language `t` on how the power estimates were calibrated, if at all.

        They name the periods of measured generation and of meter readings that were fitted to, and say
        whether hours were also corrected afterwards with the measured generation.
        """
        fits = {"fitted_on": self.fitted, "levelled_on": self.levelled}
        told = [t(key, span=t.span(span.start, span.end)) for key, span in fits.items() if span]
        told = [*told, self.zone(t) * bool(self.fitted)] if told else [t("uncalibrated")]
        if (self.fitted or self.levelled) and self.hours.get("unfitted"):
            told.append(t("partly_uncalibrated", **self._counts("unfitted", t)))
        if self.hours.get("reconciled"):
            told.append(t("reconciled_in_zone" if self.settings.zone_region else "reconciled_to_area"))
            factor, year = self.scale
            told += [t("smard_scaled", factor=t.number(factor, 3), year=year)] * bool(year)
        return " ".join(filter(None, told))

    def curtailment(self, t: Language) -> str:
        """Return sentences in the language `t` on which causes of curtailment are estimated."""
        return " ".join(
            t(f"{cause}_curtailment", **self._counts(cause, t))
            if self.hours.get(cause)
            else t(f"{cause}_unknown")
            for cause in ("prices", "grid")
        )

    def basis(self, error: Row, t: Language) -> str:
        """Return where a row of `errors` comes from. A part's unmeasured one includes the area's."""
        is_own = any(row["subject"] == "area" and row["basis"] != "published" for row in self.errors)
        return t.name("basis", "derived" if is_own and error["basis"] == "published" else error["basis"])

    def scored_area(self, t: Language, of_zone: bool) -> str:
        """Return a sentence that names the area of a validation, which may be `of_zone` around the home's."""
        zone = self.settings.zone_region
        return t(
            "scored_area", area=t(f"zone_name_{zone}") if of_zone and zone else area_name(self.settings, t)
        )

    def _counts(self, name: str, t: Language) -> dict[str, str]:
        return {"count": t.number(self.hours[name]), "total": t.number(self.hours["all"])}

    def zone(self, t: Language) -> str:
        """Return a caveat in the language `t` if accuracy was scored on a larger area than the one estimated.

        That is so when the measured generation covers all of Germany or the 50Hertz grid zone. Else returns
        "".
        """
        region = self.settings.zone_region
        return t("zone_scores", zone=t(f"zone_name_{region}")) if region else ""


def area_name(settings: Settings, t: Language) -> str:
    """Return the display name of the area that a home with these `settings` covers."""
    sources = settings.sources
    return settings.web.area or (t("subject_region") if sources.turbines else t.region(sources.region))


def _last_period(methods: list[Row], key: str) -> Window | None:
    """Return the time window that is written under `key` in the last dict of `methods` that has one.

    Each dict describes how some estimates were computed. `key`, such as "calibrated_on", holds a text with a
    start and an end as YYYY-MM-DD HH:MM. Returns None if no window is found.
    """
    texts = [method[key] for method in methods if method.get(key)]
    times = re.findall(r"\d{4}-\d\d-\d\d \d\d:\d\d", texts[-1]) if texts else []
    return Window(*map(datetime.fromisoformat, times)) if times else None


def _credits(connection: Connection, settings: Settings) -> list[Row]:
    """Return an attribution for each data source in use, as dicts with `data`, `credit` and `licence`.

    `data` names the kind of data, such as "Reanalysis". The user's own files get one entry together.
    """
    stations, reanalysis, generation = connection.execute(
        "SELECT EXISTS (FROM stations), EXISTS (FROM reanalysis_nodes), EXISTS (FROM measured_generation)"
    ).fetchall()[0]
    sources, market = settings.sources, settings.generation
    applies = {
        "Station measurements": stations and not sources.observations,
        "Turbine registry": not sources.turbines,
        "Reanalysis": reanalysis,
        "Measured generation": generation
        or market.smard_region
        or SMARD in (market.day_ahead, market.prices),
        "Metered energy": connection.execute("FROM meter_readings WHERE source = 'eeg' LIMIT 1").fetchall(),
        "Weather model": sources.weather_model == MOSMIX,
        "Open-Meteo": OPEN_METEO in (sources.weather_model, sources.era5),
    }
    rows = [row for row in fetch(connection, "FROM credits").to_dicts() if applies.get(row["data"], True)]
    if sources.turbines or sources.observations or settings.web.credit:
        rows.append({"data": "Own files", "credit": settings.web.credit, "licence": None})
    return rows


def reanalysis_notes(t: Language, preset: str = "default") -> tuple[str, str, list[str]]:
    """Return the sentences on method and calibration, and the credits, for a reanalysis from files."""
    rows = (dict(zip(("data", "credit", "licence"), row, strict=True)) for row in CREDITS)
    credits = [t.credit(row) for row in rows if row["data"] in ("Reanalysis", "Power curves")]
    return t(f"method_{preset}", weather=t("from_reanalysis")), t("uncalibrated"), credits
