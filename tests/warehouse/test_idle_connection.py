"""A run keeps the build file open between its uses, and yet lets others in."""

import threading

import pytest

from tests.homes import make_home
from vkpipeline.common.locks import is_held
from vkpipeline.warehouse.files import idle_connection as module
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.idle_connection import reusing_connection


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(make_home(tmp_path))


def is_locked(warehouse):
    return is_held(warehouse.home.build_file.with_suffix(".lock"))


def test_the_file_is_closed_by_an_error_and_at_the_end(warehouse, monkeypatch):
    monkeypatch.setattr(module, "MAX_IDLE_S", 600)
    monkeypatch.setattr(module, "MAX_OPEN_S", 600)
    with reusing_connection():
        warehouse.query("SELECT 1")
        assert is_locked(warehouse)
        with pytest.raises(KeyError), warehouse.writing():
            raise KeyError
        assert not is_locked(warehouse)
        warehouse.query("SELECT 1")
    assert not is_locked(warehouse)


@pytest.mark.parametrize("busy", [True, False])
def test_another_run_gets_its_turn(warehouse, busy):
    answers = []
    other = threading.Thread(target=lambda: answers.append(warehouse.query("SELECT 7").item()), daemon=True)
    with reusing_connection():
        warehouse.query("SELECT 1")
        other.start()
        for _ in range(3000):
            other.join(0.01)
            if busy and other.is_alive():
                warehouse.query("SELECT 1")
        assert answers == [7]
