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
    """The weights of a learnt model that adjusts a wind or power forecast for its systematic errors.

    `arrays` holds the weights; if it is None, forecasts stay unadjusted. `until` is the end of the training
    period.
    """

    arrays: Arrays | None = None
    until: datetime = datetime(1800, 1, 1)


def correction_in_use(warehouse: Warehouse, kind: str) -> Correction:
    """Load the weights of the learnt model that adjusts forecasts for their systematic errors.

    `kind` is "stations" for the weather stations' wind, or "area" for the fleet's total power. If no such
    model is active, the result has no weights and leaves forecasts as they are.
    """
    found = warehouse.query(
        "SELECT weights, trained_until FROM forecast_corrections WHERE active AND kind = ?", [kind]
    )
    if found.is_empty():
        return Correction()
    unnamed = names_array(json.loads(UNNAMED_FEATURES.read_bytes())[kind])
    return Correction(unnamed | load(found["weights"][0]), found["trained_until"][0])
