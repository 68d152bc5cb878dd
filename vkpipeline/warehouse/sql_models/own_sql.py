"""Parse the user's SQL models and tests in <home>/sql/. An error in a file is stored as its `problem`."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import duckdb
from pydantic import Field, ValidationError

from vkpipeline.common.errors import InputError
from vkpipeline.settings.home import Home
from vkpipeline.settings.section import Section
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.sql_models.builtin import HEADER, SqlModel, all_models, render, stored_tables
from vkpipeline.warehouse.sql_models.sql_reads import reads_of
from vkpipeline.warehouse.tables import all_tables

_NAME = re.compile(r"[a-z_][a-z0-9_]*")
_COMMENT = re.compile(r"--[^\n]*|/\*.*?\*/", re.DOTALL)


class _ModelHeader(Section):
    """The options in the TOML comment that opens a user's .sql file with a SELECT to keep in the warehouse.

    `columns` maps column names to descriptions. An "incremental" table recomputes only the times whose inputs
    changed, by its `time_column`. A changed input hour also affects the `reach_hours` after it and the
    `reach_back_hours` before it.
    """

    description: str = ""
    columns: dict[str, str] = Field(default_factory=dict)
    materialized: Literal["view", "table", "incremental"] = "table"
    time_column: Literal["hour", "day"] | None = None
    reach_hours: int = Field(0, ge=0)
    reach_back_hours: int = Field(0, ge=0)


class _TestHeader(Section):
    """The options in the TOML comment that opens a user's SQL test, a query that must select no rows.

    `model` names the table under test, and `problem` is the message on failure. If a `blocking` test of one
    of the user's own tables fails, that table's new rows are not stored.
    """

    description: str = ""
    model: str | None = None
    problem: str = "The test selects rows."
    blocking: bool = True


@dataclass(frozen=True)
class OwnFile:
    """One parsed .sql file of the user's: a model or a test.

    `path` is relative to the home. `query` is the file's text with the header's lines left blank, so that
    line numbers still match. `problem` says why the file cannot be used, or is None.
    """

    name: str
    path: str
    is_test: bool
    query: str = ""
    header: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None

    @property
    def code(self) -> str:
        """The query without its comments, with its line numbers unchanged."""
        return _COMMENT.sub(lambda found: "\n" * found[0].count("\n") or " ", self.query)

    @property
    def refs(self) -> list[str]:
        """The sorted names of the tables and models that the query reads through dbt-style `ref()` calls."""
        return SqlModel(self.name, "", self.code, "", {}, ()).refs

    @property
    def reads(self) -> set[str]:
        """The lower-case names of the tables and models that the query reads, with `ref()` or without."""
        return {*reads_of(render(self.query)).tables, *(name.lower() for name in self.refs)}

    @property
    def reads_files(self) -> bool:
        return reads_of(render(self.query)).files

    @property
    def check(self) -> Check:
        """This SQL test file as a runnable data quality check, which fails if the query selects any row."""
        header = self.header or _TestHeader().model_dump()
        description = header["description"] or f"{self.path} selects no rows."
        return Check(self.name, description, render(self.query), header["blocking"], header["problem"])

    def at(self, line: int, problem: str) -> str:
        """Return the message `problem`, prefixed with the file's path and a line number in the file.

        `line` is counted from the query's first non-blank line, so the header and blank lines above are
        added.
        """
        blank = len(self.query) - len(self.query.lstrip())
        return f"{self.path}, line {line + self.query.count(chr(10), 0, blank)}: {problem}"

    def at_word(self, word: str, problem: str) -> str:
        """Return the message `problem`, prefixed with the file's path and the first line that has `word`."""
        found = re.search(rf"\b{re.escape(word)}\b", self.code, re.IGNORECASE)
        return (
            f"{self.path}, line {self.code.count(chr(10), 0, found.start() if found else 0) + 1}: {problem}"
        )


@dataclass(frozen=True)
class OwnModel:
    """A SQL model that the user wrote (a SELECT kept as a table or view), with its tests and dependencies.

    `problem` says why it cannot be built, or is None. `parents` are the tables and models that it reads
    directly. `definition` is a hash that changes with its SQL and with that of the user's models upstream.
    `inputs` are the Python-written tables whose change calls for a build. `timeless_inputs` are those whose
    change may affect any hour, and so rebuilds an incremental model in full.

    A test file that belongs to none of the user's models is an `OwnModel` too, with `model` None.
    """

    file: OwnFile
    problem: str | None = None
    model: SqlModel | None = None
    tests: tuple[OwnFile, ...] = ()
    parents: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    definition: str = ""
    timeless_inputs: tuple[str, ...] = ()


