"""Known download and export formats, with the conventions that their files leave unstated.

A format needs an entry only for unstated conventions, such as its time zone. What a file states in its titles
or above them is read from any file.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from vkpipeline.common.user_table import Zone
from vkpipeline.sources.files.tabular.statements import BERLIN
from vkpipeline.sources.files.tabular.units import UNITS, Unit


@dataclass(frozen=True)
class Layout:
    """A known file format, such as a SMARD download, and the conventions for reading it.

    `sign` is the regular expression that recognises the format. It is searched in the header and the lines
    above, in lower case, without quotes and with ; as the separator. `titles` maps patterns in column titles
    to their replacements.

    `zone` is the time zone, unless the file or the user names one. `civil` says that CET means Berlin time
    with summer time, and that rows which a clock change makes ambiguous are dropped. `stamps_end` says that
    timestamps mark the end of their interval. `slash_dates` and `decimal` decide how to read 01/02/2024 and
    1.234.

    `extra_rows` counts the rows between the row of units and the values. `modelled` says that the values come
    from a model and are not measured.

    `units` hold where the file states none. `hours_end` says that hourly timestamps mark the end of their
    hour, while shorter steps count from their start. `shown_by` tells apart formats with the same header: it
    must be found among the first rows' cells, each on a line as TITLE=CELL.
    """

    name: str
    sign: str
    titles: Mapping[str, str] = field(default_factory=dict, compare=False)
    zone: Zone | None = None
    civil: bool = False
    stamps_end: bool = False
    slash_dates: Literal["day_first", "month_first"] | None = None
    decimal: Literal[".", ","] | None = None
    extra_rows: int = 0
    modelled: bool = False
    units: frozenset[Unit] = frozenset()
    hours_end: bool = False
    shown_by: str = ""

    def rename(self, title: str) -> str:
        """Rewrite a column title that is peculiar to this file format into common words.

        For example, Meteostat's "wspd" becomes "wind speed (km/h)". Other titles are returned unchanged.
        """
        for pattern, replacement in self.titles.items():
            title = re.sub(pattern, replacement, title, flags=re.IGNORECASE)
        return title


PLAIN = Layout("", "")
DWD = Layout(
    "DWD",
    r"(^|;)mess[_ ]datum(;|$)",
    {r"^FF?$": "wind speed", r"^DD?$": "wind direction"},
    zone=0,
)
GREENBYTE = Layout("Greenbyte", r"exported by greenbyte|^# date and time;")
MASTR = Layout("MaStR", r"(mastr-nr\. der einheit|einheitmastrnummer);.*betriebs-?status")
_NRG_CHANNEL = r"^Ch\d+_{}_([\d.]+m)_(?:[A-Z]*_)?{}_(.+)$"
_SMARD_VALUES = r".*(wind onshore ?\[mwh\]|\[€/mwh\])"

OPEN_METEO = Layout(
    "Open-Meteo",
    r"utc_offset_seconds",
    {r"^(wind_?(?:speed|direction|gusts)_\d+m)_(?!previous|member)[a-z]\w+": r"\1"},
    modelled=True,
)
OPENSTREETMAP = Layout(
    "OpenStreetMap",
    r"(^|;)generator:output:electricity(;|$)",
    {
        r"^generator:output:electricity$": "rated power",
        r"^height:hub$": "hub height (m)",
        r"^start_date$": "commissioning",
        r"^manufacturer:type$": "turbine type",
        r"^@?id$": "turbine",
        r"^ele$": "elevation",
        r"^(power|@?type)$": r"tag \1",
    },
    decimal=".",
)
_BRIGHT_SKY = r"^(?=(.*;)?source_id(;|$))(.*;)?(wind_gust_speed|pressure_msl|condition|icon)(;|$)"
_WETTERDIENST = r"(^|;)station_id;(resolution;)?dataset;(parameter;)?(date|timestamp);"
_DWD_TITLES = {
    r"^(wind|wind_extreme|temperature_air|pressure)_(?=wind_|temperature_|pressure_)": "",
    **DWD.titles,
}

LAYOUTS = (
    OPEN_METEO,
    OPENSTREETMAP,
    Layout(
        "Bright Sky in SI units",
        _BRIGHT_SKY,
        stamps_end=True,
        units=frozenset([UNITS["ms"]]),
        shown_by=r"^(temperature|dew_point)=[23]\d\d|^pressure_msl=\d{5}",
    ),
    Layout("Bright Sky", _BRIGHT_SKY, stamps_end=True, units=frozenset([UNITS["kmh"]])),
    Layout("wetterdienst", _WETTERDIENST, zone=0, modelled=True, shown_by=r"^dataset=(small|large|icon)"),
    Layout("wetterdienst", _WETTERDIENST, _DWD_TITLES, zone=0, hours_end=True),
    Layout(
        "DWD's station reports",
        r"^surface observations;",
        {r"^Windboen \(letzte Stunde\)$": "gust", r"^Windgeschwindigkeit$": "wind speed"},
        zone=0,
    ),
    Layout("Renewables.ninja", r"renewables\.ninja|^time;local_time;electricity", zone=0, modelled=True),
    Layout(
        "Meteostat",
        r"^(?=.*\bwspd(;|$)).*\b(wpgt|rhum|dwpt|coco)\b",
        {r"^wspd$": "wind speed (km/h)", r"^wpgt$": "gust (km/h)"},
        zone=0,
    ),
    DWD,
    Layout(
        "Campbell TOA5",
        r"^toa5;",
        {r"(_S|_D1|_DU)?_WVT$": "", r"^AirTC": "air temperature (°C) "},
        stamps_end=True,
        extra_rows=1,
    ),
    Layout(
        "NRG",
        r"symphoniepro|^site properties|;ch\d+_anem_",
        {
            _NRG_CHANNEL.format("Anem", "Avg"): r"speed \1 (\2)",
            _NRG_CHANNEL.format("Anem", "SD"): r"std \1 (\2)",
            _NRG_CHANNEL.format("Anem", "Gust"): r"gust \1 (\2)",
            _NRG_CHANNEL.format("Vane", "Avg"): r"direction \1 (\2)",
        },
    ),
    Layout("ZephIR", r"zephir|(^|;)time and date;", slash_dates="day_first"),
    GREENBYTE,
    Layout("ENTSO-E", r"(^|;)mtu( \([^;]*\))?;", civil=True, slash_dates="day_first", decimal="."),
    Layout("Energy-Charts", r"^(date \(gmt\+\d\)|datum \(mes?z\));(.*;)?wind o(n|ff)shore(;|$)", civil=True),
    Layout(
        "entsoe-py",
        r"wind o(n|ff)shore actual aggregated(;|$)"
        r"|^(time;|unnamed: 0;)?(solar|biomass|fossil [a-z /-]+);([a-z /-]+;)*wind o(n|ff)shore(;|$)",
        units=frozenset([UNITS["mw"]]),
    ),
    Layout("netztransparenz.de", r"^datum;von;zeitzone von;bis", decimal=","),
    Layout("50Hertz", r"^datum;von;bis;(.*;)?(onshore )?mw(;|$)", zone=BERLIN, civil=True, decimal=","),
    Layout(
        "SMARD",
        rf"^datum( von;datum bis|;anfang;ende|;uhrzeit);{_SMARD_VALUES}"
        r"|^datum.*\] (original|berechnete )aufl",
        zone=BERLIN,
        civil=True,
        decimal=",",
    ),
    Layout(
        "SMARD",
        rf"^(start date;end date|date;start;end|date;time of day);{_SMARD_VALUES}"
        r"|^(start )?date.*\] (original|calculated) resolution",
        zone=BERLIN,
        civil=True,
        decimal=".",
    ),
    MASTR,
)


def recognise(head: str, cells: str = "") -> Layout:
    """Recognise a known export format, such as Open-Meteo's or a logger's, from a file's first text `head`.

    Returns the conventions for reading that format, or `PLAIN`, which has none, if no format matches.
    `cells` are those of the first rows, each on a line as TITLE=CELL.
    """
    lines = (line[:4000] for line in head.casefold().replace('"', "").splitlines())
    text = "\n".join(
        ";".join(cell.strip() for cell in re.split(r"[;,\t|]", line)).strip(";") for line in lines
    )
    fitting = (layout for layout in LAYOUTS if re.search(layout.sign, text, re.MULTILINE))
    return next((layout for layout in fitting if re.search(layout.shown_by, cells, re.MULTILINE)), PLAIN)
