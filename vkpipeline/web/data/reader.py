"""One snapshot, with what has been worked out from it."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from datetime import datetime
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import polars as pl

from vkpipeline.settings.document import Settings
from vkpipeline.warehouse.files.connection import Connection, Parameters, fetch

Row = dict[str, Any]
P = ParamSpec("P")
T = TypeVar("T")
# Each turbine's place in the arrays of a reader.
POSITIONS = "(SELECT turbine_id, row_number() OVER (ORDER BY turbine_id) - 1 AS position FROM turbines)"


def known(value: float | None) -> float | None:
    """A stored float32 without its noise, or None for NaN."""
    return None if value is None or math.isnan(value) else round(float(value), 2)


class Reader:
    """Safe to share between threads. The store opens and closes `connection`."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection, self.settings = connection, settings
        self.fleet = self.frame("FROM turbines ORDER BY turbine_id")
        self.position = {name: index for index, name in enumerate(self.fleet["turbine_id"].to_list())}
        logged = self.rows(
            "SELECT hour, content_hash FROM hour_log WHERE table_name = 'turbine_power' AND row_count > 0"
        )
        self.hour_hashes: dict[datetime, int] = {row["hour"]: row["content_hash"] for row in logged}
        self.power_kw: dict[datetime, np.ndarray] = {}
        self.minutes: dict[datetime, np.ndarray] = {}
        self.memos: dict[Hashable, tuple[threading.Lock, OrderedDict]] = {}

    def inherit(self, previous: "Reader") -> None:
        """Keep the hours of power that a publish has left as they were."""
        if previous.position == self.position:
            self.power_kw = {
                hour: values
                for hour, values in previous.power_kw.items()
                if previous.hour_hashes[hour] == self.hour_hashes.get(hour)
            }

    def rows(self, sql: str, parameters: Parameters = None) -> list[Row]:
        with self.connection.cursor() as cursor:
            found = cursor.execute(sql, parameters).fetchall()
            names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in found]

    def frame(self, sql: str, parameters: Parameters = None) -> pl.DataFrame:
        with self.connection.cursor() as cursor:
            return fetch(cursor, sql, parameters)


def remembered(
    size: int = 1,
) -> Callable[[Callable[Concatenate[Reader, P], T]], Callable[Concatenate[Reader, P], T]]:
    """Keep a function's last results for the life of the snapshot. Callers must not change them."""

    def decorate(function: Callable[Concatenate[Reader, P], T]) -> Callable[Concatenate[Reader, P], T]:
        @wraps(function)
        def recall(reader: Reader, /, *arguments: P.args, **named: P.kwargs) -> T:
            lock, results = reader.memos.setdefault(function, (threading.Lock(), OrderedDict()))
            key = (arguments, tuple(named.items()))
            # Under the lock, so that ten requests after a publish do the work once.
            with lock:
                if key not in results:
                    results[key] = function(reader, *arguments, **named)
                results.move_to_end(key)
                if len(results) > size:
                    results.popitem(last=False)
                return results[key]

        return recall

    return decorate
