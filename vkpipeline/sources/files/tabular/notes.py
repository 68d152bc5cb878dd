"""Messages that tell the user how a table was read, or which columns it lacks."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular.columns import Column, match_header
from vkpipeline.sources.files.tabular.sheets import Sheet, listed
from vkpipeline.sources.files.tabular.stamps import Stamps
from vkpipeline.sources.files.tabular.titles import Title, candidates, plain, unit_of
from vkpipeline.sources.files.tabular.units import Unit

SHOWN_CHARACTERS = 60


def missing_columns(sheet: Sheet, absent: Sequence[Column], wanted: str | None = None) -> InputError:
    """Build the InputError for a table that lacks the columns `absent`.

    `wanted`, if given, replaces the list of their names in the message. The message suggests the --columns
    option, because renaming the title in the file would lose the unit that it states. If a title only lacks
    its unit, the message says so.
    """
    remedy = f"Add it, or say which title it has with --columns {absent[0].name}=TITLE."
    if unit := unit_of(absent[0]):
        remedy += f" Unless the title states another unit, that column must be in {unit.label}."
        if unitless := candidates(sheet.titles, absent[0], lax=True):
            title = unitless[0].written
            remedy = f"{title!r} states no unit. Add its unit to the title, as in '{title} ({unit.label})'."
    wanted = wanted or f"column {', '.join(column.name for column in absent)}"
    return InputError(f"{sheet.table} has no {wanted}. Its header has {sheet.shown_header}. {remedy}")


def describe(
    sheet: Sheet,
    columns: Sequence[Column],
    titles: Mapping[str, Title],
    units: Mapping[str, Unit | None],
    stamps: Mapping[str, Stamps],
) -> None:
    """Tell the user which of a file's header cells were read as which of our `columns`, and which were not.

    Logs nothing if the header has just our own column names. The mappings are keyed by our column name:
    `titles` has its header cell, `units` its unit in the file, and `stamps` how its times were parsed. Times
    without a zone get a warning, except in a file that follows our documented layout, where UTC is the rule.
    """
    read, used = [], set()
    for column in columns:
        plan, title = stamps.get(column.name), titles[column.name]
        parts = plan.titles if plan else [title]
        used |= {part.position for part in parts}
        remarks = _about_times(plan) if plan else _about_values(column, title, units.get(column.name))
        if remarks or len(parts) > 1 or plain(title.written) != plain(column.name):
            written = " + ".join(repr(part.written[:SHOWN_CHARACTERS]) for part in parts)
            read.append(f"{written} as {column.meaning or column.name}{remarks}")
        is_documented = match_header([title.written], [column]) and len(parts) == 1 and not sheet.layout.name
        if plan and plan.assumed_utc and not is_documented:
            _say_once(
                f"{sheet.table} states no time zone, and is read as UTC. If it is not, give --timezone.", True
            )
    if sheet.second_titles_line:
        _say_once(f"{sheet.table}, line {sheet.second_titles_line} is read as a second row of titles.")
    ignored = [title.written for title in sheet.titles if title.position not in used and title.written]
    if read or ignored:
        layout = f" ({sheet.layout.name})" if sheet.layout.name else ""
        about_read = f" Read {', '.join(read)}." if read else ""
        about_ignored = f" Ignored {listed(ignored)}." if ignored else ""
        _say_once(f"{sheet.table}{layout}:{about_read}{about_ignored}")


def _about_times(plan: Stamps) -> str:
    """Return a log remark on how a time column was read, such as " (in Europe/Berlin; ends of intervals)".

    It is "" if no zone other than UTC was applied and the timestamps mark the start of their interval.
    """
    remarks = [f"in {plan.applied}"] * (plan.applied not in (None, "UTC")) + ["ends of intervals"] * plan.ends
    return f" ({'; '.join(remarks)})" if remarks else ""


def _about_values(column: Column, title: Title, unit: Unit | None) -> str:
    """Return a remark for the log on the unit of `column`, whose values are in `unit` in the file.

    It is like " (from km/h)" if the values were converted, and like " (taken to be in m/s)" for a speed or
    power whose `unit` is None (not stated). Otherwise it is "". `title` is not used.
    """
    own = unit_of(column)
    if own and unit and unit != own:
        return f" (from {unit.label})"
    return f" (taken to be in {own.label})" if own and not unit and own.quantity in ("speed", "power") else ""


@lru_cache(maxsize=256)
def _say_once(text: str, is_warning: bool = False) -> None:
    """Log `text` unless it was logged before, as one command may read a file several times."""
    (log.warning if is_warning else log.info)("%s", text)
