"""A small fleet with groups of every level, and files that name some of its turbines."""

import json

import polars as pl

from tests.homes import turbine_rows


def grouped_fleet():
    """Six turbines from west to east. "North" is both a district, and a farm of other turbines."""
    return turbine_rows().with_columns(
        longitude=pl.Series([13.1, 13.104, 13.4, 13.5, 13.8, 13.9]),
        latitude=pl.Series([52.3, 52.3, 52.4, 52.5, 52.6, 52.7]),
        state=pl.Series(["Brandenburg"] * 5 + ["Berlin"]),
        farm=pl.Series(["Mühlberg", "Mühlberg", "North", "North", None, None]),
        grid_connection=pl.Series(["SEL1", "SEL1", "SEL1", "SEL2", "SEL2", None]),
        grid_operator=pl.Series(["Netz's"] * 4 + ["Other"] * 2),
        commissioned=pl.Series(
            ["2000-06-01", "2003-01-01", "2010-01-01", "2015-01-01", "2020-01-01", None]
        ).str.to_date(),
    )


def box(west, east):
    return [[west, 52], [east, 52], [east, 53], [west, 53], [west, 52]]


def write_areas(path, **rings):
    """Write a GeoJSON file with a named polygon for each list of rings."""
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": own}}
        for name, own in rings.items()
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def write_ids(path, *ids):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(["turbine_id", *ids]) + "\n")
    return path
