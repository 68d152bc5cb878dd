from datetime import datetime

import polars as pl
import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import write_csv


def test_times_are_utc_and_only_text_is_guarded(tmp_path):
    frame = pl.DataFrame({"time": [datetime(2024, 7, 1, 2)], "id": ["-1"], "x": [-1.5], "y": [float("nan")]})
    write_csv(frame.with_columns(pl.col("time").dt.replace_time_zone("Europe/Berlin")), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "time,id,x,y\n2024-07-01T00:00:00Z,'-1,-1.5,\n"


def test_a_path_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "file/out.csv", "cannot be written")):
        with pytest.raises(InputError, match=cause):
            write_csv(pl.DataFrame({"x": [1]}), path)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
