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

LAYOUTS = (
    Layout(
        "Open-Meteo",
        r"utc_offset_seconds",
        {r"^(wind_?(?:speed|direction|gusts)_\d+m)_(?!previous|member)[a-z]\w+": r"\1"},
        modelled=True,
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


def recognise(head: str) -> Layout:
    """Recognise a known export format, such as Open-Meteo's or a logger's, from a file's first text `head`.

    Returns the conventions for reading that format, or `PLAIN`, which has none, if no format matches.
    """
    lines = (line[:4000] for line in head.casefold().replace('"', "").splitlines())
    text = "\n".join(
        ";".join(cell.strip() for cell in re.split(r"[;,\t|]", line)).strip(";") for line in lines
    )
    return next((layout for layout in LAYOUTS if re.search(layout.sign, text, re.MULTILINE)), PLAIN)
