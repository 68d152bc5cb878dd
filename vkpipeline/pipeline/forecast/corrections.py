"""The home's learnt corrections, in the table `forecast_corrections`."""

from datetime import datetime
from typing import NamedTuple

from safetensors.numpy import load

from vkpipeline.models.forecast.series import Arrays
from vkpipeline.warehouse.files.build import Warehouse

STATIONS, AREA = "stations", "area"


class Correction(NamedTuple):
    """With no `arrays`, the untrained rule is used."""

    arrays: Arrays | None = None
    until: datetime = datetime(1800, 1, 1)


def correction_in_use(warehouse: Warehouse, kind: str) -> Correction:
    found = warehouse.query(
        "SELECT weights, trained_until FROM forecast_corrections WHERE active AND kind = ?", [kind]
    )
    return Correction(load(found["weights"][0]), found["trained_until"][0]) if len(found) else Correction()
