"""SYNTHETIC files of the EEG settlement, in its layout and with its dirt."""

import zipfile
from pathlib import Path
from urllib.parse import quote

HEADER = (
    "EEG_Mastr_Nr;EEG_Anlagenschlüssel;NB_Mastr_Nr;UENB_Mastr_Nr;Veräußerungsform;Vergütungskategorie;"
    "Strommenge;EEG_Zahlung;EEG_Einnahmen;Monat"
)


def line(number, kwh, month, category="WnK460a1", key=None):
    energy = kwh if isinstance(kwh, str) else f"{kwh:.2f}".replace(".", ",")
    key = f"E4{number[3:]}000000000000000001" if key is None else key
    return f"{number};{key};SNB900000000001;SNB900000000002;2;{category};{energy};1234,56;0;{month}"


def plant_rows(number, monthly_kwh):
    """Each month in two categories, and the flexibility premium's row, which repeats energy."""
    rows = [
        line(number, kwh * share, month) for month, kwh in enumerate(monthly_kwh, 1) for share in (0.75, 0.25)
    ]
    return [*rows, line(number, sum(monthly_kwh), 0, "BiK33i-FLP")]


def write_settlement(path, rows, others=50, encoding="cp1252"):
    """A zip of two members, with `others` rows of solar plants around the `rows`."""
    solar = [
        line(
            f"EEG8{index:011}" if index % 50 else "",
            f"{index % 90 + 1}.250,5",
            0,
            "SgK4820",
            f"Müller {index}",
        )
        if index % 7
        else line(f"EEG8{index:011}", '"4.100,00"', "", "SgK4820", f'"Haus; {index}"')
        for index in range(others)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part, name in enumerate(("teil 1.csv", "teil 2.TXT")):
            archive.writestr(
                name, "\r\n".join([HEADER, *solar[part::2], *rows[part::2], ""]).encode(encoding)
            )


def offer_settlement(site, year, rows, upload="a1"):
    """Put a year on the page `eeg.html` of a loopback site, in place of any earlier."""
    name = f"cdn/files/{upload}/50hertz transmission gmbh eeg-zahlungen bewegungsdaten {year}.zip"
    write_settlement(Path(site, name), rows)
    Path(site, "eeg.html").write_text(
        f'<a href="/legende 2020.zip">Legende</a> <a href="/{quote(name)}">50Hertz</a>'
    )
