"""Build the API's responses that are not plain JSON: CSV, other file downloads and GeoJSON."""

import json
import re
import unicodedata
from datetime import datetime
from urllib.parse import quote

import polars as pl
from fastapi import Response
from pydantic import BaseModel

from vkpipeline.common.times import HOUR, Window, local_day
from vkpipeline.sources.files.tabular import csv_text
from vkpipeline.web.context import pack
from vkpipeline.web.data.power import fleet_power
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import summary
from vkpipeline.web.data.turbines import fleet_at

_NAME_LETTERS = 100
PROPERTIES = ("turbine_id", "power_kw", "rated_kw", "manufacturer", "model", "place", "district")


def csv_response(
    rows: list[Row] | pl.DataFrame, model: type[BaseModel], name: str, synthetic: bool, locale: str | None
) -> Response:
    """Return `rows` as a CSV download named after `name`, with a column for each field of `model`.

    `synthetic` says whether the data is made up for a demo. It is added as the last column.
    """
    columns = list(model.model_fields)
    if isinstance(rows, list):
        rows = pl.DataFrame({column: [row[column] for row in rows] for column in columns}, strict=False)
    rows = rows.select(columns).with_columns(synthetic=pl.Series([synthetic] * len(rows)))
    return file_response(csv_text(rows, german=locale == "de"), "text/csv", name, ".csv", synthetic)


def dated(name: str, window: Window, zone: str) -> str:
    """Return `name` with the first and the last local day of `window`, or with its one day."""
    days = dict.fromkeys(f"{local_day(hour, zone)}" for hour in (window.start, window.end - HOUR))
    return "_".join([name[: _NAME_LETTERS - 22], *days])


def file_response(content: str | bytes, media_type: str, name: str, ending: str, synthetic: bool) -> Response:
    """Return `content` as a download named `name` + `ending`, prefixed with SYNTHETIC_ for made-up data."""
    name = re.sub(r"[^\w-]", "_", unicodedata.normalize("NFC", name))[:_NAME_LETTERS]
    file = f"{'SYNTHETIC_' * synthetic}{name}{ending}"
    plain = re.sub("[^ -~]", "_", file)
    header = f'attachment; filename="{plain}"'
    # Browsers prefer this form, which can hold umlauts; see RFC 6266.
    header += f"; filename*=UTF-8''{quote(file)}" * (not file.isascii())
    return Response(content, media_type=media_type, headers={"Content-Disposition": header})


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
