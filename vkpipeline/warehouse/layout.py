"""Create the tables and models that this version defines."""

import hashlib
import json
from functools import cache
from typing import Any

from vkpipeline.home import Home
from vkpipeline.warehouse.connection import FORMAT_VERSION, Connection
from vkpipeline.warehouse.models import all_models
from vkpipeline.warehouse.tables import all_tables

CREDITS = [
    ("Station measurements", "Deutscher Wetterdienst", "CC BY 4.0"),
    ("Turbine registry", "Bundesnetzagentur, Marktstammdatenregister", "dl-de/by-2-0"),
    ("Power curves", "© Reiner Lemoine Institut, through windpowerlib", "ODbL 1.0"),
    ("Reanalysis", "Contains modified Copernicus Climate Change Service information", "Copernicus licence"),
    ("Measured generation", "Bundesnetzagentur | SMARD.de", "CC BY 4.0"),
]
SYNTHETIC_CREDITS = [
    ("Weather and turbines", "SYNTHETIC: made up by the vkpipeline demo", "none needed"),
    CREDITS[2],
]


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


@cache
def _statements() -> list[str]:
    tables = [sql for table in all_tables().values() for sql in table.ddl()]
    return tables + [sql for model in all_models().values() for sql in model.ddl()]


def layout_fingerprint(home: Home) -> str:
    return fingerprint([_statements(), home.settings.synthetic])


def create_tables(connection: Connection, home: Home) -> None:
    """Add what is missing. Stored rows stay, but marts are emptied and then rebuilt by the next run."""
    synthetic = home.settings.synthetic
    connection.begin()
    for statement in _statements():
        connection.execute(statement)
    connection.execute("DELETE FROM hour_log WHERE table_name IN ?", [list(all_models())])
    (revision,) = connection.execute("SELECT coalesce(max(revision), 0) FROM warehouse_info").fetchall()[0]
    connection.execute("DELETE FROM warehouse_info; DELETE FROM credits")
    connection.execute(
        "INSERT INTO warehouse_info VALUES (?, ?, ?, ?)",
        [FORMAT_VERSION, revision + 1, layout_fingerprint(home), synthetic],
    )
    connection.executemany(
        "INSERT INTO credits VALUES (?, ?, ?)", SYNTHETIC_CREDITS if synthetic else CREDITS
    )
    connection.commit()
