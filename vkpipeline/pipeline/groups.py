"""Groups of turbines: find one by its name or file, and list the members of all groups of a level.

The SQL model `turbine_groups` defines the levels. It is run here on any fleet, stored or imagined.
"""

import os
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import LEVELS, Level
from vkpipeline.common.nearest import suggestion
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import UserTable
from vkpipeline.models.power.fleet import DATES
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.areas import SUFFIXES, is_geojson, read_areas
from vkpipeline.sources.files.sites import read_turbine_ids
from vkpipeline.warehouse.files.connection import Connection, connect, fetch
from vkpipeline.warehouse.sql_models.builtin import all_models

_LABELS = ("state", "district", "place", "municipality_key", "grid_operator", "grid_connection", "farm")
_TYPES = pl.Schema(
    {"turbine_id": pl.String, "rated_kw": pl.Float64, "latitude": pl.Float64, "longitude": pl.Float64}
)
_TYPES.update(dict.fromkeys(_LABELS, pl.String()) | dict.fromkeys(DATES, pl.Date()))
OWN_SCHEMA = pl.Schema({"name": pl.String, "turbine_id": pl.String})
_GROUP_SUFFIXES = (".csv", ".xlsx", *SUFFIXES)


class UnknownGroup(InputError):
    """No group has the name or key that was asked for."""


class UnknownIds(InputError):
    """A group's table names turbines that do not exist. `known` holds its other ids."""

    def __init__(self, message: str, known: Sequence[str]) -> None:
        super().__init__(message)
        self.known = known


@dataclass(frozen=True)
class Group:
    """Some turbines under one name. `key` tells the group from the others of its `level`."""

    level: Level
    key: str
    name: str
    turbine_ids: tuple[str, ...] = field(repr=False)


