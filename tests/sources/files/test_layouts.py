"""Files as their publishers lay them out. All values are made up."""

import json
import logging
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xarray as xr

from tests.sources.files.saving import read_wind_series, zipped
from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.curves import load_library
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.own_files import (
    check_sensor_heights,
    read_observations,
    read_stations,
    read_turbines,
)
from vkpipeline.sources.files.tabular import UserTable, user_tables
from vkpipeline.sources.files.wind_file import read_hourly_wind
from vkpipeline.sources.files.wind_record import read_wind_record
from vkpipeline.sources.mastr import read_registry
from vkpipeline.sources.mastr.units import check_losses
from vkpipeline.sources.state_areas import operator_of_places
from vkpipeline.sources.terrain.lidar import read_record

NOON = datetime(2023, 8, 15, 12)
HOUR = timedelta(hours=1)


@pytest.fixture
def save(tmp_path, caplog):
    caplog.set_level(logging.INFO, "vkpipeline")

    def save(text, name="file.csv", **hints):
        (tmp_path / name).write_text(text)
        return UserTable(tmp_path / name, **hints)

    return save


def lines(pattern, hours_ahead=0, minutes=60, count=4, start=NOON):
    """Rows from `start` in UTC, on a clock that is ahead. `a` is a row's start and `b` its end."""
    step, first = timedelta(minutes=minutes), start + hours_ahead * HOUR
    return "".join(pattern.format(a=first + n * step, b=first + (n + 1) * step) + "\n" for n in range(count))


ISO, GERMAN = "{a:%Y-%m-%d %H:%M}", "{a:%d.%m.%Y;%H:%M}"
METEO = "latitude,longitude,utc_offset_seconds,timezone\n51.0,10.0,{},Europe/Berlin\n\n"
# Each holds 5 m/s from 200 degrees, from noon UTC on, at the height given.
WIND = {
    "plain titles": ("Date/Time,Wind speed (m/s),Wind direction (°)\n" + lines(ISO + ",5,200"), None),
    "German titles": (
        "Datum;Uhrzeit (MESZ);Windgeschwindigkeit in 60 m Höhe [km/h];Windrichtung\n"
        + lines(GERMAN + ";18,0;200", 2),
        60,
    ),
    "row of units": ("time,ws,wd\n,knots,deg\n" + lines(ISO + ",9.719222,200"), None),
    "comments": (
        "# Time zone: Europe/Berlin\n# Measurement height: 45 m\n# Unit: mph\n"
        "# Timestamps mark the end of the interval\ntime,speed,direction\n"
        + lines(ISO + ",11.184681,200", 3),
        45,
    ),
    "time of export": (
        "Export time 09:00 CET, period end: 2024-01-01\n"
        "time,speed_ms,direction_deg\n" + lines(ISO + ",5,200"),
        None,
    ),
    "zone column": ("time,timezone,speed_ms,direction_deg\n" + lines(ISO + ",UTC-3,5,200", -3), None),
    "index of pandas": (",wind_speed,wind_direction\n" + lines(ISO + ",5,200"), None),
    "zone among the units": ("time,speed_ms,wd\nUTC+1,m/s,°\n" + lines(ISO + ",5,200", 1), None),
    "ends in the title": ("Zeit (Intervallende),Speed 80 m A,wd\n" + lines(ISO + ",5,200", 1), 80),
    "local time by name": (
        "# Times in local time (Europe/Berlin), end of period\ntime,ws,wd\n" + lines(ISO + ",5,200", 3),
        None,
    ),
    "ends": ("Interval end,speed_ms,direction_deg\n" + lines(ISO + ",5,200", 1), None),
    "Open-Meteo": (
        METEO.format(7200)
        + "time,wind_speed_10m (km/h),wind_speed_100m (km/h),wind_direction_100m (°)\n"
        + lines(ISO + ",9,18,200", 2)
        + "\ntime,rain_sum (mm)\n2023-08-15,0\n",
        100,
    ),
    "Renewables.ninja": (
        "# Renewables.ninja Wind (Point API)\n"
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW, wind_speed in m/s\n"
        '# {"params": {"lat": "52", "height": "90"}}\n'
        "time,local_time,electricity,wind_speed,direction\n" + lines(ISO + ",{b:%Y-%m-%d %H:%M},0.2,5,200"),
        90,
    ),
    "Meteostat": (
        "year,month,day,hour,rhum,wdir,wspd,wspd_source\n" + lines("{a:%Y,%m,%d,%H},70,200,18,x"),
        None,
    ),
    "Meteostat's old dump": (lines("{a:%Y-%m-%d,%H},20.1,12,60,0,,200,18.0,,1015,,2"), None),
    "TOA5": (
        '"TOA5","mast","CR1000"\n"TIMESTAMP","RECORD","WS_ms_S_WVT","WindDir_D1_WVT"\n'
        '"TS","RN","meters/second","Deg"\n"","","WVc","WVc"\n'
        + lines('"{b:%Y-%m-%d %H:%M:%S}",1,5,200', 0, 10, 24),
        None,
    ),
    "NRG": (
        "Site Properties\nTime Zone:\tUTC-04:00\n"
        + "Channel:\t1\nHeight:\t70\nUnits:\tm/s\n" * 120
        + "Data\nTimestamp\tCh1_Anem_70.00m_W_Avg_m/s\tCh2_Anem_70.00m_E_Avg_m/s\tCh9_Vane_68.00m_N_Avg_Deg\n"
        + lines(ISO + "\t5\t4\t200", -4, 10, 24),
        70,
    ),
    "ZephIR": (
        "CSV Converter: v1,Time sync: UTC +1 hrs,Time stamps indicate the beginning of the averaging period\n"
        "Time and Date,Met Wind Speed (m/s),Wind Direction (deg) at 99m,Horizontal Wind Speed (m/s) at 99m\n"
        + lines("{a:%d/%m/%Y %H:%M:%S},2,200,5", 1, 10, 24),
        99,
    ),
    "Greenbyte": (
        "# Turbine: T 7\n# Time zone: UTC\n#\n"
        '# Date and time,"Wind speed, Minimum (m/s)",Wind speed (m/s),Wind direction (°),Power (kW)\n'
        + lines(ISO + ",1,5,200,750", 0, 10, 24),
        None,
    ),
    "DWD": ("STATIONS_ID;MESS_DATUM;QN_3;F;D;eor\n" + lines("7;{b:%Y%m%d%H};1;5.0;200;eor"), None),
    "DWD of old": (
        "Stations_ID; Mess_Datum; WINDGESCHWINDIGKEIT;WINDRICHTUNG;eor\n"
        + lines(" 7;{b:%Y%m%d%H}; 5.0; 200;eor"),
        None,
    ),
    "DWD saved again": (",STATIONS_ID,MESS_DATUM,F,D\n" + lines("0,7,{b:%Y-%m-%d %H:%M:%S},5.0,200"), None),
}


