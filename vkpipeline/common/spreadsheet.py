"""Escape users' text so that a spreadsheet does not run it as a formula. Uses only the standard library."""

import re

# Group 1 is the prefix that makes a cell a formula. The pattern works in both Python and Polars.
FORMULA_PATTERN = r"^(\s*[-=+@]|[\t\r])"
_FORMULA = re.compile(FORMULA_PATTERN)


def as_text(text: str) -> str:
    """Return `text`, prefixed with an apostrophe if a spreadsheet would treat it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text
