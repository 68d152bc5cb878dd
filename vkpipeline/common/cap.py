"""A limit on the power that a group may feed in, as the option --cap gives it."""

import math
import re
from typing import NamedTuple, TypeVar

from vkpipeline.common.errors import InputError

Kw = TypeVar("Kw")


class Cap(NamedTuple):
    """A cap of `share` x the rated power + `kw`. One of the two is 0."""

    share: float
    kw: float

    @classmethod
    def parse(cls, text: str) -> "Cap":
        """Parse a share of the rated power, as in "70%", or a power in MW, as in "12.5" or "12.5 MW"."""
        found = re.fullmatch(r"(\d+(?:\.\d*)?|\.\d+) *(%|mw|kw)?", text.strip().lower())
        if not found or not math.isfinite(number := float(found[1])) or (found[2] == "%" and number > 100):
            raise InputError(
                f"{text!r} is no cap. Give up to 100 % of the rated power, as in 70%, or MW, as in 12.5."
            )
        return cls(number / 100, 0) if found[2] == "%" else cls(0, number * (1 if found[2] == "kw" else 1000))

    def in_kw(self, rated_kw: Kw) -> Kw:
        """Return the cap for a rated power, or for an array of them."""
        return self.share * rated_kw + self.kw  # type: ignore[operator, return-value]
