"""What `calibrate` and `validate` do with --meters."""

from pathlib import Path

from vkpipeline.common.errors import InputError
from vkpipeline.common.urls import is_url
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import EEG


def use_meters(
    home: Home, meters: str, start: str | None, end: str | None, columns: str | None, *, fit: bool
) -> None:
    """Load the readings that `meters` names between two local dates, and `fit` to them or score them."""
    from vkpipeline.pipeline.meters.fit import score_meters
    from vkpipeline.pipeline.meters.loading import load_readings, named_meters
    from vkpipeline.pipeline.meters.report import meters_text
    from vkpipeline.pipeline.meters.upkeep import fit_and_note
    from vkpipeline.pipeline.validate.calibration import require_calibration_on
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.studies.export.table import local_window
    from vkpipeline.warehouse.files.build import Warehouse
    from vkpipeline.warehouse.files.publish import publish

    warehouse = Warehouse(home)
    dates = (text.removesuffix("T00:00") for text in (start or "1900-01-01", end or "2199-01-01"))
    window = local_window(next(dates), next(dates), home.settings.timezone)
    if meters.lower() == EEG or is_url(meters):
        source = named_meters(home, meters)
    elif Path(meters).exists():
        (source,) = user_tables([meters], columns, None)
    else:
        raise InputError(f"--meters: there is no file or folder {meters!r}. Check the path, or give eeg.")
    if fit:
        require_calibration_on(warehouse)
    rows = load_readings(warehouse, source, store_own=fit)
    result = (fit_and_note if fit else score_meters)(warehouse, rows, window)
    publish(warehouse)
    print(meters_text(home, result, "Errors in %, on readings that were held out" if fit else "Errors in %"))
