"""Give each wind farm one name, derived from the free text that operators typed into the registry."""

import numpy as np
import polars as pl

from vkpipeline.common.geo import cartesian_km

# Turbines with the same farm name are one farm if a chain of neighbours, each within this distance of the
# next, connects them.
SAME_FARM_KM = 10.0

# What operators type when there is no name.
_PLACEHOLDER = r"(?i)^(\W*|0|keine?r?|kein windpark|unbekannt|entfällt|ohne|k\.? ?a\.?|n[./]? ?[av]\.?)$"
# A company's legal form and all that follows it. Left in, it would make the name that of the operator.
_LEGAL_FORM = r"(\s*(?i:gmbh)|\s+((?i:mbh|gbr|ohg)|AG|KG|UG|eG|LLP|ApS|A/S|K/S)\b).*$"
# A single turbine's number, as in "WEA 3", or its serial number.
_UNIT = r"(?i)\b(wea|wka)[ -]?(nr\.? ?)?\d+\b|\bV?\d{5,}\b"
# Words that only mean "wind farm".
_KIND = r"\b(wp|wf|windpark|windfeld|windfarm|windenergiepark|windkraftpark)\b"
_SPELLED_OUT = {"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "_": " "}
_NUMERALS = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]


def with_tidy_farms(units: pl.DataFrame) -> pl.DataFrame:
    """Return `units` with `farm` normalised, so that each wind farm has exactly one name of its own.

    "WP Biegen II" and "Windpark Biegen 2 GmbH" are one farm, which takes its commonest spelling. Far-apart
    farms with the same name get their municipality in brackets. Every unit needs a position.
    """
    named = units.with_row_index("row").with_columns(farm=_spelling()).drop_nulls("farm")
    if named.is_empty():
        return units.with_columns(farm=pl.lit(None, pl.String))
    named = named.with_columns(stem=_stem())
    named = named.with_columns(site=_sites(named))
    farms = named.group_by("stem", "site").agg(
        pl.col("farm", "place").drop_nulls().mode().min(), first=pl.col("turbine_id").min()
    )
    # Namesakes are told apart by municipality, and within one municipality by their first turbine's id.
    place_and_id = pl.concat_str("place", "first", separator=", ", ignore_nulls=True)
    shares_place = pl.len().over("stem", "place") > 1
    where = pl.when(shares_place).then(place_and_id).otherwise(pl.coalesce("place", "first"))
    name = pl.when(pl.len().over("stem") > 1).then(pl.format("{} ({})", "farm", where)).otherwise("farm")
    names = named.select("row", "site").join(farms.select("site", farm=name), on="site")
    found = units.drop("farm").with_row_index("row").join(names, on="row", how="left", maintain_order="left")
    return found.select(units.columns)


def _spelling() -> pl.Expr:
    """Return an expression for the cleaned `farm` name; null for a placeholder such as "unbekannt".

    A company's legal form is removed. So is the turbine's own number, unless no name would be left.
    """
    text = pl.col("farm").str.normalize("NFC").str.replace_all(r"\s+", " ").str.strip_chars()
    text = pl.when(~text.str.contains(_PLACEHOLDER)).then(text).str.replace(_LEGAL_FORM, "")
    bare = text.str.replace_all(_UNIT, "").str.replace_all(r"\s+", " ").str.strip_chars(" -_,/")
    return pl.when(bare.str.contains(r"\p{L}{3}")).then(bare).otherwise(text)


def _stem() -> pl.Expr:
    """Return an expression that reduces `farm` to a key that all spellings of the name share.

    The key is in lower case, spells out umlauts, has Arabic numerals and drops words such as "Windpark".
    """
    text = pl.col("farm").str.to_lowercase().str.replace_many(_SPELLED_OUT).str.replace_all(_KIND, "")
    numbers = {numeral: str(number) for number, numeral in enumerate(_NUMERALS, 1)}
    words = text.str.extract_all(r"\p{L}+|[1-9]\d*").list.eval(pl.element().replace(numbers))
    # Blanks between letters do not count, but "2 1" is not "21".
    return words.list.join(" ").str.replace_all(r"(\p{L}) ", "${1}")


def _sites(named: pl.DataFrame) -> np.ndarray:
    """Cluster turbines into wind farms, and return each row's cluster number.

    Two turbines are linked if they lie within 10 km of each other and have the same `stem`, the farm's name
    reduced to a key that all its spellings share.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    # A fourth coordinate puts units with different stems too far apart to be linked.
    apart_km = 2 * SAME_FARM_KM * named["stem"].rank("dense").to_numpy()
    points = np.column_stack([cartesian_km(named["latitude"], named["longitude"]), apart_km])
    pairs = cKDTree(points).query_pairs(SAME_FARM_KM, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points), len(points)))
    return connected_components(links, directed=False)[1]
