"""Suggest the names that a user may have meant."""

from collections.abc import Iterable

# The least similarity, from 0 to 100, of a name worth suggesting.
_LEAST_SIMILARITY = 50


def nearest(text: str, names: Iterable[str], count: int = 3) -> list[str]:
    """Return up to `count` of `names` that are spelt most like `text`, the best first."""
    from rapidfuzz import fuzz, process

    def similarity(one: str, other: str, **_: object) -> float:
        return (fuzz.ratio(one, other) + fuzz.WRatio(one, other)) / 2

    found = process.extract(
        text[:200], sorted(set(names)), scorer=similarity, processor=str.casefold, limit=count
    )
    return [name for name, score, _ in found if score >= _LEAST_SIMILARITY]


def suggestion(text: str, names: Iterable[str]) -> str:
    """Return a sentence with the `names` nearest to `text`, with a space before it; "" if none is near."""
    found = nearest(text, names)
    return f" The nearest: {', '.join(map(repr, found))}." if found else ""
