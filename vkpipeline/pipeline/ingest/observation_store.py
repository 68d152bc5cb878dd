"""Merge the rows of source files into `observations`.

Where files overlap, the one with the higher rank (precedence) wins. A stored value that its source no longer
has counts as withdrawn, and is removed.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.times import HOUR, Window
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.tables.weather import OBSERVATIONS
from vkpipeline.warehouse.write import check_rows

# The columns of each quantity. They are stored and withdrawn together, and share a `<quantity>_rank` column.
QUANTITIES = {
    "wind": ["speed_ms", "direction_deg"],
    "gust": ["gust_ms"],
    "temperature": ["temperature_c"],
    "pressure": ["pressure_hpa"],
}
_KEYS = ["hour", "station_id"]


@dataclass(frozen=True)
class Offer:
    """One file's weather station measurements (`rows`), ready to be merged into the table `observations`.

    The file is complete for the quantities `columns`, the `stations` and the hours `covers`, so a stored
    value there that `rows` lacks is deleted. Files have an integer precedence, and the higher wins where they
    overlap. `ranks` is the range of precedences whose values this file may delete, and ends with its own.
    """

    rows: pl.DataFrame
    columns: list[str]
    stations: list[str]
    covers: Window | None
    ranks: range


def merge(connection: Connection, offers: list[Offer]) -> dict[str, int]:
    """Merge the station measurements of several files (`offers`) into the table `observations`.

    Where files overlap, the one with the higher precedence wins. A stored value is deleted if its file covers
    that hour but no longer has it. Returns the number of values deleted, by station id.
    """
    spans = [offer.covers for offer in offers if offer.covers]
    spans += [
        Window(offer.rows["hour"][0], offer.rows["hour"][-1] + HOUR) for offer in offers if len(offer.rows)
    ]
    if not spans:
        return {}
    window = Window(min(span.start for span in spans), max(span.end for span in spans))
    withdrawn: dict[str, int] = {}
    for quantity, columns in QUANTITIES.items():
        if own := [offer for offer in offers if columns[0] in offer.columns]:
            _register(connection, quantity, own)
            for station, count in _withdraw(connection, quantity, window):
                withdrawn[station] = withdrawn.get(station, 0) + count
            _upsert(connection, quantity, window)
    empty = " AND ".join(f"{name} IS NULL" for columns in QUANTITIES.values() for name in columns)
    connection.execute(f"DELETE FROM observations WHERE {OBSERVATIONS.rows_in(window)} AND {empty}")
    check_rows(connection, OBSERVATIONS, [window])
    hour_log.record_content(connection, OBSERVATIONS, window)
    return withdrawn


def _register(connection: Connection, quantity: str, offers: list[Offer]) -> None:
    """Expose the files' measurements (`offers`) of one `quantity`, such as "wind", to SQL as two views.

    The view `offer` has a row per hour and station, taken from the file with the highest precedence.
    `covered` has a row per file and station: the hours that the file spans (`first`, `until`), and the range
    of precedences (`low`, `high`) of the stored values that it may delete.
    """
    columns, rank = QUANTITIES[quantity], f"{quantity}_rank"
    rows = pl.concat((offer.rows for offer in offers), how="diagonal_relaxed", rechunk=True)
    ranks = np.repeat([offer.ranks[-1] for offer in offers], [len(offer.rows) for offer in offers])
    values = (
        (pl.col(name) if name in rows else pl.lit(None)).cast(pl.Float32).alias(name) for name in columns
    )
    best = rows.select(*_KEYS, *values, pl.Series(rank, ranks, pl.Int8))
    # Drop rows without this quantity: a row that has only a temperature must not overwrite the pressure.
    best = best.filter(pl.any_horizontal(pl.col(columns).is_not_null()))
    best = best.sort(*_KEYS, rank, maintain_order=True).unique(_KEYS, keep="last", maintain_order=True)
    connection.register("offer", best)
    covered = [
        (station, offer.covers.start, offer.covers.end, offer.ranks[0], offer.ranks[-1])
        for offer in offers
        for station in offer.stations
        if offer.covers
    ]
    time = pl.Datetime("us")
    schema = {"station_id": pl.String, "first": time, "until": time, "low": pl.Int8, "high": pl.Int8}
    connection.register("covered", pl.DataFrame(covered, schema, orient="row"))  # type: ignore[arg-type]


def _withdraw(connection: Connection, quantity: str, window: Window) -> list[tuple[str, int]]:
    """Set stored observations of `quantity` in `window` to null where their source file has dropped them.

    Returns (station_id, number of values) pairs. `connection` must have the views `offer`, the files' present
    rows, and `covered`, the stations and hours that the files span.
    """
    columns, rank = QUANTITIES[quantity], f"{quantity}_rank"
    gone = f"""
        SELECT DISTINCT hour, station_id
        FROM (FROM observations WHERE {OBSERVATIONS.rows_in(window)}) AS stored
        JOIN covered USING (station_id)
        WHERE hour >= first AND hour < until AND stored.{rank} BETWEEN low AND high
            AND coalesce({", ".join(columns)}) IS NOT NULL AND NOT EXISTS (
                FROM offer WHERE offer.hour = stored.hour AND offer.station_id = stored.station_id
                    AND offer.{rank} >= stored.{rank}
            )
    """
    counts = connection.execute(f"SELECT station_id, count(*) FROM ({gone}) GROUP BY ALL").fetchall()
    if counts:
        connection.execute(f"""
            UPDATE observations SET {", ".join(f"{name} = NULL" for name in [*columns, rank])}
            FROM ({gone}) AS gone
            WHERE observations.hour = gone.hour AND observations.station_id = gone.station_id
        """)
    return counts


def _upsert(connection: Connection, quantity: str, window: Window) -> None:
    """Upsert the new measurements of `quantity` from the registered view `offer` into `observations`.

    A stored value is overwritten only from a file of the same or a higher precedence. `window` must span the
    view's hours.
    """
    columns, rank = QUANTITIES[quantity], f"{quantity}_rank"
    changed = " OR ".join(f"observations.{name} IS DISTINCT FROM offer.{name}" for name in [*columns, rank])
    connection.execute(f"""
        UPDATE observations SET {", ".join(f"{name} = offer.{name}" for name in [*columns, rank])}
        FROM offer
        WHERE observations.hour = offer.hour AND observations.station_id = offer.station_id
            AND offer.{rank} >= coalesce(observations.{rank}, 0) AND ({changed})
    """)
    connection.execute(f"""
        INSERT INTO observations BY NAME
        SELECT * FROM offer
        ANTI JOIN (FROM observations WHERE {OBSERVATIONS.rows_in(window)}) USING (hour, station_id)
        ORDER BY hour, station_id
    """)
