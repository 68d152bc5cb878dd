"""Save and load a model as one safetensors file. It holds only numbers and text, so loading runs no code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError
from vkpipeline.models.forecast.model import METHODS, ForecastModel

# Raise this when a model's inputs or layers change, so that old weights are not misread.
FORMAT = "vkpipeline-forecast-1"


class UnreadableModel(InputError):
    """A model file is missing, damaged or in another format."""


def save_model(path: Path, model: ForecastModel, notes: Mapping[str, Any]) -> None:
    """Write the model atomically. `notes`, such as the period and scores, go into its header as JSON."""
    header = {"name": model.name, "station_id": model.station_id, "notes": notes}
    arrays = {name: np.ascontiguousarray(values) for name, values in model.arrays.items()}
    with replacing(path) as scratch:
        scratch.write_bytes(save(arrays, {FORMAT: json.dumps(header, default=str)}))


def load_model(path: Path) -> tuple[ForecastModel, dict[str, Any]]:
    """Load a model and its notes. Raises `UnreadableModel` if the file is missing, damaged or foreign."""
    try:
        with safe_open(path, "numpy") as file:
            header, names = json.loads((file.metadata() or {})[FORMAT]), file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        if header["name"] in METHODS and all(np.isfinite(values).all() for values in arrays.values()):
            return ForecastModel(header["name"], tuple(header["station_id"]), arrays), header["notes"]
        problem = "is damaged"
    except FileNotFoundError:
        problem = "is missing"
    except (OSError, SafetensorError, KeyError, TypeError, ValueError):
        problem = "is damaged, or from another version of vkpipeline"
    raise UnreadableModel(f"The model file {path} {problem}. Make a new one with `vkpipeline train`.")
