"""Find the tables and files that a user's query reads, with DuckDB's own parser."""

import json
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import duckdb

from vkpipeline.warehouse.files.connection import Connection, connect

# Table functions that make their rows from their arguments alone. Any other may read a file.
_PURE_FUNCTIONS = ("range", "generate_series", "unnest", "repeat", "json_each", "json_tree")
# Table functions that take the name of a table, or a query, as a string.
_NAMING_FUNCTIONS = ("query", "query_table")
_BEFORE_A_TABLE = ("from", "join", ",", "pivot", "unpivot", "pivot_wider", "pivot_longer")
_FILE_ENDINGS = ("csv", "tsv", "json", "jsonl", "ndjson", "parquet", "gz", "zst", "xlsx", "duckdb", "db")


class Reads(NamedTuple):
    """The lower-case names of the `tables` and views that a query reads, and whether it may read `files`."""

    tables: frozenset[str]
    files: bool


@lru_cache(maxsize=1024)
def reads_of(query: str) -> Reads:
    """Parse `query`, and return the tables that it reads and whether it may read files.

    Names that a WITH clause defines are left out. A query with a syntax error gets a best guess.
    """
    with _parser().cursor() as cursor:
        (text,) = cursor.execute("SELECT json_serialize_sql(?)", [query]).fetchall()[0]
    tree = json.loads(text)
    found = set(_from_tokens(query) if tree["error"] else _from_tree(tree, frozenset()))
    return Reads(frozenset(filter(None, found)), None in found)


@cache
def _parser() -> Connection:
    return connect(":memory:", read_only=False, threads="1")


def _from_tree(node: Any, defined: frozenset[str]) -> Iterator[str | None]:
    """Yield each table name below a `node` of DuckDB's JSON syntax tree, and None for each possible file.

    `defined` holds the WITH names in scope, which are not tables.
    """
    if isinstance(node, list):
        for child in node:
            yield from _from_tree(child, defined)
    if not isinstance(node, dict):
        return
    if node.get("type") == "RECURSIVE_CTE_NODE":
        defined |= {node["cte_name"].lower()}
    # A WITH's own body still sees a table of the same name.
    for entry in (node.get("cte_map") or {}).get("map", []):
        yield from _from_tree(entry["value"], defined)
        defined |= {entry["key"].lower()}
    if node.get("type") == "BASE_TABLE":
        name, schema = node["table_name"].lower(), node.get("schema_name")
        if re.search(r"[./\\*]", name) or (schema and name in _FILE_ENDINGS):
            yield None
        elif schema or name not in defined:
            yield name
    elif node.get("type") == "TABLE_FUNCTION":
        function = node["function"].get("function_name", "").lower()
        if function in _NAMING_FUNCTIONS:
            yield from (
                word for text in _texts(node["function"]) for word in re.findall(r"\w+", text.lower())
            )
        if function not in _PURE_FUNCTIONS:
            yield None
    yield from _from_tree([child for key, child in node.items() if key != "cte_map"], defined)


def _texts(node: Any) -> Iterator[str]:
    """Yield the value of each constant below a `node` of DuckDB's JSON syntax tree, as text."""
    if isinstance(node, dict) and node.get("class") == "CONSTANT":
        literal = node.get("literal") or node.get("value") or {}
        yield str(literal.get("text", literal.get("value", "")))
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _texts(child)


def _from_tokens(query: str) -> Iterator[str | None]:
    """Guess the tables of `query` from its tokens: yield each word in a table's position, None for a file.

    This is the fallback where DuckDB gives no syntax tree, as for a PIVOT without IN.
    """
    content = query.encode()
    tokens = [token for token in duckdb.tokenize(query) if token[1] != duckdb.token_type.comment]
    words = [
        (re.match(r"""[\w.]+|"[^"]*"|.?""", content[start:end].decode(errors="ignore"))[0].lower(), kind)  # type: ignore[index]
        for (start, kind), (end, _) in pairwise([*tokens, (len(content), None)])
    ]
    for (before, _), (word, kind) in pairwise(words):
        if word.startswith("read_") or (before in _BEFORE_A_TABLE and kind == duckdb.token_type.string_const):
            yield None
        elif before in (*_BEFORE_A_TABLE, ".") and word != "(":
            yield None if word.strip('"').rpartition(".")[2] in _FILE_ENDINGS else word.strip('"')