@pytest.mark.parametrize("layout", WIND)
def test_every_reader_of_wind_agrees_on_time_height_and_unit(save, layout):
    text, height_m = WIND[layout]
    file = save(text)
    hourly, record = read_hourly_wind(file), read_wind_record(file)
    assert hourly.height_m == record.height_m == height_m
    assert hourly.rows["time"].to_list() == [NOON + n * HOUR for n in range(4)]
    for rows in (hourly.rows, record.rows, read_wind_series(file)):
        assert rows["time"][0] == NOON
        assert rows.select("speed_ms", "direction_deg").to_numpy() == pytest.approx(
            np.tile([5, 200], (len(rows), 1))
        )
    if layout in ("Open-Meteo", "NRG", "ZephIR"):
        levels = read_record(file)
        assert (levels.time[0], levels.height_m[-1], levels.speed_ms[0, -1]) == (NOON, height_m, 5)


def test_unpacked_dwd_files_are_read_like_their_zip(save, tmp_path):
    members = {
        "produkt_zehn_min_ff_1_00007.txt": "STATIONS_ID;MESS_DATUM;FF_10;DD_10\n"
        + lines("7;{a:%Y%m%d%H%M};4;90", 1, 10, 12),
        "Metadaten_Parameter_00007.txt": "Stations_ID;Von_Datum;Bis_Datum;Parameter;Zusatz-Info\n"
        "7;20230101;20231231;FF_10;in MEZ\n",
        "Metadaten_Geraete_Windgeschwindigkeit_00007.txt": "Stations_ID;Geberhoehe ueber Grund [m];"
        "Von_Datum\n7;18;19990101\n",
    }
    table, *_ = (save(text, name) for name, text in members.items())
    (tmp_path / "all.zip").write_bytes(zipped(**members))
    for source in (table, tmp_path, tmp_path / "all.zip"):
        for wind in (read_hourly_wind(source), read_wind_record(source)):
            assert (wind.rows["time"][0], wind.height_m) == (NOON, 18)
    assert read_observations(table).rows.row(0)[:3] == (NOON, "00007", 4)


