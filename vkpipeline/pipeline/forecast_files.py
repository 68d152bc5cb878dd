"""Where a model's file lies. `status` needs this alone, and must not wait for numpy."""

from pathlib import Path

from vkpipeline.home import Home


def model_file(home: Home, name: str, version: int) -> Path:
    return home.models / f"{name}-{version:04d}.safetensors"
