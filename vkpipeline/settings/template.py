"""Write vkpipeline.toml with the chosen values, and the other settings as comments."""

from typing import Any

import tomlkit
from pydantic.fields import FieldInfo

from vkpipeline.settings.document import Settings
from vkpipeline.settings.method import PUBLISHED
from vkpipeline.settings.section import Section

HEADER = """\
# Settings of this vkpipeline home. A line that starts with # shows a default.
# Times are UTC. A relative path starts at this folder.
"""


def render_settings(settings: Settings) -> str:
    """Return the text of a vkpipeline.toml for `settings`.

    Top-level keys, [sources] and [method] are listed in full, with defaults commented out. Other sections
    list only the keys that were set.
    """
    lines = [HEADER, *_key_lines(settings)]
    further = {}
    for name, section in settings:
        # Empty headers of the other sections would clash with sections that users append.
        if isinstance(section, Section) and name in ("sources", "method"):
            lines += [f"[{name}]", *_key_lines(section)]
        elif isinstance(section, Section) and section.model_fields_set:
            further[name] = section.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    lines += ["# docs/reference/settings.md lists the further sections.", tomlkit.dumps(further)]
    return "\n".join(lines)


def _key_lines(section: Section) -> list[str]:
    values = section.model_dump(mode="json")
    # Values that come from the preset are written as comments, so that the preset keeps deciding them.
    preset = PUBLISHED if values.get("preset") == "published" else {}
    preset_keys = {name for name, value in preset.items() if values[name] == value}
    return [
        _key_line(name, field, values[name], name in section.model_fields_set - preset_keys)
        for name, field in type(section).model_fields.items()
        if not isinstance(values[name], dict | list)
    ]


def _key_line(name: str, field: FieldInfo, value: Any, chosen: bool) -> str:
    line = tomlkit.dumps({name: "" if value is None else value})
    return f"# {field.description}\n{'' if chosen and value is not None else '# '}{line}"
