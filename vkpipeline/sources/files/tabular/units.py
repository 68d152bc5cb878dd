"""The units that files state, and conversion between those of one quantity."""

import math
import re
from typing import NamedTuple, TypeVar

import polars as pl

Values = TypeVar("Values", float, pl.Series)


class Unit(NamedTuple):
    """A value times `scale` plus `offset` is in the quantity's first unit."""

    label: str
    quantity: str
    scale: float = 1
    offset: float = 0

    def to(self, other: "Unit", values: Values) -> Values:
        return (values * self.scale + self.offset - other.offset) / other.scale


# Each with the single words that spell it.
_SPELLINGS = {
    Unit("m/s", "speed"): "ms mps",
    Unit("km/h", "speed", 1 / 3.6): "kmh kph kmph",
    Unit("knots", "speed", 1852 / 3600): "kn kt kts knot knots knoten",
    Unit("mph", "speed", 0.44704): "mph",
    Unit("kW", "power"): "kw",
    Unit("W", "power", 1e-3): "w watt watts",
    Unit("MW", "power", 1e3): "mw",
    Unit("GW", "power", 1e6): "gw",
    Unit("kWh", "energy"): "kwh",
    Unit("Wh", "energy", 1e-3): "wh",
    Unit("MWh", "energy", 1e3): "mwh",
    Unit("GWh", "energy", 1e6): "gwh",
    Unit("°C", "temperature"): "c degc celsius",
    Unit("K", "temperature", 1, -273.15): "k kelvin",
    Unit("°F", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
    Unit("hPa", "pressure"): "hpa mbar mb millibar",
    Unit("Pa", "pressure", 0.01): "pa",
    Unit("kPa", "pressure", 10): "kpa",
    Unit("inHg", "pressure", 33.8639): "inhg",
    Unit("m", "length"): "m meter meters metre metres",
    Unit("ft", "length", 0.3048): "ft feet",
    Unit("degrees", "angle"): "deg degree degrees grad",
    Unit("radians", "angle", 180 / math.pi): "rad radians",
    Unit("EUR/MWh", "price"): "eurmwh",
    Unit("ct/kWh", "price", 10): "ctkwh",
    # These convert to nothing. Knowing them keeps them from being taken for a missing unit.
    Unit("Beaufort", "force"): "bft beaufort",
    Unit("%", "share"): "percent",
    Unit("rpm", "rotation"): "rpm",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_PHRASES = (
    (r"(?:€|euro?)[ /_]*mwh", "eurmwh"),
    (r"ct[ /_]*kwh", "ctkwh"),
    (r"(?<![a-z])km ?(?:/|_|per |_per_) ?h(?:our|r)?(?![a-z])|km h-1|(?<=[a-z])kmh$", "kmh"),
    (r"(?<![a-z])m(?:et(?:er|re)s?)? ?(?:/|_|per |_per_|pro ) ?s(?:ec|econd|ekunde)?(?![a-z])", "ms"),
    (r"(?<![a-z])m[ .]?s(?:\*\*|\^)?[-−]1", "ms"),
    (r"miles?(?:/| per )h(?:our)?|mp/h|(?<=[a-z])mph$", "mph"),
    (r"(?:°|(?<![a-z])(?:deg(?:rees?)?|grad))[ _]?c(?:elsius)?(?![a-z])", "degc"),
    (r"(?:°|(?<![a-z])deg(?:rees?)?)[ _]?f(?![a-z])", "degf"),
    (r"° ?k(?![a-z])", "kelvin"),
    (r"°", "deg"),
    (r"%", "percent"),
)


def as_words(text: str) -> str:
    """Lower-case text with each unit of several parts, such as m/s, made one word of `UNITS`."""
    for pattern, word in _PHRASES:
        text = re.sub(pattern, f" {word} ", text)
    return text
