"""One name for each wind farm, from the free text that operators typed into the registry."""

import numpy as np
import polars as pl

from vkpipeline.common.geo import cartesian_km

# Turbines of one name belong together if a chain of steps no longer than this joins them.
SAME_FARM_KM = 10.0

_PLACEHOLDER = r"(?i)^(\W*|0|keine?r?|kein windpark|unbekannt|entfällt|ohne|k\.? ?a\.?|n[./]? ?[av]\.?)$"
# With its legal form, the name would be that of the operator.
_LEGAL_FORM = r"(\s*(?i:gmbh)|\s+((?i:mbh|gbr|ohg)|AG|KG|UG|eG|LLP|ApS|A/S|K/S)\b).*$"
_UNIT = r"(?i)\b(wea|wka)[ -]?(nr\.? ?)?\d+\b|\bV?\d{5,}\b"
_KIND = r"\b(wp|wf|windpark|windfeld|windfarm|windenergiepark|windkraftpark)\b"
_SPELLED_OUT = {"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "_": " "}
_NUMERALS = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]


def with_tidy_farms(units: pl.DataFrame) -> pl.DataFrame:
    """The units, with one `farm` name for all spellings of a farm and another for each namesake.

    "WP Biegen II" and "Windpark Biegen 2 GmbH" are one farm, which takes its commonest spelling. Far-apart
    farms of one name get their municipality in brackets. Every unit needs a position.
    """
    named = units.with_row_index("row").with_columns(farm=_spelling()).drop_nulls("farm")
    if named.is_empty():
        return units.with_columns(farm=pl.lit(None, pl.String))
    named = named.with_columns(stem=_stem())
    named = named.with_columns(site=_sites(named))
    farms = named.group_by("stem", "site").agg(
        pl.col("farm", "place").drop_nulls().mode().min(), first=pl.col("turbine_id").min()
    )
    where = pl.coalesce("place", "first")
    where = (
        pl.when(pl.len().over("stem", "place") > 1)
        .then(pl.concat_str("place", "first", separator=", ", ignore_nulls=True))
        .otherwise(where)
    )
    name = pl.when(pl.len().over("stem") > 1).then(pl.format("{} ({})", "farm", where)).otherwise("farm")
    names = named.select("row", "site").join(farms.select("site", farm=name), on="site")
    found = units.drop("farm").with_row_index("row").join(names, on="row", how="left", maintain_order="left")
    return found.select(units.columns)


def _spelling() -> pl.Expr:
    """The name without a legal form and without the unit's own number, where a name is then left."""
    text = pl.col("farm").str.normalize("NFC").str.replace_all(r"\s+", " ").str.strip_chars()
    text = pl.when(~text.str.contains(_PLACEHOLDER)).then(text).str.replace(_LEGAL_FORM, "")
    bare = text.str.replace_all(_UNIT, "").str.replace_all(r"\s+", " ").str.strip_chars(" -_,/")
    return pl.when(bare.str.contains(r"\p{L}{3}")).then(bare).otherwise(text)


def _stem() -> pl.Expr:
    """What all spellings of a farm share."""
    text = pl.col("farm").str.to_lowercase().str.replace_many(_SPELLED_OUT).str.replace_all(_KIND, "")
    numbers = {numeral: str(number) for number, numeral in enumerate(_NUMERALS, 1)}
    words = text.str.extract_all(r"\p{L}+|[1-9]\d*").list.eval(pl.element().replace(numbers))
    # Blanks between letters do not count, but "2 1" is not "21".
    return words.list.join(" ").str.replace_all(r"(\p{L}) ", "${1}")


def _sites(named: pl.DataFrame) -> np.ndarray:
    """A number for each unit, shared by those of one stem that stand together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    # A fourth axis puts other stems out of reach.
    apart_km = 2 * SAME_FARM_KM * named["stem"].rank("dense").to_numpy()
    points = np.column_stack([cartesian_km(named["latitude"], named["longitude"]), apart_km])
    pairs = cKDTree(points).query_pairs(SAME_FARM_KM, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points), len(points)))
    return connected_components(links, directed=False)[1]
