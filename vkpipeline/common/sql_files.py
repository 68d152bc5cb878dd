"""Load long SQL queries from the folder `sql` beside the module that runs them."""

from functools import cache
from pathlib import Path


@cache
def sql_beside(module_file: str, name: str) -> str:
    """Return the text of sql/<name>.sql in the folder of `module_file`, the caller's `__file__`."""
    return (Path(module_file).with_name("sql") / f"{name}.sql").read_text(encoding="utf-8")
