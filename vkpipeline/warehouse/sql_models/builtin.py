"""Parse the built-in SQL models and tests in dbt_like_sql/. Its README describes the header of a file."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from graphlib import TopologicalSorter
from importlib.resources import files

from duckdb import ColumnExpression, FunctionExpression

from vkpipeline.common.times import Window
from vkpipeline.models.estimate_band import FARM_SPREAD, REGION_SPREAD, REGION_TURBINES, error_shape
from vkpipeline.warehouse.schema import Check, comments, timestamp

_REF = re.compile(r"""\{\{\s*ref\(\s*['"](\w+)['"]\s*\)\s*\}\}""")
_WINDOW = re.compile(r"""\{\{\s*in_window\(\s*['"]([\w.]+)['"]\s*\)\s*\}\}""")
_MACRO = re.compile(r"\{\{ (include|error_shape|default_spread)\('(\w+)'\) \}\}")
HEADER = re.compile(r"\s*/\*(.*?)\*/(.*)", re.DOTALL)


@dataclass(frozen=True)
class SqlModel:
    """A SELECT that is kept as a view, a table or an incremental table, as in dbt.

    `template` is the query with its `ref()` and `in_window()` calls. In an incremental model, a changed input
    hour also affects the `reach_hours` after it and the `reach_back_hours` before it.
    """

    name: str
    layer: str
    template: str
    description: str
    columns: dict[str, str]
    tests: tuple[Check, ...]
    materialized: str = "table"
    time_column: str | None = None
    reach_hours: int = 0
    reach_back_hours: int = 0
    # For a user's model, the Python-written tables that it reads. None for a built-in model.
    sources: tuple[str, ...] | None = None

    @property
    def refs(self) -> list[str]:
        """The sorted names of the tables and models that the query reads through dbt-style `ref()` calls."""
        return sorted(set(_REF.findall(self.template)))

    def sql(self, window: Window | None = None) -> str:
        """Return the model's query as plain SQL, for the hours in `window`, or for all time if None."""
        return render(self.template, window)

    def ddl(self) -> list[str]:
        """Return the statements that create or replace the model's view or empty table, with its comments."""
        kind = "VIEW" if self.materialized == "view" else "TABLE"
        body = self.sql() if kind == "VIEW" else f"FROM ({self.sql()}\n) LIMIT 0"
        return [
            f"CREATE OR REPLACE {kind} {self.name} AS {body}",
            *comments(kind, self.name, self.description, self.columns),
        ]


def render(template: str, window: Window | None = None) -> str:
    """Turn a dbt-style query template into plain SQL.

    `{{ ref('name') }}` becomes the table's name. `{{ in_window('column') }}` becomes the condition that the
    column's time lies in `window`, or `true` if that is None.
    """
    bounds = rf"(\1 >= {timestamp(window.start)} AND \1 < {timestamp(window.end)})" if window else "true"
    return _WINDOW.sub(bounds, _REF.sub(r"\1", template)).strip()


def shared_sql(name: str) -> str:
    """Return the query in dbt_like_sql/shared/`name`.sql, which several models or exports include."""
    return files("vkpipeline.dbt_like_sql").joinpath("shared", f"{name}.sql").read_text(encoding="utf-8")


def _expand_macro(call: re.Match[str]) -> str:
    """Return the SQL that replaces a macro call in a query template. `call` captures its name and argument.

    `include(name)` gives the text of the shared query `name`. The other two macros take a column, and give
    factors whose product, times the capacity, is half the P10-P90 width of a power estimate: `error_shape`
    from the power as a share of capacity, and `default_spread` from the number of turbines (one constant for
    a farm, another for a region).
    """
    macro, argument = call.groups()
    if macro == "error_shape":
        return str(error_shape(ColumnExpression(argument), partial(FunctionExpression, "greatest")))
    if macro == "default_spread":
        return f"if({argument} < {REGION_TURBINES}, {FARM_SPREAD}, {REGION_SPREAD})"
    return shared_sql(argument)


def _read(folder: str) -> dict[str, tuple[dict, str]]:
    """Parse the .sql files in dbt_like_sql/`folder`. Returns (header, query) by name, macros expanded."""
    found = {}
    for file in sorted(
        files("vkpipeline.dbt_like_sql").joinpath(folder).iterdir(), key=lambda file: file.name
    ):
        if file.name.endswith(".sql"):
            parts = HEADER.match(file.read_text(encoding="utf-8"))
            if parts is None:
                raise ValueError(f"dbt_like_sql/{folder}/{file.name} must start with a /* header */.")
            found[file.name.removesuffix(".sql")] = (
                tomllib.loads(parts[1]),
                _MACRO.sub(_expand_macro, parts[2]),
            )
    for header, _ in found.values():
        if twin := header.pop("columns_of", None):
            header["columns"] = found[twin][0]["columns"]
    return found


@cache
def all_models() -> dict[str, SqlModel]:
    """Return the built-in SQL models by name, ordered so that each comes after the models that it reads."""
    tests: dict[str, list[Check]] = {}
    for name, (header, body) in _read("tests").items():
        check = Check(
            name, header["description"], render(body), header.get("blocking", True), header["problem"]
        )
        tests.setdefault(header["model"], []).append(check)
    models = {
        name: SqlModel(name, layer, body, tests=tuple(tests.pop(name, ())), **header)
        for layer in ("staging", "marts")
        for name, (header, body) in _read(layer).items()
    }
    if tests:
        raise ValueError(f"Tests in dbt_like_sql/tests name models that do not exist: {', '.join(tests)}.")
    order = TopologicalSorter({name: model.refs for name, model in models.items()}).static_order()
    return {name: models[name] for name in order if name in models}


def stored_inputs(model: SqlModel) -> list[str]:
    """Return the names of the Python-written tables that `model` reads, directly or through other models."""
    return sorted(stored_tables(model.refs)) if model.sources is None else list(model.sources)


def stored_tables(names: Iterable[str]) -> set[str]:
    """Return `names` with each built-in model replaced by the Python-written tables that it reads."""
    models = all_models()
    return {table for name in names for table in (stored_inputs(models[name]) if name in models else [name])}
