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
    """The folder that holds all state of one installation: its settings, and the paths of its files.

    Nothing in a home stores the home's own path, so the folder can be moved.
    """

    root: Path

    @classmethod
    def locate(cls) -> "Home":
        """The home that `--home` or the environment names; it need not exist yet."""
        return cls(Path(os.environ.get(HOME_VARIABLE) or DEFAULT_HOME).expanduser().resolve())

    @classmethod
    def find(cls) -> "Home":
        """Return the home that `locate` gives. Raises InputError if it does not exist."""
        home = cls.locate()
        home.require()
        return home

    def require(self) -> None:
        """Raise InputError unless the folder has a vkpipeline.toml."""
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
        """The newest published snapshot of the warehouse, which readers open."""
        return self.root / "warehouse.duckdb"

    @property
    def snapshots(self) -> Path:
        return self.root / "snapshots"

    @property
    def build_file(self) -> Path:
        """The private DuckDB file that runs write to, and that snapshots are copied from."""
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
        """The folder in which each run holds a lock file while it is running."""
        return self.dagster / "running"

    @property
    def partitions_checked(self) -> Path:
        """A marker file: Dagster's materialised partitions have been checked against the stored hours."""
        return self.dagster / "partitions-checked"

    @property
    def replaced(self) -> Path:
        """The folder that keeps warehouses that were replaced, for example by a restore."""
        return self.root / "replaced"

    def model_file(self, name: str, version: int) -> Path:
        return self.models / f"{name}-{version:04d}.safetensors"

    def path(self, setting: str) -> Path:
        """Resolve a path from vkpipeline.toml. A relative one starts at the home."""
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
        """Return a file named in vkpipeline.toml as a `UserTable`, with columns and zone from [sources]."""
        sources = self.settings.sources
        return UserTable(self.path(setting), columns=sources.columns, timezone=sources.timezone)

    def source(self, setting: str) -> str:
        """Resolve a setting that is a URL or a path: a URL stays as it is, a path goes through `path`."""
        return setting if is_url(setting) else str(self.path(setting))