class Groups:
    """The groups of the fleet `turbines`, whose rows are like those of the table of that name.

    `own` gives the ids of each of the user's own groups by name, when called. `others` are ids of turbines
    that exist outside the fleet, such as planned ones: a group may name them.
    """

    def __init__(
        self,
        turbines: pl.DataFrame,
        own: Mapping[str, Callable[[], Sequence[str]]] | None = None,
        others: Collection[str] = (),
    ) -> None:
        self.turbines = turbines.select(
            (pl.col(name) if name in turbines else pl.lit(None)).cast(kind).alias(name)
            for name, kind in _TYPES.items()
        )
        self.own, self._others = dict(own or {}), others

    @classmethod
    def of_home(cls, home: Home, connection: Connection, turbines: pl.DataFrame | None = None) -> "Groups":
        """Return the groups of a home's fleet, or of `turbines`, with the files in its folder `groups`."""
        others = fetch(
            connection, "SELECT turbine_id FROM rejected_turbines UNION SELECT turbine_id FROM turbines"
        )
        groups = cls(
            fetch(connection, "FROM turbines") if turbines is None else turbines,
            None,
            set(others.to_series()),
        )
        for name, files in _group_files(home.groups).items():
            groups.own[name] = partial(groups._of_one_file, files)
        return groups

    @classmethod
    def stored(cls, connection: Connection) -> "Groups":
        """Return the groups as a warehouse stores them. No file is read."""
        own = fetch(
            connection, "SELECT name, list(turbine_id ORDER BY turbine_id) FROM own_groups GROUP BY name"
        )
        return cls(fetch(connection, "FROM turbines"), {name: ids.copy for name, ids in own.iter_rows()})

    def choose(self, given: str | None, by: object = None, columns: str | None = None) -> Group | None:
        """Return the group that --group names: the file `given` if there is one, else as `find` does.

        `columns` maps `turbine_id` to the title that the file has for it.
        """
        if given is None:
            return None
        path = Path(given)
        # Unlike a Path, this does not raise for a name that is too long for a file.
        if os.path.isfile(path):  # noqa: PTH113
            return self.from_table(UserTable(path, columns=columns))
        try:
            return self.find(given, by)
        except UnknownGroup:
            if given.lower().endswith(_GROUP_SUFFIXES):
                raise InputError(f"--group: there is no file {given!r}. Check the path.") from None
            raise

    def from_table(self, table: UserTable) -> Group:
        """Return the group of the ids in `table`, or of the turbines inside its polygons, named after it."""
        name = table.path.name.removesuffix(".gz").rsplit(".", 1)[0]
        return _with_turbines(Group("group", name, name, tuple(self._ids_in(table))))

    def find(self, text: str, by: object = None) -> Group:
        """Return the group with the name or key `text`, which may start with its level, as in "farm:Nauen".

        Case matters only if it has to. If groups of several levels have the name, that of the level `by` is
        taken, else the user's own, else the widest, with a warning. Raises UnknownGroup with the nearest
        names.
        """
        matches, (prefix, _, rest) = self._matches(text), text.partition(":")
        if matches.is_empty() and prefix in LEVELS:
            matches, text = self._matches(rest).filter(level=prefix), rest
        if matches.is_empty():
            names = [*self._index["name"], *self._index["key"]]
            raise UnknownGroup(
                f"There is no group or turbine {text[:200]!r}.{suggestion(text, names)} "
                "The table turbine_groups lists all."
            )
        ranked = sorted(matches.rows(), key=lambda row: (row[0] != by, LEVELS.index(row[0]), row[1]))
        first, *others = (Group(level, key, name, self._ids(level, key)) for level, key, name in ranked)
        others = [one for one in others if set(one.turbine_ids) != set(first.turbine_ids)]
        choices = " or ".join(repr(f"{one.level}:{one.key}") for one in others[:8])
        if any(one.level == first.level for one in others):
            raise InputError(
                f"Several groups are named {text!r}. Give '{first.level}:{first.key}' or {choices}."
            )
        if others:
            log.warning(
                "%r is taken to be the %s. For another, give %s.",
                text,
                first.level.replace("_", " "),
                choices,
            )
        return _with_turbines(first)

    def members(self, by: Level | Path, group: Group | None = None) -> pl.DataFrame:
        """Return the rows of `turbine_groups` of the level `by`, counting only the turbines of `group`.

        For "region", `group` itself is the one group. If `by` is a GeoJSON file, each feature is a group.
        """
        turbines, own, labels = self.turbines, OWN_SCHEMA.to_frame(), {}
        if group:
            turbines = turbines.filter(pl.col("turbine_id").is_in(group.turbine_ids))
        if isinstance(by, Path):
            own, names = _inside_areas(by, turbines)
            labels = {"name": pl.col("key").replace_strict(names)}
        elif by == "group":
            own = self.own_rows()
        elif by == "region" and group:
            labels = {"key": pl.lit(group.key), "name": pl.lit(group.name)}
        rows = _group_rows(turbines, own, "group" if isinstance(by, Path) else by).with_columns(**labels)
        if rows.is_empty():
            raise InputError(
                "None of these turbines is in a group of your own. To make one, put a table of turbine_id, "
                "or polygons, into the home's folder groups, as NAME.csv or NAME.geojson."
            )
        if by != "region" and (rows["key"] == "unknown").all():
            remedy = " Exports of the registry's portal name it, but not its bulk export." * (
                by == "grid_operator"
            )
            log.warning("No turbine has a %s, so all share the row 'unknown'.%s", by, remedy)
        return rows.sort("key", "turbine_id")

    def own_rows(self) -> pl.DataFrame:
        """Return `name` and `turbine_id` of the members of all the user's own groups."""
        rows = [(name, turbine_id) for name, read in self.own.items() for turbine_id in read()]
        return pl.DataFrame(rows, OWN_SCHEMA, orient="row")

    @cached_property
    def _rows(self) -> pl.DataFrame:
        return _group_rows(self.turbines, OWN_SCHEMA.to_frame(), None)

    @cached_property
    def _index(self) -> pl.DataFrame:
        """Level, key and name of every group."""
        own = pl.DataFrame([("group", name, name) for name in self.own], _INDEX, orient="row")
        return pl.concat([own, self._rows.select(_INDEX.names()).unique()])

    def _matches(self, text: str) -> pl.DataFrame:
        """Return the rows of the index whose key or name is `text`, if need be in another case."""
        exact = self._index.filter((pl.col("key") == text) | (pl.col("name") == text))
        if len(exact):
            return exact
        folded = pl.col("key", "name").str.normalize("NFC").str.to_lowercase()
        return self._index.filter(
            pl.any_horizontal(folded == unicodedata.normalize("NFC", text.strip()).lower())
        )

    def _ids(self, level: str, key: str) -> tuple[str, ...]:
        if level == "group":
            return tuple(self.own[key]())
        return tuple(self._rows.filter(level=level, key=key)["turbine_id"].sort())

    def _of_one_file(self, files: list[Path]) -> list[str]:
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1].name} name the same group. Rename one of them.")
        return self._ids_in(UserTable(files[0]))

    def _ids_in(self, table: UserTable) -> list[str]:
        """Return the sorted ids of the fleet's turbines that a table lists, or that its polygons hold."""
        if table.frame is None and is_geojson(table.path):
            return (
                _inside_areas(table.path, self.turbines, as_one=True)[0]["turbine_id"]
                .unique()
                .sort()
                .to_list()
            )
        listed, fleet = set(read_turbine_ids(table)), set(self.turbines["turbine_id"])
        if unknown := sorted(listed - fleet - set(self._others)):
            raise UnknownIds(
                f"{table}: there is no turbine {unknown[0][:200]!r} ({len(unknown):,} of {len(listed):,} "
                f"ids are unknown).{suggestion(unknown[0], fleet)} Correct or remove them.",
                sorted(listed & fleet),
            )
        if outside := listed - fleet:
            log.info(
                "%s: turbines that are planned or not counted are left out: %s.", table, f"{len(outside):,}"
            )
        return sorted(listed & fleet)


