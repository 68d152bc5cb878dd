import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.orchestration.kills import stored_hours
from tests.homes import compute, hours, make_home, published
from tests.loopback import free_port
from vkpipeline.common.errors import SourceError
from vkpipeline.pipeline import step
from vkpipeline.pipeline.forecast.history import load_market
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.warehouse.files.build import Warehouse

pytestmark = pytest.mark.slow


def test_workers_give_the_local_rows_also_when_one_is_killed(tmp_path, cluster, monkeypatch):
    address, workers = cluster
    local = make_home(tmp_path / "local")
    remote = make_home(tmp_path / "remote", settings={"cluster": {"scheduler": address}})
    compute(local, hours(0, 24), extras=["minute_wind"])
    store = step.replace_hours

    def store_and_kill(home, frames, *arguments, **options):
        if next(iter(frames)).name == "hub_wind":
            workers[0].kill()
        return store(home, frames, *arguments, **options)

    monkeypatch.setattr(step, "CHUNK_ROWS", 6 * 4)
    monkeypatch.setattr(step, "replace_hours", store_and_kill)
    compute(remote, hours(0, 24))
    monkeypatch.setattr(step, "CHUNK_ROWS", 6 * 60 * 8)
    compute(remote, hours(0, 24), extras=["minute_wind"])
    assert workers[0].poll() is not None
    assert stored_hours(remote) == stored_hours(local)
    minutes = [published(home, "FROM minute_wind ORDER BY ALL") for home in (remote, local)]
    assert len(minutes[0]) == 6 * 24 * 60
    assert minutes[0].equals(minutes[1])

    workers[1].kill()
    deserted = make_home(tmp_path / "deserted", settings={"cluster": {"scheduler": address, "wait_s": 3}})
    with pytest.raises(SourceError, match="has no workers"):
        compute(deserted, hours(0, 1))


def test_forecasts_on_workers_learn_their_bands_from_all_earlier_issues(tmp_path, cluster, monkeypatch):
    measured = tmp_path / "measured.csv"
    pl.DataFrame({"time": hours(0, 72).hours(), "power_mw": [1.0, 9.0] * 36}).write_csv(measured)
    settings = {"generation": {"file": str(measured)}, "forecast": {"model": "persistence"}}
    local = make_home(tmp_path / "local", settings=settings)
    remote = make_home(tmp_path / "remote", settings=settings | {"cluster": {"scheduler": cluster[0]}})
    for home in (local, remote):
        load_history(Warehouse(home))
        load_market(Warehouse(home))
        compute(home, hours(24, 48), extras=["station_forecast", "power_forecast"])
        monkeypatch.setattr(step, "CHUNK_ROWS", 6 * 24 * 16)
    rows = [published(home, "FROM region_forecast ORDER BY ALL") for home in (remote, local)]
    assert rows[0]["issued_at"].n_unique() == 48
    assert_frame_equal(*rows)


def test_a_missing_scheduler_is_named(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(SourceError, match=f"Cannot reach the dask scheduler at {address}"):
        compute(make_home(tmp_path, settings={"cluster": {"scheduler": address, "wait_s": 0.5}}), hours(0, 1))
