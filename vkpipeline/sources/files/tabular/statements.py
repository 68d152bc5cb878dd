"""Parsing the metadata that a file gives in words: time zone, timestamp convention, height and units."""

import re
from itertools import pairwise

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Zone, named_zone, offset_minutes
from vkpipeline.sources.files.tabular.units import UNITS, Unit, as_words

BERLIN = "Europe/Berlin"
# Marks a zone given as CET or MEZ, which may mean UTC+1 all year or Berlin time with summer time.
CENTRAL_EUROPEAN = "CET or MEZ"
# Marks times that are called local or are in an unknown zone. Only the user can name their zone.
LOCAL = "local time"

_OFFSET = r"(?:utc|gmt) ?[-+]\d\d?(?::?\d\d|\.\d+)?"
_NAMED = r"(?:africa|america|asia|atlantic|australia|etc|europe|pacific|us)/[a-z_]+(?:[-+]\d+|/[a-z_]+)?"
_ZONE = (
    rf"(?<![a-z])(?:{_NAMED}|{_OFFSET}|(?:ces?t|mes?z)(?: ?/ ?(?:ces?t|mes?z))?|utc|gmt"
    r"|local|lokal|(?<=\()(?:ees?t|wet|bst|[ecmp][sd]t)[^)]*)(?![a-z])"
)
ZONE_IN_TITLE = re.compile(rf"{_ZONE}|(?:orts|lokal)(?=zeit)", re.IGNORECASE)
UTM_ZONE = re.compile(
    r"(?:utm|zone)[\W_]*(?:zone[\W_]*)?(\d\d)[nu]?(?!\d)"
    r"|(?:epsg\W*)?(?<!\d)(?:258|326)(\d\d)(?!\d)",
    re.IGNORECASE,
)
_ZONE_STATEMENTS = (
    r"\b(?:time[ _]?zone|zeitzone|time sync|zeitbasis|zeitbezug|utc[ _]offset)"
    r"\"?\s*[:=;,\t][\s\";,]*([^\n;,\t\"]+)",
    r"\b(?:times?|time ?stamps?|dates?|(?:uhr)?zeit(?:en|angaben|stempel)?)\b"
    rf"(?:(?: are| is| sind)?(?: given)? in| are| is|\s*[:=;,\t(])\s*"
    rf"((?:local time|ortszeit) \([^)\n]*\)|{_ZONE}|ortszeit)",
    rf"\b(?:time ?zone|zeitzone)(?: is| ist)? \(?({_ZONE})",
)
_ENDS = re.compile(
    r"(?:stamps?|stempel|\btimes?\b|zeitangabe)[^\n]{0,40}?"
    r"(?:\bend of (?:the |each )?(?:\w+ )?(?:interval|period|hour|time step)"
    r"|(?:interval|period)[- ]end(?!\w*\W*\d)"
    r"|intervallende|\bende de[rs] |[:=] *ende?\b)|\b(?:hour|period|interval)[- ]ending(?!\W*\d)",
    re.IGNORECASE,
)
_HEIGHT = re.compile(
    r"(?:(?:measurement|measuring|sensor|anemometer|hub)[ _]height|^\W*height|\"height\"|messh(?:ö|oe)he"
    r"|(?:geber|sensor|naben)h(?:ö|oe)he|h(?:ö|oe)he (?:ü|ue)ber grund)(?: above ground)?"
    r"(?: ?[(\[]m[)\]]|_m)?[\s\":=;,]+(\d{1,3}(?:[.,]\d+)?)(?!\d) ?(ft)?"
    r"|(?:wind|speed|measured|gemessen)\w* (?:at|in) (\d{1,3}(?:[.,]\d+)?) ?m\b(?!/)",
    re.IGNORECASE | re.MULTILINE,
)


def zone_in(text: str) -> Zone:
    """Return the time zone that `text` names, as an IANA name or in minutes ahead of UTC.

    Two markers stand for unclear cases: "CET or MEZ" if the text leaves open whether summer time applies, and
    "local time" if it names no known zone.
    """
    lower = text.strip().lower()
    if found := re.search(_NAMED, text, re.IGNORECASE):
        try:
            return named_zone(found[0])
        except InputError:
            return LOCAL
    winter, summer = (
        re.search(rf"(?<![a-z])(?:{names})(?![a-z])", lower) for names in ("cet|mez", "cest|mesz")
    )
    if winter and summer:
        return BERLIN
    # Windows calls Berlin's clock "(UTC+01:00) Amsterdam, Berlin" or "W. Europe Standard Time".
    if re.search(r"berlin|amsterdam|w\. europe", lower) or (winter and re.search("local|ortszeit", lower)):
        return BERLIN
    written = found[0] if (found := re.search(_OFFSET, lower)) else re.sub(r"^(?=\d)", "+", lower)
    if (minutes := offset_minutes(written)) is not None:
        return minutes
    if winter or summer:
        return CENTRAL_EUROPEAN if winter else 120
    return 0 if re.search(r"(?<![a-z])(?:utc|gmt|z)(?![a-z])", lower) else LOCAL


def stated_zone(above: str) -> Zone | None:
    """Return the time zone that the text `above` a header states for the table's times, or None.

    A zone that only comes with the time of the export does not count.
    """
    lines = [re.split(r"\s*[,;\t]\s*", line.replace('"', "")) for line in above.splitlines() if line.strip()]
    for names, values in pairwise(lines):
        # Open-Meteo applies this fixed offset to all rows, even if it also names a zone with summer time.
        seconds = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}(\.0*)?", seconds):
            return int(float(seconds)) // 60
    for statement in _ZONE_STATEMENTS:
        if found := re.search(statement, above, re.IGNORECASE):
            return zone_in(found[1])
    return None


def says_stamps_end(above: str) -> bool:
    """Return whether the text `above` a header says that timestamps mark the end of their interval."""
    found = _ENDS.search(above)
    return bool(found and not re.search("start|begin|anfang", found[0], re.IGNORECASE))


def stated_height_m(above: str) -> float | None:
    """Return the wind's height in metres if the text `above` a header states exactly one, or else None."""
    heights_m = {
        round(float((number or other).replace(",", ".")) * UNITS[feet.lower() or "m"].scale, 2)
        for number, feet, other in _HEIGHT.findall(above)
    }
    return heights_m.pop() if len(heights_m) == 1 and 0 < min(heights_m) <= 500 else None


def stated_units(above: str) -> frozenset[Unit]:
    """Return the units of speed, power and energy that `above` names, as in "in km/h" or "Unit: MW"."""
    words = re.findall(r"(?:\bin|\bunits?|\beinheit|[(\[])[\s:=;,]*([a-z]{2,})\b", as_words(above.casefold()))
    units = {UNITS[word] for word in words if word in UNITS}
    return frozenset(unit for unit in units if unit.quantity in ("speed", "power", "energy"))


def utm_zone_in(text: str) -> int | None:
    """Return the UTM zone that `text` names, as in "UTM 32" or "EPSG:25832", or None."""
    found = UTM_ZONE.search(text)
    return int(found[1] or found[2]) if found else None
