"""Find the user's input files inside a home, so that a backup includes them and works in another place."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomlkit

from vkpipeline.settings.document import decode_settings
from vkpipeline.settings.home import Home

# The folders that vkpipeline itself fills.
MANAGED = tuple(
    map(Path, ("models", "sql", "groups", "reports", "build", "snapshots", "cache", "dagster", "replaced"))
)


def inputs_within(home: Home) -> list[Path]:
    """Return the input files and folders inside the home that its settings name, as relative paths."""
    paths = {Path(os.path.normpath(home.root / text)) for text in _texts(home.settings.model_dump())}
    found = [path for path in paths if _is_input(home, path)]
    return sorted(path.relative_to(home.root) for path in found if not set(path.parents) & set(found))


def settings_with_relative_inputs(home: Home, *, is_backup: bool = False) -> bytes:
    """Return the content of vkpipeline.toml, with the absolute paths of inputs inside the home made relative.

    A backup written by format version 2 names its inputs by their absolute path in the original home. So with
    `is_backup`, a path also counts as inside if its trailing parts name a file in the backup.
    """

    def relative(text: str) -> str:
        path = Path(text)
        if not path.is_absolute():
            return text
        tails = [home.root.joinpath(*path.parts[first:]) for first in range(1, len(path.parts))]
        found = (one for one in [path, *(tails if is_backup else ())] if _is_input(home, one))
        inside = next(found, None)
        # Keep the path if it still names a file outside any home: the backup's file of that name is another.
        if inside is None or (inside != path and os.path.exists(path) and not _lies_in_a_home(path)):  # noqa: PTH110
            return text
        return home.setting_for(inside)

    content = home.settings_file.read_bytes()
    document = tomlkit.parse(decode_settings(content))
    return tomlkit.dumps(document).encode() if _rewrite(document, relative) else content


def _is_input(home: Home, path: Path) -> bool:
    """Return True if `path` exists inside the home and is not among the files that vkpipeline manages."""
    own = (*map(str, MANAGED), home.published.name, home.settings_file.name)
    # Unlike Path.exists, os.path.exists does not raise for a setting that is too long to be a file name.
    is_there = home.root in path.parents and os.path.exists(path)  # noqa: PTH110
    return is_there and path.relative_to(home.root).parts[0] not in own


def _lies_in_a_home(path: Path) -> bool:
    return any(Home(folder).settings_file.exists() for folder in path.parents)


def _rewrite(node: Any, change: Callable[[str], str]) -> bool:
    """Apply `change` in place to each string in a TOML table or array. Returns True if any string changed."""
    changed = False
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list):
            changed |= _rewrite(value, change)
        elif isinstance(value, str) and (text := change(str(value))) != value:
            node[key], changed = text, True
    return changed


def _texts(value: object) -> Iterator[str]:
    """Yield every string in `value`, which may be nested dicts, lists and tuples."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
