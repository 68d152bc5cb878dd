"""Parsing column titles, and matching them to the columns that a caller asks for."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import Zone, column_pairs
from vkpipeline.sources.files.tabular.columns import Column, match_header
from vkpipeline.sources.files.tabular.statements import UTM_ZONE, ZONE_IN_TITLE, utm_zone_in, zone_in
from vkpipeline.sources.files.tabular.units import UNITS, Unit, as_words
from vkpipeline.sources.files.tabular.vocabulary import FILLERS, VOCABULARY

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_HEIGHT = re.compile(r"(?<![\d.])(\d{1,3}(?:[.,]\d+)?) ?(m|ft)(?![a-z])(?: hoehe| height)?")
_BARE_HEIGHT = re.compile(
    r"(ws|wd|windspeed|winddir(?:ection)?|windgeschwindigkeit|windrichtung)([1-9]\d\d?)"
)
_STAMP = r"(?:date)?time(?:stamp)?|date|datum|zeit(?:stempel|punkt)?"
_SPAN = r"(?:of(?:the)?)?(?:interval+s?|period|hour)?"
_BOUNDARY = re.compile(rf"(?:{_STAMP}){_SPAN}(?:(end(?:e|ing)?)|start|begin(?:n|ning)?|anfang){_SPAN}")
_LONGEST = 200
# Every title of the vocabulary, in the form of `Title.key`.
KNOWN_KEYS = frozenset(word.rstrip("?") for words in VOCABULARY.values() for word in words)


@dataclass(frozen=True)
class Title:
    """A parsed column title, with the unit, height, time zone and UTM zone that it states.

    `written` is the title as in the file, and `name` the title after renaming by a layout or by --columns.
    `pinned` says that --columns named it. `key` is `name` in lower case without unit, height, zones and
    punctuation, for look-up in the vocabulary. `position` is its index in the header. `units_above` are the
    units that the lines above the header mention.
    """

    written: str
    name: str
    key: str
    unit: Unit | None = None
    height_m: float | None = None
    zone: Zone | None = None
    utm_zone: int | None = None
    pinned: bool = False
    position: int = 0
    units_above: frozenset[Unit] = frozenset()

    def unit_for(self, quantity: str) -> Unit | None:
        """Return the unit of this column's values, which should measure `quantity`, such as "speed"; or None.

        A unit stated for the column itself wins, even if it measures another quantity. Otherwise the text
        above the table's header decides, if it names exactly one unit of `quantity`.
        """
        above = [unit for unit in self.units_above if unit.quantity == quantity]
        return self.unit or (above[0] if len(above) == 1 else None)


@lru_cache(maxsize=8192)
def parse_title(written: str) -> Title:
    """Split a column title such as "Wind speed 80 m (km/h)" into its unit, height, time zone and UTM zone.

    What remains becomes the `key` for matching, in lower case without spaces: here "windspeed".
    """
    text = unicodedata.normalize("NFKC", written[:_LONGEST].replace("º", "°"))
    zone = zone_in(found[0]) if (found := ZONE_IN_TITLE.search(text)) else None
    text = UTM_ZONE.sub(" ", ZONE_IN_TITLE.sub(" ", text))
    text = as_words(text.casefold().translate(_UMLAUTS))
    height_m = None
    if found := _HEIGHT.search(text):
        height_m = round(float(found[1].replace(",", ".")) * UNITS[found[2]].scale, 2)
        text = text.replace(found[0], " ", 1)
    words = [word for word in re.findall(r"[^\W_]+", text) if word not in FILLERS]
    # A single letter is a unit only at the end, and not by itself: F is DWD's wind speed.
    units = [
        at for at, word in enumerate(words) if word in UNITS and (len(word) > 1 or 0 < at == len(words) - 1)
    ]
    unit = UNITS[words.pop(units[-1])] if units else None
    key = "".join(word for word in words if UNITS.get(word, "") != unit)
    if height_m and len(words) > 1 and words[-1] in ("a", "b", "n", "e", "s"):
        key = key[:-1]  # The boom that a mast's sensor is on.
    if found := _BOUNDARY.fullmatch(key):
        key = "timeend" if found[1] else "timestart"
    if height_m is None and (found := _BARE_HEIGHT.fullmatch(key)):
        key, height_m = found[1], float(found[2])
    return Title(written, written, key, unit, height_m, zone, utm_zone_in(written))


def renamed(written: str, name: str, *, pinned: bool = False) -> Title:
    """Parse the column title `written` as if the column were called `name`.

    A unit, height or fixed UTC offset that `written` states wins over one that `name` implies. `pinned`
    records that the user asked for this name with the --columns option.
    """
    old = parse_title(written)
    new = parse_title("time_end" if old.key == "timeend" and name == "time" else name)
    stated = {field: getattr(old, field) for field in ("unit", "height_m", "utm_zone")}
    if isinstance(old.zone, int) or new.zone is None:
        stated["zone"] = old.zone
    known = {field: value for field, value in stated.items() if value is not None}
    return replace(new, written=written, pinned=pinned, **known)


def unit_in(cell: str) -> Unit | None:
    """Return the unit in a cell from a row of units, such as m/s, [K] or Power (MW), or None."""
    title = parse_title(f"x {cell}")
    return title.unit if title.key == "x" or re.search(r"[(\[]", cell) else None


def zone_in_cell(cell: str) -> Zone | None:
    """Return the time zone in a cell from a row of units, such as UTC+1 or (MEZ), or None."""
    title = parse_title(cell)
    return title.zone if title.key in ("", "time", "zeit") else None


def unit_of(column: Column) -> Unit | None:
    """Return the unit that a column's values are converted to, as its name implies, or None."""
    if column.kind != "number":
        return None
    name = column.meaning or column.name
    return UNITS["deg"] if name in ("latitude", "longitude") else parse_title(name).unit


