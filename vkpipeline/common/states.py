"""Germany's states."""

# The key is what `--region` takes.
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

# The official municipality key starts with the state's number.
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
# The states of the control zone of 50Hertz. The other zones cut through states.
ZONE_50HERTZ = (
    "berlin",
    "brandenburg",
    "hamburg",
    "mecklenburg-vorpommern",
    "sachsen",
    "sachsen-anhalt",
    "thueringen",
)
# What `--region` takes, and its name in messages.
REGIONS = {**STATES, "germany": "Germany", "50hertz": "the zone of 50Hertz", OFFSHORE: "Germany's seas"}


def state_names(region: str) -> list[str] | None:
    """The states that make up a region; None for all of Germany, on land or at sea."""
    keys = ZONE_50HERTZ if region == "50hertz" else [region] if region in STATES else None
    return [STATES[key] for key in keys] if keys else None


def smallest_smard_area(region: str) -> str:
    """SMARD's name of the smallest area that it measures, that holds the region and that states make up."""
    return "50Hertz" if region in ("50hertz", *ZONE_50HERTZ) else "DE"
