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
        """Return the installation's data folder: $VKPIPELINE_HOME, which --home sets, else ./vkpipeline-home.

        The folder need not exist yet.
        """
        return cls(Path(os.environ.get(HOME_VARIABLE) or DEFAULT_HOME).expanduser().resolve())

    @classmethod
    def find(cls) -> "Home":
        """Return the existing data folder: $VKPIPELINE_HOME, which --home sets, else ./vkpipeline-home.

        Raises InputError if it has no vkpipeline.toml.
        """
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
        """Return a `Home` for the same folder that uses `settings` instead of reading vkpipeline.toml."""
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
    def groups(self) -> Path:
        """The folder of the user's own groups of turbines: a table of ids or a GeoJSON file for each."""
        return self.root / "groups"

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
        """The path of a marker file for Dagster's record of which hours have been computed.

        The file exists once that record has been checked against the hours in the database. It is deleted
        when the database is replaced or loses data, so that the check is repeated.
        """
        return self.dagster / "partitions-checked"

    @property
    def replaced(self) -> Path:
        """The folder that keeps warehouses that were replaced, for example by a restore."""
        return self.root / "replaced"

    def model_file(self, name: str, version: int) -> Path:
        return self.models / f"{name}-{version:04d}.safetensors"

    def path(self, setting: str) -> Path:
        """Resolve `setting`, a path from vkpipeline.toml. A relative one starts at that file's folder."""
        return self.root / Path(setting).expanduser()

    def setting_for(self, path: Path) -> str:
        """Return the absolute `path` as text for vkpipeline.toml: relative if it is under the same folder."""
        path = Path(os.path.normpath(path))
        if self.root not in path.parents:
            return str(path)
        relative = path.relative_to(self.root).as_posix()
        # A bare word could be taken for a service, such as mosmix.
        return relative if "/" in relative or "." in relative else f"./{relative}"

    def table(self, setting: str) -> UserTable:
        """Return the input table at `setting`, a path from vkpipeline.toml, with the options for reading it.

        The options are the column titles and the time zone that are set under [sources].
        """
        sources = self.settings.sources
        return UserTable(self.path(setting), columns=sources.columns, timezone=sources.timezone)

    def source(self, setting: str) -> str:
        """Resolve `setting`, a URL or a path from vkpipeline.toml.

        A URL stays as it is. A relative path starts at the folder of that file.
        """
        return setting if is_url(setting) else str(self.path(setting))
