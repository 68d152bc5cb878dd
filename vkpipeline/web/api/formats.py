"""Build the API's responses that are not plain JSON: CSV, other file downloads and GeoJSON."""

import json
import re
from datetime import datetime

import polars as pl
from fastapi import Response
from pydantic import BaseModel

from vkpipeline.sources.files.tabular import csv_text
from vkpipeline.web.context import pack
from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.turbines import fleet_at

PROPERTIES = ("turbine_id", "power_kw", "rated_kw", "manufacturer", "model", "place", "district")


def csv_response(
    rows: list[Row] | pl.DataFrame, model: type[BaseModel], name: str, synthetic: bool
) -> Response:
    """Return `rows` as a CSV download named after `name`, with a column for each field of `model`.

    `synthetic` says whether the data is made up for a demo. It is added as the last column.
    """
    columns = list(model.model_fields)
    if isinstance(rows, list):
        rows = pl.DataFrame({column: [row[column] for row in rows] for column in columns}, strict=False)
    text = csv_text(rows.select(columns).with_columns(synthetic=pl.Series([synthetic] * len(rows))))
    return file_response(text, "text/csv", name, ".csv", synthetic)


def file_response(content: str | bytes, media_type: str, name: str, ending: str, synthetic: bool) -> Response:
    """Return `content` as a download named `name` + `ending`, prefixed with SYNTHETIC_ for made-up data."""
    file = ("SYNTHETIC_" if synthetic else "") + re.sub(r"[^A-Za-z0-9_-]", "_", name)[:100]
    headers = {"Content-Disposition": f'attachment; filename="{file}{ending}"'}
    return Response(content, media_type=media_type, headers=headers)


@cached(26)
def packed_geojson(reader: Reader, hour: datetime) -> bytes:
    """Return all turbines, with their power in `hour`, as a gzipped GeoJSON feature collection."""
    features = fleet_at(reader, hour).select(
        type=pl.lit("Feature"),
        geometry=pl.struct(type=pl.lit("Point"), coordinates=pl.concat_list("longitude", "latitude")),
        properties=pl.struct(PROPERTIES),
    )
    head = {
        "type": "FeatureCollection",
        "synthetic": summary(reader).synthetic,
        "hour": f"{hour.isoformat()}Z",
        "kind": fleet_power(reader, hour)[0],
    }
    return pack(f'{json.dumps(head)[:-1]}, "features": {features.write_json()}}}')
