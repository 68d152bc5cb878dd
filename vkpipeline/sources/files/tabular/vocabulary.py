"""The vocabulary: the English and German titles that are recognised for each column, in any file.

Titles are written in the form of `Title.key`: in lower case, without spaces, punctuation, unit and height. An
earlier title wins over a later one. A title that ends in ? is too vague by itself, and matches only if it
comes with a unit or a height.
"""

_POWER = """power? activepower? poweroutput? netpower? electricalpower? generation? actualgeneration?
    windpower? production? output? leistung? wirkleistung? einspeisung? erzeugung? windleistung? p?"""

_WORDS = {
    "time": """time timestamp datetime dateandtime timeanddate zeitstempel zeitpunkt zeit datumzeit
        datumuhrzeit datumunduhrzeit messdatum validtime mtu timestart starttime timestampstart
        intervalstart periodstart datumvon startdate
        start beginn von from date datum period interval zeitraum""",
    "time_end": """timeend endtime timestampend intervalend intervalending periodend periodending hourending
        datumbis enddate end ende bis to""",
    "time_zone": "timezone zeitzone zeitzonevon tz offset?",
    "date": "date datum startdate datumvon day tag",
    "clock": "time timeofday uhrzeit zeit anfang beginn von start starttime from hour stunde hh",
    "year": "year jahr",
    "month": "month monat",
    "minute": "minute",
    "issued_at": "issuedat issued issuetime ausgabezeit",
    "speed_ms": """speed? windspeed horizontalwindspeed windgeschwindigkeit windgeschw windvelocity ws windspd
        ff10 wspd? spd? wind? ff? geschwindigkeit? velocity? anemometer? vwind?""",
    "direction_deg": """direction winddirection windrichtung winddir wd wdir dd10 richtung dir? dd? vane?
        windfromdirection""",
    "gust_ms": """gust gusts windgust windgusts gustspeed windgustspeed windspeedofgust boe boee boeen windboe
        windboee windboeen windspitze boeengeschwindigkeit fx10 windspeedmax windspeedmaximum maxwindspeed
        wsmax windgustmax speedmax? max?""",
    "std_ms": """std? sd? windspeedstd windspeedsd windspeedstddev windspeedstandarddeviation speedstd? wsstd
        horizontalwindspeedstddev standardabweichung?""",
    "spread_ms": "spread",
    "u_ms": "u? windu? uwind uwnd ucomponentofwind eastwardwind",
    "v_ms": "v? windv? vwind vwnd vcomponentofwind northwardwind",
    "temperature_c": """temperature airtemperature temperatur lufttemperatur temp airtemp ambienttemperature
        aussentemperatur temperatureair t?""",
    "pressure_hpa": """pressure surfacepressure stationpressure airpressure luftdruck druck pressureairsite
        bp? p?""",
    "height_m": "height messhoehe hoeheuebergrund hoehe",
    "power_kw": _POWER,
    "power_mw": _POWER,
    "energy_mwh": """energy? energyexport? generation? production? energie? ertrag? erzeugung? einspeisung?
        arbeit?""",
    "load_kw": "load? demand? last? verbrauch?",
    "price_eur_mwh": "price preis dayaheadprice dayaheadpreis spotprice spotmarktpreis",
    "production_type": "productiontype",
    "turbine_id": """turbineid turbine turbinename turbinenumber turbineno wtg wtgid wea weaid weanr weanummer
        wka wkaid anlagenid anlage mastrnr mastrnummer mastrnreinheit einheitmastrnummer
        turbineidentifier turbineidentifiergsrn gsrn""",
    "site_number": "sitenumber bstnr betriebsstaettennummer betriebsstaettennr",
    "unit_number": "unitnumber anlnr anlagennummer anlagennr",
    "station_id": "stationid stationsid station stationsnummer stationsnr stationnumber",
    "name": "name stationname stationsname bezeichnung",
    "latitude": "latitude lat breitengrad breite geobreite geogrbreite geographischebreite ylat",
    "longitude": "longitude lon lng long laengengrad laenge geolaenge geogrlaenge geographischelaenge xlong",
    "easting_m": "easting ostwert rechtswert east ost x xcoord xkoordinate xeast rw",
    "northing_m": "northing nordwert hochwert north nord y ycoord ykoordinate ynorth hw",
    "x_m": "x",
    "y_m": "y",
    "utm_zone": "zone epsg",
    "country": "country",
    "rated_kw": """rated ratedpower nominalpower ratedcapacity installedcapacity installedpower capacity
        nennleistung nettonennleistung installierteleistung bruttoleistung leistung power? rating?""",
    "hub_height_m": "hubheight nabenhoehe nabenhohe nh hub? nabe",
    "rotor_diameter_m": "rotordiameter rotordurchmesser rotordm rotorø rd diameter durchmesser rotor dia?",
    "manufacturer": "manufacturer hersteller manufacture maker make oem",
    "model": """model modell turbinemodel turbinetype typenbezeichnung typedesignation anlagentyp
        weatyp wkatyp typ type""",
    "district": "district landkreis kreis county",
    "state": "state bundesland federalstate",
    "place": "place gemeinde municipality ort localauthorityname",
    "commissioned": """commissioned commissioningdate commissioning inbetriebnahme inbetriebnahmedatum
        datuminbetriebnahme inbetriebn ibn dateoforiginalconnectiontogrid""",
    "decommissioned": """decommissioned decommissioningdate decommissioning stilllegung stilllegungsdatum
        datumendgueltigestilllegung ausserbetriebnahme dateofdecommissioning""",
    "farm": "farm windfarm farmname windfarmname windpark namewindpark namewindparks windparkname park",
    "municipality_key": """municipalitykey ags gemeindeschluessel amtlichergemeindeschluessel
        gemeindekennziffer gkz""",
    "grid_connection": "gridconnection netzanschlusspunkt netzverknuepfungspunkt lokation mastrnrlokation",
    "grid_operator": """gridoperator networkoperator netzbetreiber anschlussnetzbetreiber
        nameanschlussnetzbetreibers""",
    "offshore": "offshore windanlandoderaufsee lage",
    "status": "status betriebsstatus operatingstatus anlagenstatus einheitbetriebsstatus",
    "elevation_m": """elevation altitude groundelevation stationshoehe gelaendehoehe hoeheuebernn hoehenn
        hoeheuebernhn""",
    "sensor_height_m": """sensorheight measurementheight anemometerheight messhoehe geberhoehe
        geberhoeheuebergrund sensorhoehe""",
}
VOCABULARY = {name: words.split() for name, words in _WORDS.items()}

# Words that change nothing about what a column holds.
FILLERS = frozenset(
    """at in der des avg average mean mittel mittelwert mittlere wgs84 wgs etrs89 etrs utm koordinate agl
    dezimal decimal 10min coordinate euref89""".split()  # noqa: SIM905
)
