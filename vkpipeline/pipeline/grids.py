"""Convert between a table's rows and arrays of turbines x hours."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.files.row_order import BAND_TURBINES
from vkpipeline.warehouse.schema import Table, timestamp


def hours_of(window: Window) -> np.ndarray:
    """Return the start of each hour in `window` as a datetime64[us] array."""
    return np.array(window.hours(), "datetime64[us]")


def to_rows(
    keys: Mapping[str, np.ndarray], turbine_id: pl.Series, values: Mapping[str, np.ndarray]
) -> pl.DataFrame:
    """Convert the arrays in `values` (turbines x times) to table rows, with one column per array.

    `keys` maps column names to arrays that label the time axis, such as `hour`. Cells where the first array
    of `values` is NaN get no row. Rows come in the order that DuckDB stores best: in groups of 256 turbines,
    and by time within each group.
    """
    first = next(iter(values.values()))

    def banded(array: np.ndarray) -> np.ndarray:
        cells = np.empty(first.size, array.dtype)
        for top in range(0, len(first), BAND_TURBINES):
            band = np.broadcast_to(array, first.shape)[top : top + BAND_TURBINES].T
            cells[top * len(band) :][: band.size].reshape(band.shape)[:] = band
        return cells

    unknown = np.isnan(first)
    known = ~banded(unknown) if unknown.any() else slice(None)
    turbines = banded(np.arange(len(turbine_id), dtype=np.uint32)[:, None])[known]
    return pl.DataFrame(
        {
            **{name: banded(key)[known] for name, key in keys.items()},
            "turbine_id": turbine_id.cast(pl.Enum(turbine_id)).gather(turbines),
            **{name: pl.Series(banded(array)[known], nan_to_null=True) for name, array in values.items()},
        }
    )


def read_grids(
    warehouse: Warehouse, table: Table, columns: Sequence[str], window: Window, turbine_id: pl.Series
) -> list[np.ndarray]:
    """Read `columns` of `table` as float32 arrays of turbines x hours, NaN where there is no row.

    The turbines are in the order of `turbine_id`.
    """
    with warehouse.locked_connection() as connection:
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
