"""Score the newest estimates against measured generation once a day."""

from datetime import timedelta

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import EPOCH, floor_hour, utc_now
from vkpipeline.pipeline.ingest.ledger import Entry, read_ledger, replace_ledger
from vkpipeline.pipeline.validate.page import write_validation_report
from vkpipeline.pipeline.validate.validation import store_validation, validate
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.write import Written

# The key in the ledger (the table of what was loaded when) that records the last validation.
VALIDATED = "validation"


def is_validation_due(warehouse: Warehouse) -> bool:
    """Return whether the daily scoring of the power estimates against measured generation should run.

    It should if `self_calibrate` is set, measurements are stored, and the last scoring is over a day old.
    """
    if (
        not warehouse.settings.generation.self_calibrate
        or warehouse.query("FROM measured_generation LIMIT 1").is_empty()
    ):
        return False
    last = read_ledger(warehouse, VALIDATED).get(VALIDATED, Entry("")).modified
    return last is None or last < utc_now() - timedelta(hours=24)


def refresh_validation(warehouse: Warehouse) -> Written:
    """Score the power estimates against recent measured generation, store the scores and write the report.

    The setting `scored_days` gives the period, which ends with the newest measurement.
    """
    measured = warehouse.query(
        "FROM measured_generation WHERE hour > (SELECT max(hour) FROM measured_generation) - ?::INTERVAL",
        [timedelta(days=warehouse.settings.generation.scored_days)],
    )
    if measured.is_empty():
        raise InputError("No measured generation is loaded yet. Materialize `measured_generation` first.")
    if warehouse.settings.generation.self_calibrate:
        # Score only the hours after the fit, if there are at least 24: fitted hours look too good.
        later = measured.filter(
            pl.col("hour") >= (warehouse.query("SELECT max(fitted_until) FROM calibration").item() or EPOCH)
        )
        measured = later if later["hour"].n_unique() >= 24 else measured
    validation = validate(warehouse, measured, zone=True)
    replace_ledger(warehouse, VALIDATED, [Entry(VALIDATED, modified=floor_hour(utc_now()))])
    write_validation_report(warehouse, validation, "validation_daily")
    return store_validation(warehouse, validation)
