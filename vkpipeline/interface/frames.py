"""Convert a caller's frames and paths to `UserTable`s, and results back to pandas or Polars."""

import math
import os
import sys
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import UserTable, named_zone
from vkpipeline.sources.files.tabular.header_rows import title_at_height

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

Table: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame | pd.Series | str | os.PathLike[str]"


def is_from(package: str, value: object, *kinds: str) -> bool:
    """Return True if `value` is an instance of one of the classes named `kinds` in `package`.

    The package is not imported: if nothing else has imported it, the answer is False.
    """
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, kind) for kind in kinds))


def user_table(name: str, given: Any, columns: str | None = None, timezone: str | None = None) -> UserTable:
    """Wrap `given`, a path or a pandas or Polars frame, as a `UserTable`.

    Raises InputError for anything else. `name` is the argument's name, for messages. `columns` maps expected
    column names to the table's own titles, as in "speed_ms=WS80,time=Zeit". `timezone` is the zone of times
    that state none.
    """
    if timezone:
        named_zone(timezone)
    if isinstance(given, str | os.PathLike):
        return UserTable(Path(given).expanduser(), None, columns, timezone)
    if is_from("pandas", given, "DataFrame", "Series"):
        given = _from_pandas(name, given)
    if not isinstance(given, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"{name} is a {type(given).__name__}. Give a pandas or Polars frame, or a path.")
    return UserTable(name, given.lazy().collect(), columns, timezone)


def like_arguments(rows: "pl.DataFrame | Mapping[str, np.ndarray | pl.Series]", *arguments: object) -> Any:
    """Return `rows` as a pandas frame if any of `arguments` is from pandas, else as a Polars frame.

    Arrays are not copied.
    """
    columns = rows.to_dict() if isinstance(rows, pl.DataFrame) else rows
    if any(is_from("pandas", argument, "DataFrame", "Series") for argument in arguments):
        import pandas as pd

        return pd.DataFrame({name: _for_pandas(values) for name, values in columns.items()}, copy=False)
    return pl.DataFrame({name: _for_polars(values) for name, values in columns.items()})


def _for_pandas(values: "np.ndarray | pl.Series") -> Any:
    """Convert a Polars column for pandas: an Enum to a Categorical, any other to a NumPy array."""
    import pandas as pd

    if not isinstance(values, pl.Series):
        return values
    if isinstance(values.dtype, pl.Enum):
        return pd.Categorical.from_codes(values.to_physical().to_numpy(), values.dtype.categories.to_list())
    return values.to_numpy(writable=True)


def _for_polars(values: "np.ndarray | pl.Series") -> "np.ndarray | pl.Series":
    """Convert an Enum column to text, which Polars can join with the caller's ids. Others pass unchanged."""
    if isinstance(values, pl.Series) and isinstance(values.dtype, pl.Enum):
        return values.dtype.categories.gather(values.to_physical())
    return values


def check_number(name: str, value: object, least: float, most: float = math.inf) -> None:
    """Raise InputError unless `value` is a number from `least` to `most`. `name` is the argument's name."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        limits = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
        raise InputError(f"{name}: {value!r} is not a number {limits}. Give one that is.")


def _from_pandas(name: str, given: Any) -> pl.DataFrame:
    """Convert a pandas frame or series to Polars. A named index, or one of times, becomes a column."""
    import pandas as pd

    frame = given.to_frame(given.name or "speed_ms") if isinstance(given, pd.Series) else given
    found = [(_title(title), frame.iloc[:, position]) for position, title in enumerate(frame.columns)]
    titles = [title for title, _ in found]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        is_time = isinstance(index, pd.DatetimeIndex) or (
            frame.columns.nlevels == 2 and not pd.api.types.is_numeric_dtype(index)
        )
        if (title := index.name or ("time" if is_time else None)) and str(title) not in titles:
            found.insert(0, (str(title), pd.Series(index)))
    if repeated := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f"{name} has the column {repeated[0]} more than once. Keep one.")
    return pl.DataFrame([_column(values).alias(title) for title, values in found])


def _title(title: object) -> str:
    """Return a pandas column label as one string.

    windpowerlib's (quantity, height) pairs become titles such as "wind_speed 10 m (m/s)".
    """
    if not isinstance(title, tuple):
        return str(title)
    if len(title) == 2 and str(title[1]).replace(".", "", 1).isdigit():
        return title_at_height(str(title[0]), str(title[1]))
    return " ".join(map(str, title)).strip()


def _column(values: "pd.Series") -> pl.Series:
    if getattr(values.dtype, "tz", None):
        # Polars knows no zone that is a bare offset.
        values = values.dt.tz_convert("UTC")
    try:
        column = cast(pl.Series, pl.from_pandas(values))
    except (TypeError, ValueError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
        # The column mixes types. As text, the reader can name the cell that is wrong.
        column = cast(pl.Series, pl.from_pandas(values.astype("string")))
    return column.cast(pl.String) if column.dtype == pl.Categorical else column
