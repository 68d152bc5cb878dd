"""The units that files state, and conversion between those of one quantity."""

import math
import re
from typing import NamedTuple, TypeVar

import polars as pl

Values = TypeVar("Values", float, pl.Series)


class Unit(NamedTuple):
    """A unit of measurement. A value times `scale` plus `offset` is in the base unit of its `quantity`."""

    label: str
    quantity: str
    scale: float = 1
    offset: float = 0

    def to(self, other: "Unit", values: Values) -> Values:
        """Convert `values` from this unit to the unit `other`."""
        return (values * self.scale + self.offset - other.offset) / other.scale


# Each unit, with the lower-case words that stand for it in titles.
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
    Unit("EUR/kWh", "price", 1000): "eurkwh",
    # The units below cannot be converted. They are listed so that a title with one is not taken for unitless.
    Unit("Beaufort", "force"): "bft beaufort",
    Unit("%", "share"): "percent",
    Unit("rpm", "rotation"): "rpm",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_PER = r"[ /_]*(?:(?:per|pro|je)[ _])?"
# Patterns of units written with symbols or several words, each with its word in `UNITS`.
_PHRASES = (
    (rf"(?:€|euro?)?[ -]?(?:ct|cents?|(?<![a-z])c(?=/)|¢){_PER}kwh", "ctkwh"),
    (rf"(?:€|euro?){_PER}mwh", "eurmwh"),
    (rf"(?:€|euro?){_PER}kwh", "eurkwh"),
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
    """Replace each unit symbol in lower-case `text` with one plain word: m/s with "ms", °c with "degc"."""
    for pattern, word in _PHRASES:
        text = re.sub(pattern, f" {word} ", text)
    return text