def test_an_atlite_cutout_and_a_sparse_reanalysis(save, tmp_path):
    values = {"wnd100m": 8.0, "wnd_azimuth": np.pi / 2}
    xr.Dataset(
        {name: (("time", "y", "x"), np.full((3, 1, 1), value)) for name, value in values.items()},
        {"time": [NOON + n * HOUR for n in range(3)], "y": [51.0], "x": [10.0]},
    ).to_netcdf(tmp_path / "cutout.nc")
    wind = read_hourly_wind(tmp_path / "cutout.nc")
    assert (wind.height_m, wind.rows.row(0)[:3]) == (100, (NOON, 8, 270))
    sparse = lines(ISO + ",51,10,3,4", 0, 360, 8) + lines(ISO + ",51,10,3,4", 1, count=1)
    with pytest.raises(InputError, match="only every 6 hours"):
        read_hourly_wind(save("valid_time,latitude,longitude,u100,v100\n" + sparse))


def test_columns_and_timezone_say_what_no_rule_can_know(save, caplog):
    text = "wann,A,B,remark\n" + lines(ISO + ",18,SW,x", 2)
    with pytest.raises(InputError, match=r"header has 'wann', 'A', 'B', 'remark'.*--columns"):
        read_wind_series(save(text))
    file = save(text, columns="time=wann,speed_kmh=A,B=direction_deg", timezone="Europe/Berlin")
    assert read_wind_series(file).row(0) == read_wind_series(file).row(0) == (NOON, 5, 225, None)
    assert caplog.text.count("'A' as speed_ms (from km/h)") == caplog.text.count("Ignored 'remark'") == 1
    with pytest.raises(InputError, match="no file has the title 'C'"):
        user_tables([file.path], "gust_ms=C", None)


def test_what_the_file_states_wins_over_the_options(save):
    file = save("Zeit (UTC),A (km/h)\n" + lines(ISO + ",18"), columns="speed_ms=A (km/h)", timezone="UTC+5")
    assert read_wind_series(file).row(0)[:2] == (NOON, 5)
    with pytest.raises(InputError, match="--timezone"):
        read_wind_series(save("local time,speed_ms\n" + lines(ISO + ",5")))


def test_observations_convert_units_and_lose_gap_codes(save, caplog):
    header = "time,Station,wind_speed_ms,wind_direction_deg,wind_gust_ms,Temperature (K),Luftdruck [Pa]\n"
    rows = lines(ISO + ",a,99,10,99,283.15,99000", count=1) + lines(ISO + ",a,4,20,7,283.15,99000", 1)
    hours = read_observations(save(header + rows)).rows
    assert hours.drop("hour", "station_id").rows()[:2] == [(None, 10, None, 10, 990), (4, 20, 7, 10, 990)]
    assert "speed_ms 99 is a code for a gap" in caplog.text
    stations = read_stations(save("Station;Breite;Länge\na;52,5;13,5", "stations.csv"))
    with pytest.raises(InputError, match="sensor_height_m with 80"):
        check_sensor_heights(stations, save("time,station_id,speed_80m_ms\n" + lines(ISO + ",a,4")))


def test_frames_get_the_checks_of_files():
    frame = pl.DataFrame({"time": [NOON, NOON + HOUR], "station_id": "a", "wind_speed (km/h)": [18, -4]})
    assert read_observations(UserTable("weather", frame.head(1))).rows.row(0)[:3] == (NOON, "a", 5)
    with pytest.raises(InputError, match=r"^weather, line 2: wind_speed \(km/h\) '-4' must be at least 0"):
        read_hourly_wind(UserTable("weather", frame))
    fleet = pl.DataFrame({"turbine_id": [7], "lat": 54.0, "lon": 7.0, "rated_kw": 5000, "offshore": True})
    assert read_turbines(UserTable("turbines", fleet)).select("turbine_id", "offshore").row(0) == ("7", True)


SPAN = "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}"
NEW_SPAN = "{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S}"
ZONES = "Datum;von;Zeitzone von;bis;Zeitzone bis;50Hertz (MW);Amprion (MW)\n"
# Each holds 0.75 MW from noon UTC on.
GENERATION = {
    "ENTSO-E": "Area,MTU,Wind Offshore - Actual Aggregated [MW],Wind Onshore - Actual Aggregated [MW]\n"
    + lines(f"DE,{SPAN} (CET),n/e,0.75", 2, 15, 16),
    "ENTSO-E by type": "MTU (CET/CEST),Area,Production Type,Generation (MW)\n"
    + lines(f"{NEW_SPAN},DE,Solar,9\n{NEW_SPAN},DE,Wind Onshore,0.75", 2),
    "Energy-Charts": "Date (GMT+1),Solar,Wind onshore\n,Power (MW),Power (MW)\n"
    + lines("{a:%Y-%m-%dT%H:%M}+02:00,9,0.75", 2),
    "netztransparenz": ZONES + lines(GERMAN + ";UTC;{b:%H:%M};UTC;0,500;0,250", 0, 15, 16),
    "Greenbyte": WIND["Greenbyte"][0],
    "own date column": "date,wind_onshore_mw\n" + lines(ISO + ",0.75"),
    "a meter with its total": "Zeitstempel;Ertrag [kWh]\n"
    + lines(ISO + ";187,5", 0, 15, 16)
    + "Summe;3000\n",
    "watts and a gap code": "time,Active power (W)\n"
    + lines(ISO + ",750000")
    + lines(ISO + ",-9999", 4, count=1),
}


