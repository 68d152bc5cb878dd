"""A small SYNTHETIC world of turbines and weather, the news that can befall it, and its files."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np
import polars as pl
import xarray as xr

from benchmarks.pipeline.history_extras import Extras
from vkpipeline.common.times import HOUR, Window

# The home spans the turn of a month, where wakes and exposure change.
START = datetime(2024, 2, 28)
FIRST_WEATHER = START - timedelta(days=6)
DAY = timedelta(days=1)
KINDS = ("own files", "DWD and registry", "reanalysis", "merged", "model")
# The worlds whose stations come from a rolling file.
OWN_STATIONS = ("own files", "merged")
PORTAL_TITLES = {
    "turbine_id": "MaStR-Nr. der Einheit",
    "latitude": "Koordinate: Breitengrad (WGS84)",
    "longitude": "Koordinate: Längengrad (WGS84)",
    "rated_kw": "Nettonennleistung der Einheit",
    "hub_height_m": "Nabenhöhe der Windenergieanlage",
    "rotor_diameter_m": "Rotordurchmesser der Windenergieanlage",
    "commissioned": "Inbetriebnahmedatum der Einheit",
    "decommissioned": "Datum der endgültigen Stilllegung",
    "district": "Landkreis",
    "state": "Bundesland",
}

Row = dict[str, Any]


@dataclass
class World:
    """`speeds` overrides the usual weather by station and hour; None is a withdrawn value."""

    folder: Path
    kind: str
    dice: random.Random
    now: datetime = START + 30 * HOUR
    turbines: dict[str, Row] = field(default_factory=dict)
    departed: dict[str, Row] = field(default_factory=dict)
    stations: dict[int, Row] = field(default_factory=dict)
    speeds: dict[tuple[int, datetime], float | None] = field(default_factory=dict)
    first_weather: datetime = START - 2 * DAY
    # DWD's checked files reach up to here.
    checked_until: datetime = START - DAY
    named: int = 0
    # The file of observations has dropped the hours before this. A station has none before it `opened`.
    rolled_until: datetime = datetime.min
    opened: dict[int, datetime] = field(default_factory=dict)
    has_stray_row: bool = False
    extras: Extras = field(init=False)

    def __post_init__(self) -> None:
        for _ in range(5):
            self._add_turbine(date(2015, 1, 1))
        for _ in range(4):
            self.station_opens()
        positions = {
            "P": (52.45, 13.4),
            "Q": (52.6, 13.6),
            "1": None if self.kind in OWN_STATIONS else (52.4, 13.2),
        }
        self.extras = Extras(self.dice, START - DAY, positions, {"prices", "weather_model", "era5"})
        self.extras.advance(self.now)

    def news(self) -> list[Callable[[], None]]:
        fleet = [self.commissioning, self.late_registration, self.shutdown, self.correction, self.departure]
        weather = [self.time_passes] * 3 + [self.revision, self.earlier_history]
        stations = [self.withdrawal, self.late_delivery, self.frozen_sensor, self.spike, self.blackout]
        weather += self.extras.news()
        if self.kind in ("reanalysis", "model"):
            return [*fleet, *weather]
        return [
            *fleet,
            self.comeback,
            *weather,
            *stations,
            self.station_opens,
            self.sensor_heights,
            self.station_moves,
            self.stray_row,
            self.quality_control,
        ]

    def commissioning(self) -> None:
        self._add_turbine(self.now.date())

    def late_registration(self) -> None:
        self._add_turbine(self._hour().date())

    def shutdown(self) -> None:
        turbine = self._turbine()
        turbine["decommissioned"] = self.dice.choice(
            [None, max(self._hour().date(), turbine["commissioned"])]
        )

    def correction(self) -> None:
        choices: dict[str, list] = {
            "rated_kw": [1500, 2300, 3000],
            "hub_height_m": [None, 90, 140],
            "latitude": [52.5, 52.504],
            "district": ["North", "South"],
        }
        name = self.dice.choice(list(choices))
        self._turbine()[name] = self.dice.choice(choices[name])

    def departure(self) -> None:
        if len(self.turbines) > 3:
            self.turbines.pop(self._turbine()["turbine_id"])

    def comeback(self) -> None:
        for name, row in list(self.departed.items())[:1]:
            self.turbines[name] = row | {"decommissioned": None}

    def time_passes(self) -> None:
        self.now += self.dice.choice([1, 1, 3, 14, 30]) * HOUR
        self.extras.advance(self.now)

    def revision(self) -> None:
        self.speeds[self._station(), self._hour()] = round(self.dice.uniform(0, 14), 1)

    def earlier_history(self) -> None:
        if self.rolled_until == datetime.min:
            self.first_weather = max(FIRST_WEATHER, self.first_weather - 2 * DAY)

    def withdrawal(self) -> None:
        self.speeds[self._station(), self.dice.choice([self._hour(), self.now - HOUR])] = None

    def blackout(self) -> None:
        hour = self.dice.choice([self._hour(), self.now - HOUR, self.now])
        self.speeds |= {(station, hour): None for station in self.stations}

    def late_delivery(self) -> None:
        self.speeds = {
            key: speed
            for key, speed in self.speeds.items()
            if speed is not None or key[1] < self.rolled_until
        }

    def frozen_sensor(self) -> None:
        station, first = self._station(), self._hour()
        self.speeds |= {(station, first + later * HOUR): 0.0 for later in range(8)}

    def spike(self) -> None:
        self.speeds[self._station(), self._hour()] = self.dice.choice([22.0, 40.0, 70.0])

    def station_opens(self) -> None:
        place = {"latitude": self.dice.uniform(52.2, 52.8), "longitude": self.dice.uniform(13.1, 13.7)}
        self.stations[len(self.stations) + 1] = {name: round(x, 4) for name, x in place.items()} | {
            "height": 10
        }
        self.opened[len(self.stations)] = self.rolled_until

    def station_moves(self) -> None:
        if self.kind in OWN_STATIONS:
            self.stations[1]["latitude"] = self.dice.choice([52.3, 52.7])

    def stray_row(self) -> None:
        self.has_stray_row = not self.has_stray_row

    def roll_on(self) -> None:
        """The rolling files drop their oldest hours. The home must have read them."""
        if self.kind in OWN_STATIONS:
            self.rolled_until = max(self.rolled_until, min(self._hour(), self.now - 6 * HOUR))
        if "weather_model" in self.extras.in_use:
            self.extras.roll_out_oldest_run()

    def source_comes_or_goes(self) -> None:
        driving = {"reanalysis": "era5", "model": "weather_model"}.get(self.kind)
        self.extras.in_use ^= {
            self.dice.choice([one for one in ("prices", "weather_model", "era5") if one != driving])
        }

    def sensor_heights(self) -> None:
        height = self.dice.choice([10, 20, 30])
        for station in self.dice.sample(list(self.stations), 2):
            self.stations[station]["height"] = height

    def quality_control(self) -> None:
        self.checked_until = max(self.checked_until, self._hour())

    def settings(self) -> dict[str, dict[str, str]]:
        """The [sources] and [generation] of a home on this world."""
        files = (
            {"mastr": "portal.csv", "dwd": "dwd"}
            if self.kind == "DWD and registry"
            else {"turbines": "turbines.csv"}
        )
        if self.kind in OWN_STATIONS:
            files |= {"stations": "stations.csv", "observations": "wind.csv"}
        extras = {"era5": "era5.nc", "weather_model": "model", "prices": "prices.csv"}
        files |= {name: file for name, file in extras.items() if name in self.extras.in_use}
        paths = {name: str(self.folder / file) for name, file in files.items()}
        generation: Row = {"prices": paths.pop("prices")} if "prices" in paths else {}
        if self.kind in ("own files", "merged", "model"):
            generation |= {"file": str(self.folder / "generation.csv"), "reconcile": True}
        weather = "stations" if self.kind in KINDS[:2] else self.kind
        return {"sources": paths | {"weather": weather}, "generation": generation}

    def write(self, *, with_memory: bool = False) -> None:
        """`with_memory` is for a fresh home: it adds what has left the registry and the rolling files."""
        self.folder.mkdir(parents=True, exist_ok=True)
        rows = (self.departed if with_memory else {}) | self.turbines
        fleet = pl.DataFrame(list(rows.values()), schema_overrides={"decommissioned": pl.Date})
        self._write_era5()
        for name, text in self.extras.files(with_memory=with_memory):
            if text is None:
                (self.folder / name).unlink(missing_ok=True)
            else:
                self._save(name, text)
        if self.kind == "DWD and registry":
            portal = fleet.rename(PORTAL_TITLES).with_columns(pl.lit("In Betrieb").alias("Betriebs-Status"))
            self._save("portal.csv", portal.write_csv(separator=";", decimal_comma=True))
            self._write_dwd()
            return
        self._save("turbines.csv", fleet.write_csv())
        if self.kind not in OWN_STATIONS:
            return
        stations = [{"station_id": key, **row} for key, row in self.stations.items()]
        self._save("stations.csv", pl.DataFrame(stations).rename({"height": "sensor_height_m"}).write_csv())
        wind = [
            (key, hour, *self._wind(key, hour))
            for key in self.stations
            for hour in self._hours()
            if hour >= (self.opened[key] if with_memory else self.rolled_until)
        ]
        wind += [(1, datetime(2000, 1, 1), 4.2, 250)] * self.has_stray_row
        columns = ["station_id", "time", "speed_ms", "direction_deg"]
        self._save("wind.csv", pl.DataFrame(wind, columns, orient="row").write_csv())

    def _write_dwd(self) -> None:
        listing = "".join(
            f"{key:05} 19900101 {self.now:%Y%m%d} 50 {row['latitude']:.4f} {row['longitude']:.4f} SYNTHETIC\n"
            for key, row in self.stations.items()
        )
        self._save("dwd/hourly/wind/recent/FF_Stundenwerte_Beschreibung_Stationen.txt", listing)
        for old in self.folder.glob("dwd/hourly/wind/historical/*"):
            if f"{self.checked_until:%Y%m%d}_hist" not in old.name:
                old.unlink()
        checked = [hour for hour in self._hours() if hour < self.checked_until]
        for key, row in self.stations.items():
            sensor = f"Geberhoehe ueber Grund [m];Von_Datum;Bis_Datum\n{row['height']};19900101;\n"
            span = f"19900101_{self.checked_until:%Y%m%d}"
            for name, hours in (
                (f"historical/stundenwerte_FF_{key:05}_{span}_hist.zip", checked),
                (f"recent/stundenwerte_FF_{key:05}_akt.zip", self._hours()),
            ):
                lines = ["STATIONS_ID;MESS_DATUM;F;D"]
                for hour in hours:
                    # The recent file never learns what the checked one has changed.
                    stale = "recent" in name and hour < self.checked_until
                    speed_ms, direction_deg = (9.9, 90) if stale else self._wind(key, hour)
                    values = "-999;-999" if speed_ms is None else f"{speed_ms};{direction_deg}"
                    lines.append(f"{key};{hour + HOUR:%Y%m%d%H};{values}")
                scratch = self.folder / "scratch.zip"
                with ZipFile(scratch, "w") as archive:
                    archive.writestr(ZipInfo("produkt_ff_stunde.txt"), "\n".join(lines))
                    archive.writestr(ZipInfo("Metadaten_Geraete_Windgeschwindigkeit.txt"), sensor)
                self._save(f"dwd/hourly/wind/{name}", scratch.read_bytes())

    def _write_era5(self) -> None:
        hours = self._hours()
        axes = {
            "valid_time": np.array(hours, "datetime64[ns]"),
            "latitude": [52.75, 52.25],
            "longitude": [13.25, 13.75],
        }
        speed_ms = np.array([[self._wind(node, hour)[0] for node in range(1, 5)] for hour in hours], "f4")
        shares = {"u100": 1.4, "v100": 0.3, "u10": 0.9, "v10": 0.2}
        values = {name: (list(axes), share * speed_ms.reshape(-1, 2, 2)) for name, share in shares.items()}
        xr.Dataset(values, axes).to_netcdf(self.folder / "scratch.nc")
        self._save("era5.nc", (self.folder / "scratch.nc").read_bytes())

    def _save(self, name: str, content: str | bytes) -> None:
        """Only if it has changed, as a source would."""
        file, content = self.folder / name, content.encode() if isinstance(content, str) else content
        if not file.exists() or file.read_bytes() != content:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)

    def _wind(self, station: int, hour: datetime) -> tuple[float | None, int | None]:
        index = (hour - FIRST_WEATHER) / HOUR
        usual_ms = round((5 + 2.5 * math.sin(index / 5 + station / 3)) * (1 - 0.1 * (station % 3)), 1)
        speed_ms = self.speeds.get((station, hour), usual_ms)
        return speed_ms, None if speed_ms is None else round(200 + 90 * math.sin(index / 9) + 5 * station)

    def _add_turbine(self, commissioned: date) -> None:
        self.named += 1
        self.turbines[f"T{self.named}"] = {
            "turbine_id": f"T{self.named}",
            "latitude": round(self.dice.uniform(52.495, 52.51), 4),
            "longitude": round(self.dice.uniform(13.39, 13.42), 4),
            "rated_kw": 3000,
            "hub_height_m": 120,
            "rotor_diameter_m": 100,
            "commissioned": commissioned,
            "decommissioned": None,
            "district": "North",
            "state": "Brandenburg",
        }

    def _hours(self) -> list[datetime]:
        return Window(self.first_weather, self.now).hours()

    def _hour(self) -> datetime:
        return self.dice.choice([hour for hour in self._hours() if hour >= self.rolled_until])

    def _station(self) -> int:
        return self.dice.choice(list(self.stations))

    def _turbine(self) -> Row:
        return self.dice.choice(list(self.turbines.values()))
