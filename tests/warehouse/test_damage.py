"""A bad sector in the build file."""

import shutil

import duckdb
import pytest

from tests.homes import compute, hours, make_home, observation_rows, published, turbine_rows
from vkpipeline.common.errors import VkpipelineError
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files import publish as publishing
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.damage import BLOCK_BYTES, HEADER_BYTES, damage_in

pytestmark = pytest.mark.slow

TOTAL = "SELECT round(sum(power_kw::DOUBLE)) FROM turbine_power"


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    frames = {"turbines": turbine_rows(300), "observations": observation_rows(500)}
    home = make_home(tmp_path_factory.mktemp("damage"), **frames)
    compute(home, hours(0, 480))
    return home


@pytest.fixture
def home(computed, tmp_path):
    return Home(shutil.copytree(computed.root, tmp_path / "home", symlinks=True))


def spoil(file):
    with duckdb.connect(str(file), read_only=True) as connection:
        sql = "SELECT min(block_id) FROM pragma_storage_info('turbine_power') WHERE column_name = 'power_kw'"
        ((block,),) = connection.sql(f"{sql} AND block_id >= 0").fetchall()
    with file.open("r+b") as stream:
        stream.seek(HEADER_BYTES + block * BLOCK_BYTES + 5000)
        stream.write(b"\x5a" * 512)


def publish_news(home):
    with Warehouse(home).writing():
        pass
    publishing.publish(Warehouse(home))


@pytest.mark.parametrize("earlier_publishes", [0, 1], ids=["a whole copy", "a reused snapshot"])
def test_it_is_not_published_and_the_next_run_goes_on_from_the_snapshot(home, earlier_publishes):
    for _ in range(earlier_publishes):
        publish_news(home)
    total = published(home, TOTAL).item()
    spoil(home.build_file)
    with pytest.raises(VkpipelineError, match=r"is damaged, and was not published.*run the command again"):
        publish_news(home)
    assert published(home, TOTAL).item() == total
    compute(home, hours(480, 2))
    assert published(home, TOTAL).item() > total and damage_in(home.published) is None
    assert len(list(home.replaced.glob("*/warehouse.duckdb"))) == 1


def test_a_query_that_meets_it_says_the_same(home):
    spoil(home.build_file)
    with pytest.raises(VkpipelineError, match="The last snapshot is whole"):
        Warehouse(home).query(TOTAL)
    assert Warehouse(home).query(TOTAL).equals(published(home, TOTAL))


def test_with_a_damaged_snapshot_too_nothing_is_moved_and_a_backup_is_advised(home):
    for file in (home.build_file, home.published):
        spoil(file)
    with pytest.raises(VkpipelineError, match="vkpipeline restore"):
        Warehouse(home).query(TOTAL)
    assert home.build_file.exists() and not home.replaced.exists()


def test_a_sound_file_is_published_without_reading_its_tables(home, monkeypatch):
    monkeypatch.setattr(publishing, "damage_in", lambda _: pytest.fail("a block's checksum was doubted"))
    for first in (480, 481, 482):
        compute(home, hours(first, 1))
    assert published(home, "SELECT count(*) FROM region_power").item() == 483
