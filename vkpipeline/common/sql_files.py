"""Long SQL stands in a folder `sql` beside the module that runs it."""

from functools import cache
from pathlib import Path


@cache
def sql_beside(module_file: str, name: str) -> str:
    """The text of sql/<name>.sql beside a module, which passes its `__file__`."""
    return (Path(module_file).with_name("sql") / f"{name}.sql").read_text(encoding="utf-8")
