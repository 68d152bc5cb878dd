"""Read the home's trained forecast corrections from the table `forecast_corrections`."""

import json
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from safetensors.numpy import load

from vkpipeline.models.forecast.corrector import names_array
from vkpipeline.models.forecast.series import Arrays
from vkpipeline.warehouse.files.build import Warehouse

# The two values of the column `kind`: the stations' wind and the area's power.
STATIONS, AREA = "stations", "area"
# The order of the features in weights that were stored without names. Never change this file.
UNNAMED_FEATURES = Path(__file__).with_name("unnamed_features.json")


class Correction(NamedTuple):
    """A trained correction's weights (`arrays`), and the end (`until`) of the hours that it was trained on.

    If `arrays` is None, forecasts stay uncorrected.
    """

    arrays: Arrays | None = None
    until: datetime = datetime(1800, 1, 1)


def correction_in_use(warehouse: Warehouse, kind: str) -> Correction:
    """Load the active correction of `kind`, `STATIONS` or `AREA`; an empty `Correction` if there is none."""
    found = warehouse.query(
        "SELECT weights, trained_until FROM forecast_corrections WHERE active AND kind = ?", [kind]
    )
    if found.is_empty():
        return Correction()
    unnamed = names_array(json.loads(UNNAMED_FEATURES.read_bytes())[kind])
    return Correction(unnamed | load(found["weights"][0]), found["trained_until"][0])