def plain(title: str) -> str:
    """Normalise a title for comparison: in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


@lru_cache(maxsize=64)
def pinned_names(option: str | None) -> dict[str, str]:
    """Parse the --columns `option` into a map from a title in the file to the column name to read it as.

    Each pair may be NAME=TITLE or TITLE=NAME. The titles are reduced to lower-case letters and digits. Raises
    InputError if neither side of a pair is a known column name.
    """
    names = {}
    for name, title in column_pairs(option):
        if name not in VOCABULARY and (title in VOCABULARY or parse_title(name).key not in KNOWN_KEYS):
            name, title = title, name
        if name not in VOCABULARY and parse_title(name).key not in KNOWN_KEYS:
            raise InputError(
                f"--columns: {title!r} is not a known column name. Choose from {', '.join(VOCABULARY)}."
            )
        names[plain(title)] = name
    return names


def match_titles(
    titles: Sequence[Title], columns: Sequence[Column], *, lax: bool = False
) -> dict[str, list[Title]]:
    """Match a file's column `titles` to the wanted `columns`, and return the matches by column name.

    Each list has the best title, followed by any duplicates of it. Absent columns are left out. A title that
    the user assigned with --columns wins, then the column's name and its aliases, then known English and
    German synonyms. `lax` also accepts vague titles, such as "speed", that lack a unit.
    """
    exact = match_header([title.name for title in titles], columns)
    taken = {position for positions in exact.values() for position in positions}
    found = {}
    for column in columns:
        if column.position is not None:
            found[column.name] = [titles[column.position]]
            taken.add(column.position)
            continue
        own = [titles[position] for position in exact.get(column.name, ())]
        fitting = [
            title
            for title in candidates(titles, column, lax=lax)
            if title.position not in taken or title in own or column.meaning
        ]
        # A time title that states UTC wins over a plain `time`, which then holds local time.
        if fitting and (not own or fitting[0].pinned or (column.kind == "time" and fitting[0].zone == 0)):
            own = [title for title in fitting if title.name == fitting[0].name]
        if own:
            found[column.name] = own
            taken |= {title.position for title in own}
    return found


def candidates(titles: Sequence[Title], column: Column, *, lax: bool = False) -> list[Title]:
    """Return those of a file's `titles` that are known English or German names for `column`, best first.

    A title that the user assigned with --columns ranks first, then one in UTC, then the one nearest to the
    wanted height, then the preferred synonym. Without a wanted height the highest is best; for temperature
    and pressure, the lowest. `lax` also accepts vague titles, such as "speed", that lack a unit.
    """
    name, unit = column.meaning or column.name, unit_of(column)
    words = VOCABULARY.get(name, [])
    if name == "speed_ms" and any(title.key == "uwind" for title in titles):
        # By itself v_wind is a speed, in German usage. Beside u_wind it is the northward component.
        words = [word for word in words if word != "vwind?"]
    ranked = []
    for title in titles:
        stated = title.unit_for(unit.quantity) if unit else title.unit
        is_specific = bool(lax or title.pinned or (unit and (stated or title.height_m)))
        word = title.key if title.key in words or not is_specific else f"{title.key}?"
        is_named = title.pinned and title.name == name
        if not is_named and (word not in words or (stated and stated.quantity != (unit and unit.quantity))):
            continue
        distance_m = math.inf if title.height_m is None else abs(title.height_m - (column.height_m or 1000))
        if name in ("temperature_c", "pressure_hpa"):
            distance_m = title.height_m or 0
        rank = words.index(word) if word in words else 0
        ranked.append(((not title.pinned, title.zone != 0, distance_m, rank, stated != unit), title))
    return [title for _, title in sorted(ranked, key=lambda pair: pair[0])]
