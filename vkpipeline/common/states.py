"""Germany's federal states, and the regions that `--region` accepts."""

# Each state's value for `--region`, and its name.
STATES = {
    "baden-wuerttemberg": "Baden-Württemberg",
    "bayern": "Bayern",
    "berlin": "Berlin",
    "brandenburg": "Brandenburg",
    "bremen": "Bremen",
    "hamburg": "Hamburg",
    "hessen": "Hessen",
    "mecklenburg-vorpommern": "Mecklenburg-Vorpommern",
    "niedersachsen": "Niedersachsen",
    "nordrhein-westfalen": "Nordrhein-Westfalen",
    "rheinland-pfalz": "Rheinland-Pfalz",
    "saarland": "Saarland",
    "sachsen": "Sachsen",
    "sachsen-anhalt": "Sachsen-Anhalt",
    "schleswig-holstein": "Schleswig-Holstein",
    "thueringen": "Thüringen",
}

# The states by their number, with which every official municipality key (AGS) starts.
STATE_NUMBERS = {
    "01": "schleswig-holstein",
    "02": "hamburg",
    "03": "niedersachsen",
    "04": "bremen",
    "05": "nordrhein-westfalen",
    "06": "hessen",
    "07": "rheinland-pfalz",
    "08": "baden-wuerttemberg",
    "09": "bayern",
    "10": "saarland",
    "11": "berlin",
    "12": "brandenburg",
    "13": "mecklenburg-vorpommern",
    "14": "sachsen",
    "15": "sachsen-anhalt",
    "16": "thueringen",
}
OFFSHORE = "offshore"
# The states in the control zone of the grid operator 50Hertz. Other zones do not follow state borders.
ZONE_50HERTZ = (
    "berlin",
    "brandenburg",
    "hamburg",
    "mecklenburg-vorpommern",
    "sachsen",
    "sachsen-anhalt",
    "thueringen",
)
# Every value of `--region`, and its name in messages.
REGIONS = {**STATES, "germany": "Germany", "50hertz": "the zone of 50Hertz", OFFSHORE: "Germany's seas"}


def state_names(region: str) -> list[str] | None:
    """Return the names of the German states that make up `region`, or None for "germany" and "offshore".

    Any other `region` is the key of one state, or "50hertz" for that grid operator's control area.
    """
    keys = ZONE_50HERTZ if region == "50hertz" else [region] if region in STATES else None
    return [STATES[key] for key in keys] if keys else None


def smallest_smard_area(region: str) -> str:
    """Return the area whose measured generation best matches `region`: "50Hertz" or "DE".

    These are names at SMARD, the federal electricity market data platform. Of the areas that it reports, only
    these two consist of whole states; the smaller one is chosen if it contains the region.
    """
    return "50Hertz" if region in ("50hertz", *ZONE_50HERTZ) else "DE"