def own_models(home: Home) -> dict[str, OwnModel]:
    """Parse <home>/sql/, and return the user's models by name, each after the models that it reads.

    A file that cannot become a table, such as a lone test or a model with an invalid name, is keyed by its
    path.
    """
    paths = sorted(
        path
        for path in home.sql.rglob("*")
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(home.sql).parts)
    )
    files = [_read(home, path) for path in paths if path.suffix.lower() == ".sql"]
    # A model may read the other files in that folder, so a change in one of them rebuilds the models.
    data = [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns)
        for path in paths
        if path.suffix.lower() != ".sql"
    ]
    named: dict[str, OwnFile] = {}
    refused = {}
    for file in (file for file in files if not file.is_test):
        if problem := _name_problem(file, named):
            refused[file.path] = OwnModel(file, f"{file.path}: {problem} Rename the file.")
        else:
            named[file.name] = file
    order, tests = _ordered(named), [file for file in files if file.is_test]
    found: dict[str, OwnModel] = {}
    for name in order:
        own_tests = [test for test in tests if _tested_model(test, order) == name]
        found[name] = _resolve_model(named[name], own_tests, found, named, data)
    for test in tests:
        if _tested_model(test, order) is None:
            found[test.path] = _resolve_model(test, [test], found, named, data)
    return found | refused


def _read(home: Home, path: Path) -> OwnFile:
    """Read and parse one .sql file. An error is returned in the result's `problem`."""
    is_test = "tests" in path.relative_to(home.sql).parts
    file = OwnFile(path.stem.lower(), path.relative_to(home.root).as_posix(), is_test)
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        header, query = _split(text.replace("\r\n", "\n"), _TestHeader if is_test else _ModelHeader)
        return replace(file, header=header, query=_one_statement(query))
    except OSError as error:
        return replace(file, problem=f"{file.path} cannot be read: {error.strerror}. Check its permissions.")
    except UnicodeDecodeError:
        return replace(file, problem=f"{file.path} is not UTF-8. Save it again in that encoding.")
    except InputError as error:
        return replace(file, problem=f"{file.path}, {error}")


def _split(text: str, kind: type[Section]) -> tuple[dict[str, Any], str]:
    """Split a file's `text` into the values of its TOML header, validated against `kind`, and its query.

    A first comment without keys is not a header, and the defaults apply.
    """
    parts = HEADER.match(text)
    if not (parts and re.search(r"^\s*(\w+\s*=|\[columns\])", parts[1], re.MULTILINE)):
        return kind().model_dump(), text
    source = "\n" * text.count("\n", 0, parts.start(1)) + parts[1]
    try:
        header = kind.model_validate(tomllib.loads(source)).model_dump()
    except tomllib.TOMLDecodeError as error:
        line = found[1] if (found := re.search(r"at line (\d+)", str(error))) else source.count("\n") + 1
        reason = str(error).partition(" (at")[0]
        raise InputError(f"line {line}: the header is not valid TOML ({reason}). Correct it.") from None
    except ValidationError as error:
        problem = error.errors()[0]
        key, reason = str(problem["loc"][0]), problem["msg"]
        if problem["type"] == "extra_forbidden":
            reason = f"no such key. Choose from {', '.join(kind.model_fields)}"
        line = source.count("\n", 0, max(source.find(key), 0)) + 1
        raise InputError(f"line {line}: {key}: {reason}.") from None
    if header.get("materialized") == "incremental" and not header["time_column"]:
        raise InputError('line 1: an incremental model needs time_column = "hour" or "day". Add it.')
    return header, "\n" * source.count("\n") + parts[2]


def _one_statement(query: str) -> str:
    """Return `query` without its closing semicolon. Raises unless it holds exactly one statement.

    A second statement could write to any table.
    """
    content = query.encode()
    starts = [start for start, kind in duckdb.tokenize(query) if kind != duckdb.token_type.comment]
    end = next((start for start in starts if content[start : start + 1] == b";"), len(content))
    if more := [start for start in starts if start > end and content[start : start + 1] != b";"]:
        line = content.count(b"\n", 0, more[0]) + 1
        raise InputError(f"line {line}: a second statement begins. A file holds one SELECT.")
    if not starts or starts[0] == end:
        raise InputError("line 1: it holds no query. Write one SELECT, or remove the file.")
    return content[:end].decode()


