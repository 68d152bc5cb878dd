"""What other tools and price portals write. All values are made up."""

import json
import logging
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import vkpipeline as vk
from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.curves import load_library
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.market import read_day_ahead, read_prices
from vkpipeline.sources.files.own_files import read_observations, read_stations, read_turbines
from vkpipeline.sources.files.sites import read_turbine_ids
from vkpipeline.sources.files.tabular import UserTable
from vkpipeline.sources.files.wind_file import read_hourly_wind
from vkpipeline.sources.weather_model.files import read_model_file

START, HOUR = datetime(2023, 9, 14, 6), timedelta(hours=1)
HOURS = [START, START + HOUR, START + 2 * HOUR]
WIND = pl.DataFrame({"time": HOURS, "speed_ms": [5.0, 7.5, 10.0]})
TURBINE = {"turbine_id": ["T"], "latitude": 53.0, "longitude": 12.0, "rated_kw": 3000}
TURBINES = pl.DataFrame(TURBINE | {"hub_height_m": 100, "rotor_diameter_m": 110})


@pytest.fixture
def save(tmp_path, caplog):
    caplog.set_level(logging.INFO, "vkpipeline")

    def save(text, name="file.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return UserTable(tmp_path / name, **options)

    return save


def table(head, row, values=(5, 7.5, 10), first=6):
    """Return `head` above the template `row` for three hours from `first` o'clock."""
    return head + "".join("\n" + row.format(h=f"{first + at:02}", v=value) for at, value in enumerate(values))


AT, KMH = "2023-09-14T{h}:00:00+00:00", (18, 27, 36)
BRIGHT_SKY = "timestamp,source_id,temperature,wind_speed,wind_gust_speed,icon"
LONG = "station_id,resolution,dataset,parameter,date,value,quality"
WINDS = {
    "Bright Sky": table(BRIGHT_SKY, AT + ",31,11.2,{v},50,rain", KMH, 7),
    "Bright Sky in SI units": table(BRIGHT_SKY, AT + ",31,284.4,{v},14,rain", first=7),
    "Bright Sky's JSON": json.dumps(
        {
            "weather": [
                {"timestamp": AT.format(h=f"0{7 + at}"), "source_id": 31, "wind_speed": speed, "icon": "rain"}
                for at, speed in enumerate(KMH)
            ]
        }
    ),
    "wetterdienst, wide": table(
        "station_id,resolution,dataset,timestamp,wind_speed_mean,wind_speed_mean_quality_flags",
        "00044,hourly,wind," + AT + ",{v},3",
        first=7,
    ),
    "wetterdienst, long": table(LONG, "00044,hourly,wind,wind_direction," + AT + ",200,3", first=7)
    + table("", "00044,hourly,wind,wind_speed," + AT + ",{v},3", first=7),
    "wetterdienst, MOSMIX": table(LONG, "P1,hourly,small,wind_speed," + AT + ",{v},"),
    "components": table("time,u_wind_80m,v_wind_80m", AT + ",{v[0]},{v[1]}", [(3, -4), (6, 4.5), (0, -10)]),
    "German v_wind": table("Zeit (UTC);v_wind [m/s]", "14.09.2023 {h}:00;{v}"),
    "windpowerlib": table(
        "variable_name,wind_speed,pressure,wind_speed\nheight,10,0,90", AT + ",2,99000,{v}"
    ),
    "feedinlib": table(
        "variable,,,wind_speed,wind_speed\nheight,,,10,100\ntime,latitude,longitude,,", AT + ",53,12,2,{v}"
    ),
    "units above": table(
        "x;;Grad;km/h\nDatum;Uhrzeit (UTC);Windrichtung;Windgeschwindigkeit", "14.09.23;{h}:00;90;{v}", KMH
    ),
    "heights below": table("time,Wind speed (m/s),\n,10 m,90 m", AT + ",2,{v}"),
    "translation": table("time,wind speed\ntid,vindhastighed", AT + ",{v}"),
    "line break": table('time,"wind speed\n(km/h)"', AT + ",{v}", KMH),
    "units in cells": table("time,wind speed", AT + ",{v}", ("5 m/s", "27 km/h", "10")),
}


@pytest.mark.parametrize("name", WINDS)
def test_wind_has_the_right_speed_in_the_right_hour(save, name):
    rows = read_hourly_wind(save(WINDS[name])).rows
    assert rows.select("time", pl.col("speed_ms").round(6)).equals(WIND)


@pytest.mark.parametrize("name", ["Bright Sky", "wetterdienst, long", "wetterdienst, wide"])
def test_a_frame_is_read_as_its_file(save, name):
    given = vk.estimate(TURBINES, pd.read_csv(save(WINDS[name]).path))
    assert given["power_kw"].to_list() == pytest.approx(vk.estimate(TURBINES, WIND)["power_kw"], rel=0.2)
    assert given["hour"].to_list() == HOURS


def test_the_real_station_report_is_in_km_per_hour(shared_data):
    rows = read_hourly_wind(shared_data / "weather-models/samples/10315-BEOB.csv").rows
    assert rows.select("speed_ms", "gust_ms").row(0) == pytest.approx((38 / 3.6, 56 / 3.6))


def test_wetterdiensts_ten_minutes_count_as_dwds_own_do(save):
    rows = (f"1,10_minutes,wind,wind_speed,2023-09-14T06:{tens}0:00Z,{tens + 1},3" for tens in range(6))
    hours = read_observations(save("\n".join([LONG, *rows]))).rows
    assert hours.select("hour", "speed_ms").rows() == [(START, 3.5)]


def test_a_bad_cell_below_a_long_header_is_named_by_its_line(save):
    with pytest.raises(InputError, match="line 4"):
        read_hourly_wind(save(WINDS["line break"].replace(",27", ",x")))


def test_a_second_row_of_titles_is_told_of_and_a_row_of_gaps_is_none(save, caplog):
    read_hourly_wind(save(WINDS["translation"]))
    assert "line 2 is read as a second row of titles" in caplog.text
    with pytest.raises(InputError, match="line 2"):
        read_turbines(save("turbine_id,lat,lon,rated_kw\nA,unknown,unknown,unknown\nB,53,12,3000"))


PLACES = (
    "location_id,latitude,longitude,utc_offset_seconds\n0,54.5,9.5,0\n1,53,12,0\n\n"
    + table("location_id,time,wind_speed_100m (km/h)", "0,2023-09-14T{h}:00,70")
    + table("", "1,2023-09-14T{h}:00,{v}", KMH)
)


def open_meteo(latitude, longitude, speeds):
    hours = {"time": [hour.isoformat() for hour in HOURS], "wind_speed_100m": speeds}
    place = {"latitude": latitude, "longitude": longitude, "utc_offset_seconds": 0}
    return place | {"hourly_units": {"wind_speed_100m": "km/h"}, "hourly": hours}


@pytest.mark.parametrize(
    "text",
    [
        PLACES,
        json.dumps([open_meteo(54.5, 9.5, [70] * 3), open_meteo(53, 12, KMH)]),
        WINDS["feedinlib"] + table("", AT + ",54.5,9.5,9,19"),
        table("time,lat,lon,speed_100m_ms", AT + ",54.5,9.5,19") + table("", AT + ",53,12,{v}"),
    ],
    ids=["Open-Meteo", "its JSON", "feedinlib", "plain"],
)
def test_several_places_are_places(save, text):
    file = save(text)
    assert vk.estimate(TURBINES, file.path)["speed_ms"].to_list() == pytest.approx(WIND["speed_ms"], rel=0.03)
    with pytest.raises(InputError, match=r"2 places.*--latitude and --longitude"):
        read_hourly_wind(file)
    assert read_hourly_wind(file, 53.1, 12.1).rows["speed_ms"].to_list() == pytest.approx(WIND["speed_ms"])


def test_a_sensor_that_moves_is_one_place(save):
    text = table("time,lat,lon,speed_ms", AT + ",54.{h},6,{v}")
    assert read_hourly_wind(save(text)).rows["speed_ms"].equals(WIND["speed_ms"])


def test_merra_2_gives_the_means_of_its_hours_as_they_are():
    east = np.broadcast_to(WIND["speed_ms"].to_numpy()[:, None, None], (3, 2, 2))
    axes = {"time": [hour + HOUR / 2 for hour in HOURS], "lat": [53, 53.5], "lon": [11.875, 12.5]}
    grid = xr.Dataset({"U50M": (list(axes), east), "V50M": (list(axes), 0 * east)}, axes)
    rows = vk.estimate(TURBINES.with_columns(hub_height_m=50, rotor_diameter_m=80), grid)
    assert rows["hour"].to_list() == HOURS
    assert (rows["speed_ms"] / rows["speed_ms"][0]).to_list() == pytest.approx([1, 1.5, 2], rel=0.01)


SPAN, EUROS = '"14/09/2023 {h}:00:00  - 14/09/2023 {h}:15:00"', (-4, 80, 125)
PRICES = {
    "SMARD": table(
        "Datum von;Datum bis;∅ Anrainer DE/LU [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] "
        "Originalauflösungen;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh] "
        "Originalauflösungen",
        "14.09.2023 {h}:00;14.09.2023 {h}:15;1,00;{v};2,00",
        ("-4,00;-", "-;80,00", "-;125,00"),
        8,
    ),
    "sequences": table("MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)", SPAN + ",BZN|DE-LU,Sequence 2,3")
    + table("", SPAN + ",BZN|DE-LU,Sequence 1,{v}", EUROS),
    "areas": table("time,area,price", AT + ",BZN|FR,3") + table("", AT + ",BZN|DE-LU,{v}", EUROS),
    "entsoe-py": table(",0", AT + ",{v}", EUROS),
    "EUR/kWh": table("time,Preis (€/kWh)", AT + ",{v}", (-0.004, 0.08, 0.125)),
    "Cent/kWh": table("time,Börse in Cent pro kWh", AT + ",{v}", (-0.4, 8, 12.5)),
}


@pytest.mark.parametrize("name", PRICES)
def test_prices_are_germanys_day_ahead_in_eur_per_mwh(save, name):
    assert read_prices(save(PRICES[name])).rows() == list(zip(HOURS, EUROS, strict=True))


def test_the_title_of_an_unnamed_series_can_be_named(save):
    assert tuple(read_prices(save(PRICES["entsoe-py"], columns="price_eur_mwh=0"))["price_eur_mwh"]) == EUROS


def test_the_remedy_for_prices_of_several_foreign_areas_works(save):
    text = table("time,Polen [€/MWh],Belgien [€/MWh]", AT + ",1,{v}", EUROS)
    with pytest.raises(InputError, match=r"several columns of prices.*--columns price_eur_mwh=TITLE"):
        read_prices(save(text))
    assert tuple(read_prices(save(text, columns="price_eur_mwh=Belgien [€/MWh]"))["price_eur_mwh"]) == EUROS


def test_the_day_ahead_forecast_is_never_a_later_one(save):
    titles = [f"Wind Onshore [MW] {kind}" for kind in ("Current", "Day Ahead", "Intraday")]
    file = save(table(",".join(["time", *titles]), AT + ",1,{v},2"))
    assert read_day_ahead(file)["power_mw"].to_list() == [5, 7.5, 10]
    with pytest.raises(InputError, match="several columns"):
        read_generation(file)
    with pytest.raises(InputError, match="no day-ahead forecast"):
        read_day_ahead(save(table(f"time,{titles[0]}", AT + ",1")))


@pytest.mark.parametrize(
    "head",
    [
        ",Solar,Wind Offshore,Wind Onshore",
        ",Solar,Wind Onshore,Wind Onshore\n,Actual Aggregated,Actual Consumption,Actual Aggregated",
    ],
)
def test_entsoe_pys_generation_is_in_mw(save, head):
    assert read_generation(save(table(head, AT + ",1,2,{v}")))["power_mw"].to_list() == [5, 7.5, 10]


def test_openstreetmap_gives_its_wind_generators_with_the_units_in_their_cells(save):
    tags = [("wind", "4,2 MW"), ("wind", "900 kW"), ("wind", "yes"), ("solar", "9 kW")]
    features = [
        {
            "id": f"node/{at}",
            "geometry": {"type": "Point", "coordinates": [12 + at / 10, 53]},
            "properties": {
                "power": "generator",
                "generator:source": source,
                "generator:output:electricity": output,
            }
            | {"height": "150", "height:hub": "99 m"},
        }
        for at, (source, output) in enumerate(tags)
    ]
    rows = read_turbines(save(json.dumps({"features": features}), "map.geojson"))
    assert rows.select("turbine_id", "rated_kw", "hub_height_m").rows() == [
        ("node/0", 4200, 99),
        ("node/1", 900, 99),
    ]


def test_a_register_with_its_header_in_two_languages(save):
    text = (
        'Turbine identifier (GSRN);Capacity (kW);"X (east) coordinate\nUTM 32 Euref89";'
        '"Y (north) coordinate\n'
        'UTM 32 Euref89"\n\nMøller i drift\nMøllenummer;Kapacitet (kW);X (øst) koordinat;Y (nord) koordinat\n'
        "5707;660;500000;6100000"
    )
    (row,) = read_turbines(save(text)).select("turbine_id", "rated_kw", "latitude", "longitude").rows()
    assert row == ("5707", 660, pytest.approx(55.05, abs=0.01), 9)


def test_a_turbine_that_is_shut_down_or_paused_without_a_date_makes_no_power(caplog):
    turbines = pl.concat([TURBINES] * 4).with_columns(
        turbine_id=pl.Series(["running", "gone", "resting", "later"]),
        longitude=pl.Series([12.0, 12.1, 12.2, 12.3]),
        status=pl.Series(["operating", "dismantled", "Vorübergehend stillgelegt", "shut down"]),
        decommissioned=pl.Series([None, None, None, "2024-01-01"]),
    )
    assert set(vk.estimate(turbines, WIND)["turbine_id"]) == {"running", "later"}
    assert "make no power: 2" in caplog.text


def test_open_mastrs_frame_is_read_by_the_registrys_rules():
    units = {"EinheitMastrNummer": ["SEE1", "SEE2"], "EinheitBetriebsstatus": ["In Betrieb", "In Planung"]}
    units |= {"Bundesland": "Brandenburg", "Breitengrad": 53.0, "Laengengrad": [12.0, 12.1]}
    units |= {"Nettonennleistung": 3000.0, "Inbetriebnahmedatum": ["2015-02-03", None]}
    assert set(vk.estimate(pd.DataFrame(units), WIND)["turbine_id"]) == {"SEE1"}


def test_two_points_at_the_cut_out_are_a_step(save):
    points = "model,speed_ms,power_kw\nZ9,3,0\nZ9,3,30\nZ9,8,900\nZ9,12,2000\nZ9,22,2000\n"
    curves = (load_library(save(points + last)) for last in ("Z9,22,0", "Z9,22.1,0"))
    stepped, sloped = (next(one for one in library if one.model == "Z9") for library in curves)
    assert np.array_equal(stepped.power_kw, sloped.power_kw)
    with pytest.raises(InputError, match="second power at 8"):
        load_library(save(points + "Z9,8,0"))


RUN = "2023-09-14T05:00Z," + AT + ",P"


@pytest.mark.parametrize(
    "titles, cells",
    [("ws10,ws100", "3,{v}"), ("u_wind_10m,v_wind_10m,u_wind_100m,v_wind_100m", "0,-3,{v},0")],
)
def test_a_weather_models_titles_state_its_heights(save, titles, cells):
    rows = read_model_file(save(table(f"issued_at,time,station_id,{titles}", f"{RUN},{cells}")), None, None)
    assert rows.filter(time=START).select("height_m", "speed_ms").rows() == [(10, 3), (100, 5)]


def test_a_mosmix_place_without_coordinates_is_left_out(save, caplog):
    mark = '<Placemark><name>{}</name><Forecast name="FF"><value>4.5</value></Forecast>{}</Placemark>'
    marks = mark.format("LOST", "") + mark.format("HERE", "<coordinates>12,53,40</coordinates>")
    file = save(f"<kml><TimeStep>2023-09-14T06:00:00Z</TimeStep>{marks}</kml>", "run.kml")
    assert read_model_file(file, None, None)["station_id"].to_list() == ["HERE"]
    assert "'LOST'" in caplog.text


@pytest.mark.parametrize(
    "read, name, titles, cells, time",
    [
        (lambda file: read_hourly_wind(file).rows, "speed_ms", "", "", "time"),
        (lambda file: read_observations(file).rows, "speed_ms", ",station_id", ",S", "hour"),
        (read_generation, "power_mw", "", "", "hour"),
        (read_day_ahead, "power_mw", "", "", "hour"),
        (read_prices, "price_eur_mwh", "", "", "hour"),
        (
            lambda file: read_model_file(file, None, None),
            "speed_ms",
            ",station_id,issued_at",
            ",S,2023-09-14T05:00Z",
            "time",
        ),
    ],
    ids=["wind", "observations", "generation", "day-ahead", "prices", "weather model"],
)
def test_every_kind_of_series_honours_both_options(save, read, name, titles, cells, time):
    text = table(f"Wann,Kanal{titles}", "2023-09-14 {h}:00,{v}" + cells, first=8)
    rows = read(save(text, columns=f"time=Wann,{name}=Kanal", timezone="Europe/Berlin"))
    assert rows.select(time, name).rows() == WIND.rows()


def test_every_kind_of_list_honours_columns(save):
    text = "Kennung,lat,lon,rated_kw\nK1,53,12,3000"
    assert read_turbines(save(text, columns="turbine_id=Kennung"))["turbine_id"][0] == "K1"
    assert read_turbine_ids(save(text, columns="turbine_id=Kennung"))[0] == "K1"
    assert read_stations(save(text, columns="station_id=Kennung"))["station_id"][0] == "K1"


@pytest.mark.parametrize(
    "turbines, wind, title",
    [
        (TURBINES, WIND.rename({"speed_ms": "Kanal"}), "Kanal"),
        (TURBINES, WIND.rename({"time": "local time"}), ""),
        (TURBINES.drop("latitude", "longitude").with_columns(easting=300_000, northing=5_870_000), WIND, ""),
    ],
)
def test_a_remedy_in_python_is_an_argument_that_works(turbines, wind, title):
    with pytest.raises(InputError) as refusal:
        vk.estimate(turbines, wind)
    assert "--" not in str(refusal.value)
    name, value = re.search(r'(columns|timezone)="([^"]+)"', str(refusal.value)).groups()
    assert len(vk.estimate(turbines, wind, **{name: value.replace("TITLE", title)})) == 3
