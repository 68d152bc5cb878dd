"""Calibrate a home automatically: as soon as it has enough measurements, and then once a month if better."""

from datetime import timedelta

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, utc_now
from vkpipeline.models.chain import Chain
from vkpipeline.pipeline.ingest.generation import span_of
from vkpipeline.pipeline.ingest.ledger import Entry, read_ledger, replace_ledger
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validate.calibration import fit_series, store_fit
from vkpipeline.pipeline.validate.series import compare
from vkpipeline.warehouse.due.methods import fitted_period
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.write import Written

# The key in the ledger (the table of what was loaded when) that records the last attempt to fit.
SOURCE = "calibration"
# The longest span that is fitted.
FITTED = timedelta(days=364)
# The fewest measured hours that a fit needs.
LEAST_FITTED = timedelta(days=28)
# The newest measurements that the first fit leaves out, so that it can be scored on them.
FIRST_HELD_OUT = timedelta(days=7)
# The newest measurements that a later fit leaves out. It must beat the present calibration on them.
HELD_OUT = timedelta(days=14)


def keep_calibrated(warehouse: Warehouse) -> Written:
    """Fit the wind-to-power model to measured generation, if it has no fit or none was tried this month.

    A new fit replaces the present one only if its RMSE on the newest two weeks, which neither has seen, is
    lower. The sources must be loaded. Raises InputError if there is too little measured generation.
    """
    settings, now = warehouse.settings, utc_now()
    with warehouse.locked_connection() as connection:
        present = fitted_period(connection, settings)
    tried = read_ledger(warehouse, SOURCE).get(SOURCE, Entry("")).modified
    if not settings.method.calibration or (present and tried and f"{tried:%Y-%m}" == f"{now:%Y-%m}"):
        return Written()
    measured = warehouse.query("FROM measured_generation")
    if measured.is_empty():
        raise InputError("There is no measured generation yet, so the hours are uncalibrated.")
    cut = span_of(measured).end - (HELD_OUT if present else FIRST_HELD_OUT)
    if present and present.end > cut - 24 * HOUR:
        return Written()
    earlier = measured.filter(pl.col("hour").is_between(cut - FITTED, cut, closed="left"))
    if earlier["hour"].n_unique() < LEAST_FITTED / HOUR:
        raise InputError(f"A fit needs {(LEAST_FITTED + FIRST_HELD_OUT).days} days of measured generation.")
    replace_ledger(warehouse, SOURCE, [Entry(SOURCE, modified=now)])
    fit = fit_series(warehouse, load_chain(warehouse, calibrated=False, zone=True), earlier)
    if present:
        later = measured.filter(pl.col("hour") >= cut)
        new_mw, old_mw = (
            _rmse_mw(warehouse, chain, later)
            for chain in (fit.fitted, load_chain(warehouse, zone=True).without_levels())
        )
        verdict = "replaces" if new_mw < old_mw else "does not replace"
        log.info("The new calibration (RMSE %.1f MW) %s the present one (%.1f MW).", new_mw, verdict, old_mw)
        if new_mw >= old_mw:
            return Written()
    log.info("Calibrated on %s.", fit.window)
    return Written({SOURCE: len(store_fit(warehouse, fit, zone=True))})


def _rmse_mw(warehouse: Warehouse, chain: Chain, measured: pl.DataFrame) -> float:
    pairs = compare(warehouse, chain, measured)
    return pairs.select((pl.col("estimated_mw") - pl.col("measured_mw")).pow(2).mean().sqrt()).item()
