"""The weather model's files follow the home's options for reading, also when those change."""

from datetime import timedelta

from tests.pipeline.forecast.test_guided_forecasts import home_with, runs
from vkpipeline.pipeline.ingest.history import load_history
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse


def test_another_time_zone_moves_the_stored_runs_and_leaves_none_behind(tmp_path):
    home = home_with(tmp_path, runs([6, 7, 12], lambda hour: 5 + hour / 10, leads=12))
    settings = home.settings_file.read_text()

    def stored(option):
        home.settings_file.write_text(settings.replace("[sources]", f"[sources]\n{option}"))
        load_history(warehouse := Warehouse(Home(home.root)))
        return warehouse.query("SELECT issued_at, time, speed_ms FROM model_wind ORDER BY ALL").rows()

    in_utc, hour = stored(""), timedelta(hours=1)
    moved = [(issued_at - hour, time - hour, speed_ms) for issued_at, time, speed_ms in in_utc]
    assert in_utc and stored('timezone = "Europe/Berlin"') == moved
    assert stored("") == in_utc
