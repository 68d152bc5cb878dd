"""All default services of a home, as synthetic files in their layouts for a loopback server."""

import re
from datetime import timedelta

import polars as pl

from tests.service_files import CATALOGUE, write_mosmix, write_smard
from tests.settlement_files import line, offer_settlement
from vkpipeline.common.times import HOUR
from vkpipeline.settings.home import Home
from vkpipeline.sources.smard.api import ONSHORE_DAY_AHEAD, ONSHORE_WIND, PRICE
from vkpipeline.sources.synthetic.dwd_files import write_dwd
from vkpipeline.sources.synthetic.registry import write_registry
from vkpipeline.sources.synthetic.weather import make_sites, weather

STATIONS = 6


def offer(folder, now, first=None):
    """What the services have published by `now`."""
    first = first or now - timedelta(days=45)
    if not (export := folder / "mastr/Gesamtdatenexport_20240301_24.1.zip").exists():
        write_registry(export, turbines=20)
        rows = [line(f"SYNTHETIC-EEG{number:06}", 2e5, first.month % 12 + 1) for number in range(1, 21)]
        offer_settlement(folder, first.year + first.month // 12, rows)
    write_dwd(folder / "dwd", first, now, stations=STATIONS)
    write_mosmix(folder / "mosmix", make_sites(STATIONS, 0), now - 3 * HOUR)
    offer_market(folder, first, now)


def offer_market(folder, first, now, peak_mw=40):
    hours = pl.datetime_range(first, now + 24 * HOUR, "1h", time_unit="us", eager=True)
    share = weather(make_sites(1, 0)[0], hours, 0).select(
        hour="time", value=(pl.col("speed_ms") ** 2 / 40).clip(0, 1)
    )
    quarters = share.with_columns(pl.col("value") * peak_mw / 4)
    write_smard(folder / "smard", ONSHORE_WIND, "50Hertz", quarters.filter(pl.col("hour") < now - HOUR))
    write_smard(folder / "smard", ONSHORE_DAY_AHEAD, "50Hertz", quarters)
    write_smard(folder / "smard", PRICE, "DE", share.with_columns(value=70 - 80 * pl.col("value")))


def point_at(home, url, **others):
    """Point a home that `init` wrote at the server. `others` are further addresses; None keeps a setting."""
    addresses = {
        "dwd": f"{url}dwd/",
        "mastr": f"{url}mastr/",
        "mosmix_url": f"{url}mosmix",
        "mosmix_catalogue_url": f"{url}mosmix/{CATALOGUE}",
    } | others
    text = home.settings_file.read_text()
    for key, address in addresses.items():
        text = re.sub(rf"(?m)^# {key} = .*", f'{key} = "{address}"', text) if address else text
    text = text.replace('meters = "eeg"', f'meters = "{url}eeg.html"')
    home.settings_file.write_text(text.replace("[generation]", f'[generation]\nsmard_url = "{url}smard"'))
    settings = Home(home.root).settings
    named = [settings.generation.smard_url, *(getattr(settings.sources, key) for key in addresses)]
    named += filter(None, [settings.generation.meters])
    assert all(one.startswith(("http://127.0.0.1:", "/")) for one in named), named
