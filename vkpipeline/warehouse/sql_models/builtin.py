"""Read the SQL models and tests in dbt_like_sql/. Its README describes the header of a file."""

import re
import tomllib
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
    # A user's model comes with its `stored_inputs`.
    sources: tuple[str, ...] | None = None

    @property
    def refs(self) -> list[str]:
        return sorted(set(_REF.findall(self.template)))

    def sql(self, window: Window | None = None) -> str:
        return render(self.template, window)

    def ddl(self) -> list[str]:
        kind = "VIEW" if self.materialized == "view" else "TABLE"
        body = self.sql() if kind == "VIEW" else f"FROM ({self.sql()}\n) LIMIT 0"
        return [
            f"CREATE OR REPLACE {kind} {self.name} AS {body}",
            *comments(kind, self.name, self.description, self.columns),
        ]


def render(template: str, window: Window | None = None) -> str:
    bounds = rf"(\1 >= {timestamp(window.start)} AND \1 < {timestamp(window.end)})" if window else "true"
    return _WINDOW.sub(bounds, _REF.sub(r"\1", template)).strip()


def shared_sql(name: str) -> str:
    """The query in dbt_like_sql/shared/`name`.sql, which several models or exports include."""
    return files("vkpipeline.dbt_like_sql").joinpath("shared", f"{name}.sql").read_text(encoding="utf-8")


def _expand_macro(call: re.Match[str]) -> str:
    """The SQL for a macro that only the built-in models may call."""
    macro, argument = call.groups()
    if macro == "error_shape":
        return str(error_shape(ColumnExpression(argument), partial(FunctionExpression, "greatest")))
    if macro == "default_spread":
        return f"if({argument} < {REGION_TURBINES}, {FARM_SPREAD}, {REGION_SPREAD})"
    return shared_sql(argument)


def _read(folder: str) -> dict[str, tuple[dict, str]]:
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
    """Each model after those that it refers to."""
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
    """The Python-written tables that a model reads, directly or through other models."""
    if model.sources is not None:
        return list(model.sources)
    models = all_models()
    nested = (stored_inputs(models[ref]) if ref in models else [ref] for ref in model.refs)
    return sorted({name for names in nested for name in names})
