"""The quantiles of a forecast, as the option --quantiles names them, and the names of their columns."""

from collections.abc import Iterable

from vkpipeline.common.errors import InputError

USUAL_PERCENTS = (10.0, 50.0, 90.0)
MOST_QUANTILES = 99


def parse_percents(given: str | Iterable[float], name: str) -> tuple[float, ...]:
    """Return the distinct percentages in `given`, such as "10,50,90", sorted. `name` is the option."""
    try:
        words = given.lower().replace("p", "").split(",") if isinstance(given, str) else list(given)
        percents = tuple(sorted({round(float(word), 2) for word in words}))
    except (ValueError, TypeError):
        percents = ()
    if not 0 < len(percents) <= MOST_QUANTILES or not all(0 < percent < 100 for percent in percents):
        raise InputError(
            f"{name}: {given!r} is no list of quantiles. Give up to {MOST_QUANTILES} percentages above 0 and "
            "below 100, as in 10,50,90."
        )
    if percents[-1] < 1:
        raise InputError(f"{name}: {given!r} looks like shares. Give percentages, as in 10,50,90.")
    return percents


def quantile_column(percent: float) -> str:
    """Return the name of a quantile's column: p10_mw for 10, p05_mw for 5, and p97_5_mw for 97.5."""
    whole, _, decimals = f"{percent:g}".partition(".")
    return f"p{whole:0>2}{'_' * bool(decimals)}{decimals}_mw"
