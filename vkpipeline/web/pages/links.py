"""Build a page's links. They keep the language and the period, and work under any path prefix."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request

# The query parameters that say which time a page shows.
CONTEXT = ("first", "last", "span", "ahead", "hour")


def group_path(level: str, key: str) -> str:
    """Return the path of the page of a group, or of a turbine."""
    folder = {"farm": "farms", "turbine": "turbines"}.get(level, f"groups/{level}")
    return f"/{folder}/{quote(key, safe='')}"


@dataclass(frozen=True)
class Links:
    """The links of one page. `root` leads from it to the site's top, and `context` is its time."""

    root: str
    language: str
    context: dict[str, str]

    @classmethod
    def of(cls, request: Request, language: str) -> "Links":
        """Return the links of the page that answers `request`."""
        context = {name: value for name in CONTEXT if (value := request.query_params.get(name))}
        prefix = request.headers.get("x-forwarded-prefix", "").rstrip("/")
        if re.fullmatch(r"(/[\w.~%-]+)+", prefix, re.ASCII):
            return cls(prefix, language, context)
        depth = request.scope["raw_path"].count(b"/") - 1
        return cls("/".join([".."] * depth) or ".", language, context)

    def page(self, path: str, query: Mapping[str, Any] | None = None, *, keep: bool = True) -> str:
        """Return a link to the page at `path`, or to this one for "". Unless `keep`, it drops the time."""
        values = {**(self.context if keep else {}), **(query or {}), "lang": self.language}
        return f"{self.root * bool(path)}{path}?{urlencode(values)}"

    def download(self, path: str, query: Mapping[str, Any], kind: str = "csv") -> str:
        """Return a link to the API's route `path` that gives a file of the `kind` in the page's language."""
        return f"{self.root}/api/v1{path}?{urlencode({**query, 'format': kind, 'locale': self.language})}"
