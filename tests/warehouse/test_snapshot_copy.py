import os
import sys

import pytest

from vkpipeline.warehouse.files.damage import BLOCK_BYTES, HEADER_BYTES
from vkpipeline.warehouse.files.snapshot_copy import copy_file

SECOND_BLOCK = HEADER_BYTES + BLOCK_BYTES


@pytest.fixture
def files(tmp_path):
    old = os.urandom(3 * BLOCK_BYTES)
    (tmp_path / "retired").write_bytes(old)
    (tmp_path / "source").write_bytes(old[:SECOND_BLOCK] + b"news" + old[SECOND_BLOCK + 4 : -100])
    return tmp_path / "source", tmp_path / "target", tmp_path / "retired"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open")
def test_a_retired_snapshot_is_brought_up_to_date(files, monkeypatch):
    written, write = [], os.pwrite
    monkeypatch.setattr(os, "pwrite", lambda *arguments: written.append(arguments[2]) or write(*arguments))
    copy_file(*files)
    assert files[1].read_bytes() == files[0].read_bytes()
    assert written == [SECOND_BLOCK]


@pytest.mark.parametrize("kept_by", ["a reader", "a hard link"])
def test_one_that_is_still_in_use_stays_as_it_is(files, kept_by):
    before, link = files[2].read_bytes(), files[2].with_name("backup")
    reader = files[2].open("rb") if kept_by == "a reader" else link.hardlink_to(files[2])
    copy_file(*files)
    with reader or link.open("rb") as kept:
        assert kept.read() == before
    assert files[1].read_bytes() == files[0].read_bytes()
