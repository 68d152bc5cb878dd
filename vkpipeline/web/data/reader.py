"""Read one published snapshot, and cache the results computed from it."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from datetime import datetime
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import Connection, Parameters, fetch

Row = dict[str, Any]
P = ParamSpec("P")
T = TypeVar("T")
# A subquery that gives each turbine's index in `Reader.fleet`, and so in all cached arrays.
POSITIONS = "(SELECT turbine_id, row_number() OVER (ORDER BY turbine_id) - 1 AS position FROM turbines)"


class NotFound(InputError):
    """The requested turbine or group does not exist. Answered with HTTP 404."""


def known(value: float | None) -> float | None:
    """Round a stored float32 to two decimals for output. NaN and None become None."""
    return None if value is None or math.isnan(value) else round(float(value), 2)


class Reader:
    """Query access to one snapshot, with its fleet and its caches. Safe to share between threads.

    `position` maps a turbine's id to its row in `fleet`. `hour_hashes` holds a content hash for each
    estimated hour. `power_kw` and `minutes` cache the newest hours, and `caches` belongs to the decorator
    `cached`. The `Store` opens and closes `connection`.
    """

    def __init__(self, connection: Connection, home: Home) -> None:
        self.connection, self.home, self.settings = connection, home, home.settings
        self.fleet = self.frame("FROM turbines ORDER BY turbine_id")
        self.position = {name: index for index, name in enumerate(self.fleet["turbine_id"].to_list())}
        logged = self.rows(
            "SELECT hour, content_hash FROM hour_log WHERE table_name = 'turbine_power' AND row_count > 0"
        )
        self.hour_hashes: dict[datetime, int] = {row["hour"]: row["content_hash"] for row in logged}
        self.power_kw: dict[datetime, np.ndarray] = {}
        self.minutes: dict[datetime, np.ndarray] = {}
        self.caches: dict[Hashable, tuple[threading.Lock, OrderedDict]] = {}

    @property
    def warehouse(self) -> Warehouse:
        """A handle through which the pipeline's own functions read this snapshot, from any thread."""
        return Warehouse(self.home, lambda: self.connection.cursor())

    def inherit(self, previous: "Reader") -> None:
        """Reuse the hourly turbine power cached by `previous`, the reader of an older database snapshot.

        Only hours whose data is unchanged are kept, and none if the list of turbines has changed.
        """
        if previous.position == self.position:
            self.power_kw = {
                hour: values
                for hour, values in previous.power_kw.items()
                if previous.hour_hashes[hour] == self.hour_hashes.get(hour)
            }

    def rows(self, sql: str, parameters: Parameters = None) -> list[Row]:
        """Run a query, and return its rows as dictionaries."""
        with self.connection.cursor() as cursor:
            found = cursor.execute(sql, parameters).fetchall()
            names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in found]

    def frame(self, sql: str, parameters: Parameters = None) -> pl.DataFrame:
        """Run a query, and return its result as a data frame."""
        with self.connection.cursor() as cursor:
            return fetch(cursor, sql, parameters)


def cached(
    size: int = 1,
) -> Callable[[Callable[Concatenate[Reader, P], T]], Callable[Concatenate[Reader, P], T]]:
    """Decorate a function of a `Reader` to cache its `size` most recently used results for that snapshot.

    Results are shared, so callers must not modify them.
    """

    def decorate(function: Callable[Concatenate[Reader, P], T]) -> Callable[Concatenate[Reader, P], T]:
        @wraps(function)
        def wrapper(reader: Reader, /, *arguments: P.args, **named: P.kwargs) -> T:
            lock, results = reader.caches.setdefault(function, (threading.Lock(), OrderedDict()))
            key = (arguments, tuple(named.items()))
            # Compute under the lock, so that concurrent requests after a publish do the work only once.
            with lock:
                if key not in results:
                    results[key] = function(reader, *arguments, **named)
                results.move_to_end(key)
                if len(results) > size:
                    results.popitem(last=False)
                return results[key]

        return wrapper

    return decorate
