from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.homes import compute, hours, make_home, observation_rows, published, run
from vkpipeline.common.errors import InputError
from vkpipeline.models.wind.siting import Siting
from vkpipeline.pipeline.ingest.generation import load_generation
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.validate.calibration import calibrate_to_series, calibrate_to_total
from vkpipeline.pipeline.validate.series import estimate_series
from vkpipeline.warehouse.files.build import Warehouse

FIT, TEST, ALL = hours(0, 480), hours(480, 240), hours(0, 720)
IDS = [f"T{number}" for number in range(6)]


@pytest.fixture
def home(tmp_path):
    home = make_home(tmp_path, observations=observation_rows(len(ALL)))
    load_history(Warehouse(home))
    return home


def hidden_truth(home, factors=(1,) * 6):
    chain = load_chain(Warehouse(home), calibrated=False)
    method = chain.method.model_copy(update={"speed_factor": 0.88, "availability": 0.8, "night_shear": 0.4})
    return replace(chain, method=method, siting=Siting(np.array(factors, np.float32)))


def region_file(home, rows):
    file = home.root / "generation.csv"
    rows.select(time="hour", power_mw="estimated_mw").write_csv(file)
    return file


def test_the_command_fits_before_until_alone_and_later_runs_use_the_fit(home):
    truth = estimate_series(Warehouse(home), hidden_truth(home), ALL)
    spoilt = truth.with_columns(pl.col("estimated_mw") * (pl.col("hour") < FIT.end))
    done = run("calibrate", "--generation", region_file(home, spoilt), "--until", FIT.end.date(), home=home)
    assert "speed_factor" in done.stdout
    period = published(home, "SELECT DISTINCT fitted_from, fitted_until FROM calibration")
    assert period.rows() == [(FIT.start, FIT.end)]
    compute(home, TEST)
    found = published(home, "SELECT power_mw FROM region_power ORDER BY hour").to_series()
    np.testing.assert_allclose(found, truth["estimated_mw"][len(FIT) :], atol=0.1)


def test_turbines_get_their_own_factors(home):
    truth = estimate_series(Warehouse(home), hidden_truth(home, (0.9, 1, 1, 1.1, 1, 1)), ALL, IDS)
    measured = truth.select("hour", "turbine_id", power_mw="estimated_mw")
    calibrate_to_series(Warehouse(home), measured.filter(pl.col("hour") < FIT.end))
    found = estimate_series(Warehouse(home), load_chain(Warehouse(home)), TEST, IDS)
    np.testing.assert_allclose(found["estimated_mw"], truth["estimated_mw"][6 * len(FIT) :], atol=0.05)


def test_one_total_sets_the_level(home):
    calibrate_to_total(Warehouse(home), 2.5, ALL)
    assert estimate_series(Warehouse(home), load_chain(Warehouse(home)), ALL)[
        "estimated_mw"
    ].sum() == pytest.approx(2500, rel=1e-3)


@pytest.mark.parametrize(
    ("total_gwh", "window", "cause"),
    [(2500, ALL, "is in GWh"), (2.5, hours(0, 2000), "weather for only 720")],
)
def test_a_total_that_cannot_be_right_is_refused_and_the_last_fit_stays(home, total_gwh, window, cause):
    calibrate_to_total(Warehouse(home), 2.5, ALL)
    before = load_chain(Warehouse(home)).method
    with pytest.raises(InputError, match=cause):
        calibrate_to_total(Warehouse(home), total_gwh, window)
    assert load_chain(Warehouse(home)).method == before != home.settings.method


def test_a_few_hours_are_too_few(home):
    file = region_file(home, estimate_series(Warehouse(home), hidden_truth(home), hours(0, 10)))
    with pytest.raises(InputError, match="Only 10 hours"):
        calibrate_to_series(Warehouse(home), load_generation(home, file, ALL))
