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

    def with_settings(self, settings: "Settings") -> "Home":
        """The same folder, with these settings in place of those in its file."""
        home = Home(self.root)
        vars(home)["settings"] = settings
        return home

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
    def partitions_checked(self) -> Path:
        """Exists once Dagster's green partitions have been compared with the stored hours."""
        return self.dagster / "partitions-checked"

    @property
    def replaced(self) -> Path:
        return self.root / "replaced"

    def model_file(self, name: str, version: int) -> Path:
        return self.models / f"{name}-{version:04d}.safetensors"

    def path(self, setting: str) -> Path:
        """A path from vkpipeline.toml; relative ones start at the home."""
        return self.root / Path(setting).expanduser()

    def setting_for(self, path: Path) -> str:
        """An absolute path as vkpipeline.toml should name it: relative if it lies in the home."""
        path = Path(os.path.normpath(path))
        if self.root not in path.parents:
            return str(path)
        relative = path.relative_to(self.root).as_posix()
        # A bare word could be taken for a service, such as mosmix.
        return relative if "/" in relative or "." in relative else f"./{relative}"

    def table(self, setting: str) -> UserTable:
        """A file from vkpipeline.toml, with what the settings say about its columns and its zone."""
        sources = self.settings.sources
        return UserTable(self.path(setting), columns=sources.columns, timezone=sources.timezone)

    def source(self, setting: str) -> str:
        """A URL or a path from vkpipeline.toml."""
        return setting if is_url(setting) else str(self.path(setting))
