"""What an exported file holds, and what its columns mean: all that the formats' writers need to know."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from vkpipeline.common.language import Language
from vkpipeline.studies.export.table import Question

# The unit of each numeric column of the energy table; "1" is a dimensionless share.
UNITS = {
    "energy_mwh": "MWh",
    "capacity_mw": "MW",
    "capacity_factor": "1",
    "full_load_hours": "h",
    "hours": "h",
    "hours_missing": "h",
    "value_eur": "EUR",
    "capture_price_eur_mwh": "EUR/MWh",
    "negative_price_mwh": "MWh",
    "unpriced_mwh": "MWh",
    "curtailed_mwh": "MWh",
    "metered_mwh": "MWh",
    "metered_share": "1",
}


@dataclass(frozen=True)
class Layout:
    """The columns of a table with a row for each time step and group, sorted by step.

    `title` names the table. `of_step` lists the columns that depend on the step alone, its label first.
    `units` has the unit of each numeric column, and `meanings` a description of those columns that the energy
    table lacks or means otherwise. `question` is the energy table's.
    """

    title: str
    of_step: tuple[str, ...]
    units: Mapping[str, str]
    meanings: Mapping[str, str]
    question: Question | None = None

    @classmethod
    def of_energy(cls, question: Question, t: Language) -> "Layout":
        """Return the layout of the energy table that answers `question`."""
        return cls(t("sheet_energy"), ("period", "start_utc", "end_utc"), UNITS, {}, question)

    def meaning(self, column: str, t: Language) -> str:
        """Return the description of `column`."""
        return self.meanings.get(column) or t(f"column_{column}")


@dataclass(frozen=True)
class Content:
    """What a file holds: a table of that `layout` in consecutive `pieces`, and notes on it by label.

    `groups` has the `key` and `name` of all its groups, and `t` translates the texts.
    """

    layout: Layout
    pieces: Iterable[pl.DataFrame]
    groups: pl.DataFrame
    about: dict[str, str]
    t: Language
