"""The folder that holds all state of one installation."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from vkpipeline.common.errors import InputError
from vkpipeline.common.urls import is_url
from vkpipeline.common.user_table import UserTable

if TYPE_CHECKING:
    from vkpipeline.settings.document import Settings

HOME_VARIABLE = "VKPIPELINE_HOME"
DEFAULT_HOME = "vkpipeline-home"


@dataclass(frozen=True)
class Home:
    """Nothing in a home names its own place, so it can be moved."""

    root: Path

    @classmethod
    def locate(cls) -> "Home":
        """The home that `--home` or the environment names; it need not exist yet."""
        return cls(Path(os.environ.get(HOME_VARIABLE) or DEFAULT_HOME).expanduser().resolve())

    @classmethod
    def find(cls) -> "Home":
        home = cls.locate()
        home.require()
        return home

    def require(self) -> None:
        if not self.settings_file.is_file():
            raise InputError(
                f"{self.root} is no vkpipeline home. Make one with `vkpipeline init` or `vkpipeline demo`, "
                f"or name yours with --home or {HOME_VARIABLE}."
            )

    @cached_property
    def settings(self) -> "Settings":
        from vkpipeline.settings.document import parse_settings

        self.require()
        return parse_settings(self.settings_file.read_bytes(), str(self.settings_file))

    @property
    def settings_file(self) -> Path:
        return self.root / "vkpipeline.toml"

    @property
    def published(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def snapshots(self) -> Path:
        return self.root / "snapshots"

    @property
    def build_file(self) -> Path:
        return self.root / "build" / "private.duckdb"

    @property
    def cache(self) -> Path:
        return self.root / "cache"

    @property
    def models(self) -> Path:
        return self.root / "models"

    @property
    def sql(self) -> Path:
        return self.root / "sql"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    @property
    def run_locks(self) -> Path:
        """Each run holds a lock in this folder while it is at work."""
        return self.dagster / "running"

    @property
    def replaced(self) -> Path:
        return self.root / "replaced"

    def model_file(self, name: str, version: int) -> Path:
        return self.models / f"{name}-{version:04d}.safetensors"

    def path(self, setting: str) -> Path:
        """A path from vkpipeline.toml; relative ones start at the home."""
        return self.root / Path(setting).expanduser()

    def table(self, setting: str) -> UserTable:
        """A file from vkpipeline.toml, with what the settings say about its columns and its zone."""
        sources = self.settings.sources
        return UserTable(self.path(setting), columns=sources.columns, timezone=sources.timezone)

    def source(self, setting: str) -> str:
        """A URL or a path from vkpipeline.toml."""
        return setting if is_url(setting) else str(self.path(setting))
