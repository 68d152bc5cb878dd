"""The tables of the warehouse's own metadata: its version, logs, methods, loaded files and credits."""

from vkpipeline.warehouse.schema import Field, Table

WAREHOUSE_INFO = Table(
    "warehouse_info",
    "One row about this warehouse.",
    (
        Field("format_version", "INTEGER", "Version of the storage format.", required=True),
        Field("revision", "BIGINT", "Counts the writes; a snapshot is named after it.", required=True),
        Field("layout", "VARCHAR", "Fingerprint of the table definitions."),
        Field("synthetic", "BOOLEAN", "True if the data is made up, as in the demo."),
        Field("hashing", "VARCHAR", "Fingerprint of the way that the hashes in the logs were made."),
        Field("registry_seen", "DATE", "The last day on which the registry's export was looked at."),
        Field(
            "timezone",
            "VARCHAR",
            "The zone of the days in `turbine_energy` and the months in `energy_monthly`.",
        ),
    ),
)

HOUR_LOG = Table(
    "hour_log",
    "Which hours of which table are computed, from what, and how.",
    (
        Field("table_name", "VARCHAR", "The table.", required=True),
        Field("hour", "TIMESTAMP", "The hourly partition, UTC; null for a table that is written whole."),
        Field("row_count", "BIGINT", "Rows written; 0 for an hour with no data."),
        Field("content_hash", "UBIGINT", "Fingerprint of those rows."),
        Field("input_hash", "UBIGINT", "Fingerprint of the inputs when they were read."),
        Field("method_id", "VARCHAR", "The method and parameters used; see `methods`."),
        Field("problem", "VARCHAR", "The check that the hour failed, which left it without rows."),
    ),
)

PERIOD_LOG = Table(
    "period_log",
    "Fingerprints of what acts for a period, such as the fleet. A row holds until the next of its name.",
    (
        Field("name", "VARCHAR", "What the fingerprint is of.", required=True),
        Field("valid_from", "TIMESTAMP", "Start of the period, UTC.", required=True),
        Field("content_hash", "UBIGINT", "Fingerprint of the rows that act in the period.", required=True),
    ),
)

CURRENT_METHODS = Table(
    "current_methods",
    "The method that each table would be computed with now; see `outdated_hours`.",
    (
        Field("table_name", "VARCHAR", "The table.", required=True),
        Field("method_id", "VARCHAR", "Fingerprint of its parameters.", required=True),
    ),
)

METHODS = Table(
    "methods",
    "Every method that was used, with its parameters. Join `hour_log` to trace an estimate.",
    (
        Field("method_id", "VARCHAR", "Fingerprint of the parameters.", required=True),
        Field("parameters", "JSON", "Settings, calibration and program version.", required=True),
    ),
)

SOURCE_FILES = Table(
    "source_files",
    "The ledger of loaded files. A file is read again only when it has changed.",
    (
        Field("source", "VARCHAR", "What the file feeds.", required=True),
        Field("path", "VARCHAR", "The file, relative to its source where that is a folder.", required=True),
        Field("size_bytes", "BIGINT", "Size when it was read, bytes."),
        Field("modified", "TIMESTAMP", "Time of its last change when it was read, UTC."),
        Field("loaded_from", "TIMESTAMP", "Earlier hours in the file were not loaded, UTC."),
        Field("problem", "VARCHAR", "Why the last try failed; null if it worked."),
        Field("covers_from", "TIMESTAMP", "First hour of weather that the file speaks for, UTC."),
        Field("covers_until", "TIMESTAMP", "End of those hours, exclusive, UTC."),
    ),
)

OWN_MODELS = Table(
    "own_models",
    "Your SQL models in the home's `sql/` folder, and what is wrong with them.",
    (
        Field("name", "VARCHAR", "The model's table or view; for what has none, its file.", required=True),
        Field("file", "VARCHAR", "The file, relative to the home.", required=True),
        Field("up_to_date", "BOOLEAN", "False if the last build failed, which leaves the rows from before."),
        Field("problem", "VARCHAR", "Why it failed, or what its tests found; null if all is well."),
        Field("definition", "VARCHAR", "Fingerprint of the SQL that made the stored rows."),
        Field("basis", "VARCHAR", "Fingerprint of the SQL and the inputs at the last build."),
    ),
)

CREDITS = Table(
    "credits",
    "Whom to credit when you publish figures from this warehouse.",
    (
        Field("data", "VARCHAR", "What the data is.", required=True),
        Field("credit", "VARCHAR", "The wording to use.", required=True),
        Field("licence", "VARCHAR", "The licence of the data.", required=True),
    ),
)

TABLES = (WAREHOUSE_INFO, HOUR_LOG, PERIOD_LOG, METHODS, CURRENT_METHODS, SOURCE_FILES, OWN_MODELS, CREDITS)
