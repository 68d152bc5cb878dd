"""The daily validation."""

from datetime import timedelta

from vkpipeline.common.errors import InputError
from vkpipeline.pipeline.validate.report import write_validation_report
from vkpipeline.pipeline.validate.validation import store_validation, validate
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.write import Written


def refresh_validation(warehouse: Warehouse) -> Written:
    """Score the last `scored_days` of the table `measured_generation`, and report on them."""

    measured = warehouse.query(
        "FROM measured_generation WHERE hour > (SELECT max(hour) FROM measured_generation) - ?::INTERVAL",
        [timedelta(days=warehouse.settings.generation.scored_days)],
    )
    if measured.is_empty():
        raise InputError("No measured generation is loaded yet. Materialize `measured_generation` first.")
    validation = validate(warehouse, measured)
    write_validation_report(warehouse.home, validation, "validation_daily")
    return store_validation(warehouse, validation)