def _name_problem(file: OwnFile, named: dict[str, OwnFile]) -> str | None:
    """Return why the file's name cannot be a model's name, or None. `named` holds the names already taken."""
    if not _NAME.fullmatch(file.name):
        return "a model's name has only a to z, digits and underscores, and starts with no digit."
    if file.name in all_tables() or file.name in all_models():
        return f"{file.name} is one of vkpipeline's tables, which a model cannot replace."
    return f"{named[file.name].path} has the same name." if file.name in named else None


def _ordered(named: dict[str, OwnFile]) -> list[str]:
    """Return the names of the user's SQL files in `named`, ordered so that each follows those that it reads.

    Files that read each other in a cycle are replaced in `named` by copies whose `problem` says so.
    """
    while True:
        graph = {
            name: [] if file.problem else sorted((file.reads - {name} | set(file.refs)) & named.keys())
            for name, file in named.items()
        }
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = error.args[1]
            for read, name in pairwise(circle):
                problem = f"these models read each other in a circle: {', '.join(circle)}. Break it."
                named[name] = replace(named[name], problem=named[name].at_word(read, problem))


def _tested_model(test: OwnFile, order: list[str]) -> str | None:
    """Return the name of the user's model that `test` belongs to, or None.

    That is the model named in its header, or else the last in the build `order` of those that it reads.
    """
    if stated := test.header.get("model"):
        return stated if stated in order else None
    return next((name for name in reversed(order) if name in test.reads), None)


def _resolve_model(
    file: OwnFile, tests: list[OwnFile], above: dict[str, OwnModel], named: dict[str, OwnFile], data: list
) -> OwnModel:
    """Work out what a user's parsed .sql `file` depends on, and return it with its `tests` as an `OwnModel`.

    `named` holds all the user's model files by name, and `above` the results for those earlier in build
    order. `data` lists (name, size, modification time) of the non-SQL files beside them, so that a change in
    one causes a rebuild. An unknown table name is reported in the result's `problem`, and not raised.
    """
    ours, files = all_tables().keys() | all_models().keys(), [file, *tests]
    for one in files:
        problem = one.problem
        for name in [*one.refs, *filter(None, [one.header.get("model")])]:
            if not problem and name.lower() not in ours | named.keys():
                problem = one.at_word(name, f"there is no table or model {name!r}. Check its spelling.")
        if problem:
            return OwnModel(file, problem, tests=tuple(tests), definition=fingerprint([problem]))
    parents = sorted(file.reads & (ours | above.keys()))
    own = [above[name] for name in parents if name in above]
    # Count every word that names a table as an input. A false match costs a rebuild at worst, while a missed
    # input would leave stale rows.
    words = {word.lower() for one in files for word in re.findall(r"\w+", one.code)}
    read_above = [
        above[name] for name in sorted({name for one in files for name in one.reads} & above.keys())
    ]
    inputs = stored_tables(words & ours) | {name for parent in read_above for name in parent.inputs}
    definition = [[one.query, one.header] for one in files] + [one.definition for one in read_above] + data
    timeless = {name for name in stored_tables(set(parents) & ours) if not _is_logged_by_time(name)}
    for parent in own:
        # A table that is built whole may carry a change in any hour to all others, as a mean does.
        is_whole = parent.file.header.get("materialized") == "table"
        timeless.update(parent.inputs if is_whole else parent.timeless_inputs)
    model = None
    if not file.is_test:
        header = dict(file.header)
        header["description"] = header["description"] or f"Your model in {file.path}."
        if header["materialized"] == "view" and file.reads_files:
            # A view would look for the file wherever its reader runs.
            header["materialized"] = "table"
        sources = stored_tables(set(parents) & ours) | {
            name for one in own if one.model for name in one.model.sources or ()
        }
        # The reach of a changed hour adds up: the longest reach among the parents, plus this model's own.
        models = all_models() | {name: one.model for name, one in above.items() if one.model}
        for key in ("reach_hours", "reach_back_hours"):
            header[key] += max((getattr(models[name], key) for name in parents if name in models), default=0)
        model = SqlModel(file.name, "own_sql", file.query, tests=(), sources=tuple(sorted(sources)), **header)
    return OwnModel(
        file,
        None,
        model,
        tuple(tests),
        tuple(parents),
        tuple(sorted(inputs)),
        fingerprint(definition),
        tuple(sorted(timeless)),
    )


def _is_logged_by_time(name: str) -> bool:
    """Return True if a change to the table `name` can be traced to the hours that it affects.

    An incremental SQL model that reads the table can then recompute just those hours, instead of all. This
    holds for `turbines`, whose rows have operating dates, and for every table with a time column except
    `station_exposure` (how sheltered each weather station is).
    """
    return name == "turbines" or (all_tables()[name].time_column is not None and name != "station_exposure")
