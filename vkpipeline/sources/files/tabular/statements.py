"""What a file says about itself in words: its time zone, its stamps, its height and its units."""

import re
from itertools import pairwise

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Zone, named_zone, offset_minutes
from vkpipeline.sources.files.tabular.units import UNITS, Unit, as_words

BERLIN = "Europe/Berlin"
# Some mean UTC+1 all year by it, and others Berlin's clock.
CENTRAL_EUROPEAN = "CET or MEZ"
# Not UTC, or not known to be, and only the user can say which.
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
    """The zone that some words name; `LOCAL` if they name none that is known."""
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
    """The zone of a table's times, by the lines above its header. The time of the export does not count."""
    lines = [re.split(r"\s*[,;\t]\s*", line.replace('"', "")) for line in above.splitlines() if line.strip()]
    for names, values in pairwise(lines):
        # Open-Meteo keeps this one offset throughout, whichever zone it names beside it.
        seconds = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}(\.0*)?", seconds):
            return int(float(seconds)) // 60
    for statement in _ZONE_STATEMENTS:
        if found := re.search(statement, above, re.IGNORECASE):
            return zone_in(found[1])
    return None


def says_stamps_end(above: str) -> bool:
    found = _ENDS.search(above)
    return bool(found and not re.search("start|begin|anfang", found[0], re.IGNORECASE))


def stated_height_m(above: str) -> float | None:
    """The height of the wind, if the lines above the header give one and only one."""
    heights_m = {
        round(float((number or other).replace(",", ".")) * UNITS[feet.lower() or "m"].scale, 2)
        for number, feet, other in _HEIGHT.findall(above)
    }
    return heights_m.pop() if len(heights_m) == 1 and 0 < min(heights_m) <= 500 else None


def stated_units(above: str) -> frozenset[Unit]:
    """The units of speed, power and energy in phrases such as "in km/h" or "Unit: MW"."""
    words = re.findall(r"(?:\bin|\bunits?|\beinheit|[(\[])[\s:=;,]*([a-z]{2,})\b", as_words(above.casefold()))
    units = {UNITS[word] for word in words if word in UNITS}
    return frozenset(unit for unit in units if unit.quantity in ("speed", "power", "energy"))


def utm_zone_in(text: str) -> int | None:
    found = UTM_ZONE.search(text)
    return int(found[1] or found[2]) if found else None
