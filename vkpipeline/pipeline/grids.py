"""Convert between a table's rows and arrays of turbines x hours."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.connection import fetch
from vkpipeline.warehouse.schema import Table, timestamp


def hours_of(window: Window) -> np.ndarray:
    return np.array(window.hours(), "datetime64[us]")


def to_rows(
    keys: Mapping[str, np.ndarray],
    turbine_id: pl.Series,
    values: Mapping[str, np.ndarray],
    *,
    by_turbine: bool = False,
) -> pl.DataFrame:
    """Rows in column order, for the cells in which the first of `values` is known.

    `keys` holds what names an array column, such as its hour. With `by_turbine` the rows are in the
    order of the turbines, so that DuckDB can skip to one of them.
    """
    first = next(iter(values.values()))
    if by_turbine:
        turbines, columns = np.nonzero(known := ~np.isnan(first))
        return pl.DataFrame(
            {
                **{name: key[columns] for name, key in keys.items()},
                "turbine_id": turbine_id.cast(pl.Enum(turbine_id)).gather(turbines),
                **{name: pl.Series(array[known], nan_to_null=True) for name, array in values.items()},
            }
        )
    known = ~np.isnan(first.T)
    turbines = np.broadcast_to(np.arange(len(turbine_id), dtype=np.uint32), known.shape)[known]
    return pl.DataFrame(
        {
            **{name: np.repeat(key, known.sum(axis=1)) for name, key in keys.items()},
            "turbine_id": turbine_id.cast(pl.Enum(turbine_id)).gather(turbines),
            **{name: pl.Series(array.T[known], nan_to_null=True) for name, array in values.items()},
        }
    )


def read_grids(
    warehouse: Warehouse, table: Table, columns: Sequence[str], window: Window, turbine_id: pl.Series
) -> list[np.ndarray]:
    """One float32 array per column, NaN where the table has no row."""
    with warehouse.touching() as connection:
        connection.register("fleet", turbine_id.to_frame("turbine_id").with_row_index("position"))
        found = fetch(
            connection,
            f"""
            SELECT
                (position * {len(window)} + date_diff('hour', {timestamp(window.start)}, hour))::UINTEGER
                    AS cell,
                {", ".join(columns)}
            FROM {table.name} JOIN fleet USING (turbine_id) WHERE {table.rows_in(window)}
        """,
        )
    cells = found["cell"].to_numpy()
    grids = [np.full((len(turbine_id), len(window)), np.nan, np.float32) for _ in columns]
    for grid, column in zip(grids, columns, strict=True):
        grid.ravel()[cells] = found[column].to_numpy()
    return grids