@pytest.mark.parametrize("layout", GENERATION)
def test_generation_as_downloaded(save, layout):
    turbine = "T 7" if layout == "Greenbyte" else None
    assert read_generation(save(GENERATION[layout])).rows() == [
        (NOON + n * HOUR, turbine, 0.75) for n in range(4)
    ]


def test_a_fleet_is_compared_with_its_own_grid_operator(save):
    fleet = pl.DataFrame({"latitude": [52.0, 53.5], "longitude": [14.0, 13.0]})
    rows = read_generation(save(GENERATION["netztransparenz"]), operator=lambda: operator_of_places(fleet))
    assert rows["power_mw"].to_list() == [0.5] * 4


def test_a_forecast_given_as_a_measurement_is_pointed_out(save, caplog):
    read_generation(save(GENERATION["own date column"], "Prognose_2023.csv"))
    assert "seems to be a forecast" in caplog.text


def test_german_titles_and_the_optional_columns(save):
    text = (
        "Anlage;Breitengrad;Längengrad;Nennleistung (MW);Nabenhöhe [m];Rotordurchmesser;Landkreis;Windpark;"
        "Gemeindeschlüssel;Lage;Geländehöhe;Status\n"
        "A;54,1;9,2;3,45;149;126;Steinburg;Nord;1061001;Windkraft an Land;12;im Gen.Verf.\nGesamt;;;3,45"
    )
    assert read_turbines(save(text)).drop("eeg_id", "grid_connection", "grid_operator").rows() == [
        (
            "A",
            54.1,
            9.2,
            3450,
            149,
            126,
            None,
            None,
            "Steinburg",
            *[None] * 4,
            "Nord",
            "01061001",
            False,
            12,
            "planned",
        )
    ]


POINT = {"geometry": {"type": "Point", "coordinates": [9, 54.148104]}, "properties": {"Leistung": 2000}}


