"""Render HTML templates with the values that every page shares: language, links, notices and credits."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from vkpipeline.common.language import LANGUAGES, TEXTS, Language
from vkpipeline.common.states import STATES
from vkpipeline.settings.document import Settings
from vkpipeline.web.context import settings_of
from vkpipeline.web.data.quality import provenance, warnings
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.pages.links import Links, group_path

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parents[1] / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters["segment"] = lambda text: quote(text, safe="")
_TEMPLATES.filters["code"] = lambda text: Markup(re.sub(r"`(.+?)`", r"<code>\1</code>", str(escape(text))))


def language_of(request: Request) -> Language:
    """Return the language for a request, from its `lang` parameter or its Accept-Language header."""
    wishes = request.query_params.get("lang"), request.headers.get("accept-language", "")
    return Language.choose(*wishes, settings_of(request).timezone)


def page(request: Request, reader: Reader, template: str, **values: Any) -> HTMLResponse:
    """Render the HTML `template` with `values`, plus what every dashboard page shows.

    That is the data's freshness, method, credits and warnings, and the name of the area covered.
    """
    settings = settings_of(request)
    shared = {
        "state": summary(reader),
        "credits": provenance(reader).credits,
        "source": provenance(reader),
        "warnings": warnings(reader),
        "area": _area(reader, settings, language_of(request)),
    }
    return HTMLResponse(_render(request, template, shared | values))


def error_page(request: Request, status: int, detail: str, headers: Mapping[str, str] | None) -> HTMLResponse:
    """Render the error page. It does not read the snapshot, which may be the cause of the error."""
    values: Row = {"state": None, "credits": [], "area": None, "status": status, "detail": detail}
    return HTMLResponse(_render(request, "error.html", values), status, headers)


def _render(request: Request, template: str, values: dict[str, Any]) -> str:
    """Render the Jinja `template` to HTML with `values`, in the request's language.

    Adds the template variables that need no database, such as the settings, the translator `t`, and `link`,
    which builds a URL that keeps the language and the period.
    """
    language = language_of(request)
    links = Links.of(request, language.code)
    return _TEMPLATES.get_template(template).render(
        values,
        t=language,
        link=links.page,
        links=links,
        group_path=group_path,
        settings=settings_of(request),
        map_credit=request.app.state.outlines.credit,
        translations={code: f"?{urlencode({**request.query_params, 'lang': code})}" for code in LANGUAGES},
        script_texts={key.removeprefix("js_"): language(key) for key in TEXTS if key.startswith("js_")}
        | {"days": language("days"), "zone": language.name("time_in", language.zone)},
    )


@cached()
def _states(reader: Reader) -> list[str | None]:
    """Return the distinct federal states that the turbines stand in."""
    return reader.fleet["state"].unique().to_list()


def _area(reader: Reader, settings: Settings, language: Language) -> str | None:
    """Return the display name of the home's area, from its settings or its turbines' states, or None."""
    if settings.web.area:
        return settings.web.area
    if not settings.sources.turbines:
        return language.region(settings.sources.region)
    states = _states(reader)
    if set(STATES.values()) <= set(states):
        return language("region_germany")
    return states[0] if len(states) == 1 else None