_INDEX = pl.Schema({"level": pl.String, "key": pl.String, "name": pl.String})


def group_names(members: pl.DataFrame) -> pl.DataFrame:
    """Return `key` and `name` of each group in `members`, sorted by key."""
    return members.select("key", "name").unique("key").sort("key")


def _with_turbines(group: Group) -> Group:
    if not group.turbine_ids:
        raise InputError(
            f"The group {group.name!r} has no turbine of this fleet. Check its ids, or that its polygons "
            "give the longitude before the latitude."
        )
    return group


def _group_files(folder: Path) -> dict[str, list[Path]]:
    """Return the files in a home's folder of groups by the name of their group. Hidden ones are skipped."""
    files: dict[str, list[Path]] = {}
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name.startswith((".", "~$")) or not path.is_file():
            continue
        if path.suffix.lower() in _GROUP_SUFFIXES:
            files.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
        elif path.suffix.lower() not in (".md", ".qmd"):
            log.warning("%s is no group: its name must end in %s.", path, ", ".join(_GROUP_SUFFIXES))
    return files


def _group_rows(turbines: pl.DataFrame, own: pl.DataFrame, level: Level | None) -> pl.DataFrame:
    """Run the SQL model `turbine_groups` on `turbines` and the `own` groups, for one `level` or for all."""
    with connect(":memory:", read_only=False, temp_directory="") as connection:
        connection.register("turbines", turbines)
        connection.register("own_groups", own)
        sql = f"FROM ({all_models()['turbine_groups'].sql()})"
        return fetch(connection, f"{sql} WHERE level = ?", [level]) if level else fetch(connection, sql)


def _inside_areas(
    path: Path, turbines: pl.DataFrame, *, as_one: bool = False
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return rows of each GeoJSON area's key and the ids of its turbines, and the areas' names by key.

    Unless the areas count `as_one` group, the turbines outside them and the empty areas are reported.
    """
    areas, places = read_areas(path), [turbines[name].to_numpy() for name in ("latitude", "longitude")]
    rows = [(area.key, one) for area in areas for one in turbines["turbine_id"].filter(area.holds(*places))]
    inside = pl.DataFrame(rows, OWN_SCHEMA, orient="row")
    if not as_one:
        if inside.is_empty():
            raise InputError(
                f"No turbine stands in the polygons of {path}. Check that they give the longitude first."
            )
        if len(outside := turbines.join(inside, on="turbine_id", how="anti")):
            log.warning(
                "%s: turbines in none of its polygons are left out: %s, with %s MW.",
                *(path, f"{len(outside):,}", f"{outside['rated_kw'].sum() / 1000:,.1f}"),
            )
        if empty := len(areas) - inside["name"].n_unique():
            log.info("%s: areas without a turbine have no rows: %s of %s.", path, empty, len(areas))
    return inside, {area.key: area.name for area in areas}