@pytest.mark.parametrize(
    ("text", "turbine_id", "longitude"),
    [
        ("BST_NR;ANL_NR;LEISTUNG;OSTWERT;NORDWERT\n4;0002;2000;32500000;6000000", "4-0002", 9),
        ("turbine_id,rated_kw,longitude,latitude\nA,2000,33500000,6000000", "A", 15),
        ("id,Leistung,Nabenhöhe,Ostwert UTM33,Nordwert\nA,2,100,500000,6000000", "A", 15),
        ("id,Leistung,Bundesland,X,Y\nA,2000,Schleswig-Holstein,500000,6000000", "A", 9),
        (json.dumps({"type": "FeatureCollection", "features": [POINT]}), "54.1481_9.0", 9),
    ],
)
def test_lists_in_utm_and_geojson(save, text, turbine_id, longitude):
    assert read_turbines(save(text)).row(0)[:4] == (
        turbine_id,
        pytest.approx(54.1481, abs=1e-4),
        longitude,
        2000,
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2000,500000,6000000", "does not state their zone"),
        ("2000,3500000,6000000", "Gauss-Krüger"),
        ("2000,32500000,6000000\n,32500000,6000100\n2000,,", "2 of 3 turbines have no position or no rated"),
    ],
)
def test_a_list_that_cannot_be_placed_is_refused(save, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_turbines(save(f"Leistung,Ostwert,Nordwert\n{rows}"))


PORTAL = (
    "MaStR-Nr. der Einheit;Betriebs-Status;Nettonennleistung der Einheit;Bundesland;Inbetriebnahmedatum der "
    "Einheit;Datum der endgültigen Stilllegung;Koordinate: Breitengrad (WGS84);"
    "Koordinate: Längengrad (WGS84)\n"
)


def test_a_portal_export_that_went_through_a_spreadsheet(save, tmp_path, caplog):
    rows = (
        "A;In Betrieb;800;Hessen;25/03/2001;;50,712,345;912,345\n"
        "B;Endgültig stillgelegt;800;Hessen;03/04/2001;02/11/2020;507,125;9,125\n"
        "C;In Betrieb;800;Hessen;25/03/2001;;53,5;9,1\n"
    )
    registry = read_registry(str(save(PORTAL + rows)), "hessen", tmp_path)
    assert registry.turbines.select("latitude", "longitude", "decommissioned").rows() == [
        (50.712345, 9.12345, None),
        (50.7125, 9.125, date(2020, 11, 2)),
    ]
    assert registry.rejected.rows() == [("C", "far outside its stated state")]
    check_losses(registry, "export", refuse=True)
    assert "1 of 3 turbines cannot be used: far outside" in caplog.text
    with pytest.raises(InputError, match="3 of 5 turbines"):
        check_losses(registry._replace(rejected=pl.concat([registry.rejected] * 3)), "export", refuse=True)


def test_open_mastr(save, tmp_path):
    file = save(
        "EinheitMastrNummer,EinheitBetriebsstatus,Lage,Nabenhoehe,Nettonennleistung,Bundesland,Laengengrad,"
        "Breitengrad,Inbetriebnahmedatum\nA,In Betrieb,Windkraft an Land,98.0,2300.0,Hessen,"
        "9.125,50.5,2012-02-03"
    )
    turbines = read_registry(str(file), "hessen", tmp_path).turbines
    assert turbines.row(0)[:5] == ("A", 50.5, 9.125, 2300, 98)
    with pytest.raises(InputError, match="--mastr"):
        read_turbines(file)


def wasp_table(density, scale):
    points = "".join(
        f'<DataPoint WindSpeed="{v}" PowerOutput="{w * scale}"/>' for v, w in [(2, 0), (8, 9), (12, 20)]
    )
    return f'<PerformanceTable AirDensity="{density}"><DataTable>{points}</DataTable></PerformanceTable>'


@pytest.mark.parametrize(
    "text",
    [
        "Wind Speed [m/s],Power [kW],Cp [-]\n2,-5,0\n8,900,0.4\n12,2000,0.3",
        "v (m/s);1,10 kg/m³;1,225 kg/m³\n2;0;0\n8;800;900\n12;1900;2000",
        "Windgeschwindigkeit;K 90 [kW];K 80 [kW]\n2;0;0\n8;900;700\n12;2000;1500",
        "Wind speed (m/s);2;8;12\nPower (kW);0;900;2000",
        "turbine_type,2.0,8.0,12.0,13.0\nK 90,0,900000,2000000,",
        "name: K 90\nHUB_HEIGHT: 80.\nV: [2, 8, 12,\n  25, 25]\n# in MW\nPOW: [0, 0.9, 2, 2, 0]",
        f'<WindTurbineGenerator Description="K 90">{wasp_table(1.1, 9e4)}{wasp_table(1.225, 1e5)}'
        "</WindTurbineGenerator>",
    ],
    ids=["NREL", "by density", "by model", "in rows", "windpowerlib", "atlite", "WAsP"],
)
def test_curves_as_published(save, tmp_path, text):
    save(text, "K 90.csv")
    curve = load_library(tmp_path)[0]
    assert (curve.model, curve.power_kw[[20, 80, 200, 260]].tolist()) == ("K 90", [0, 900, 2000, 0])


def test_the_real_entsoe_download_equals_its_tidy_copy(shared_data):
    download = read_generation(shared_data / "aloft" / "entsoe_2021.csv")
    tidy = read_generation(shared_data / "aloft" / "generation_onshore.csv")
    both = download.join(tidy, on="hour")
    assert both.height == download.height == 8760
    # The copy is rounded to a tenth.
    assert (both["power_mw"] - both["power_mw_right"]).abs().max() < 0.051


def test_the_real_open_meteo_download(shared_data):
    wind = read_hourly_wind(shared_data / "weather-models" / "samples" / "open-meteo-52.55N13.41E38m.csv")
    assert (wind.height_m, wind.rows["speed_ms"].count()) == (10, 8784)
    assert wind.rows.row(0)[:2] == (datetime(2024, 4, 16), pytest.approx(27.7 / 3.6))


def test_a_gap_code_is_not_shifted_into_a_gust_of_another_height(save):
    values = ["6,4,7", "99,4,7", "6,99,7", "6,4,99", *["7,4,6", "6,5,6"] * 5]
    text = "".join(f"{NOON + index * HOUR},{row}\n" for index, row in enumerate(values))
    wind = read_wind_series(save("time,speed_80m_ms,speed_10m_ms,gust_10m_ms\n" + text))
    assert wind["gust_ms"].to_list()[:4] == [9, None, None, None]
