"""Keeping users' text from being run by a spreadsheet. Needs the standard library only."""

import re

# The one group is the start that makes a cell a formula. Python and Polars read the pattern alike.
FORMULA_PATTERN = r"^(\s*[-=+@]|[\t\r])"
_FORMULA = re.compile(FORMULA_PATTERN)


def as_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text
