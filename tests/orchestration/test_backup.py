import shutil
import threading

import duckdb
import pytest
from filelock import FileLock

from tests.homes import compute, hours, make_home, published, run, write_inputs
from vkpipeline.common.errors import InputError
from vkpipeline.orchestration import backup as backups
from vkpipeline.orchestration.backup import back_up, restore
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish

pytestmark = pytest.mark.slow

POWER = "SELECT hour, power_mw FROM region_power ORDER BY hour"


def power(home):
    return published(home, POWER).rows()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Six hours, their backup in the folder `backup`, and then three more hours."""
    home = make_home(tmp_path_factory.mktemp("backup"))
    compute(home, hours(0, 6))
    (home.models / "early").write_text("weights")
    back_up(home, home.root.parent / "backup")
    compute(home, hours(6, 3))
    return home


@pytest.fixture
def home(original, tmp_path):
    return Home(shutil.copytree(original.root, tmp_path / "home", symlinks=True))


@pytest.fixture
def backup(original, tmp_path):
    return shutil.copytree(original.root.parent / "backup", tmp_path / "backup")


def test_a_restore_lasts_and_can_be_undone(home, backup):
    later, settings = power(home), home.settings_file.read_text()
    home.settings_file.write_text("a mistake")
    (home.models / "late").write_text("weights")
    run("restore", backup, home=home)
    assert (power(home), home.settings_file.read_text()) == (later[:6], settings)
    assert [file.name for file in home.models.iterdir()] == ["early"]
    compute(home, hours(20, 1))
    assert power(home)[:-1] == later[:6]
    (earlier,) = home.replaced.iterdir()
    (earlier / "vkpipeline.toml").write_text(settings)
    restore(home, earlier)
    assert power(home) == later
    assert (home.models / "late").exists()


@pytest.mark.parametrize("through_the_link", [True, False])
def test_a_backup_that_is_copied_over_the_home_lasts(home, backup, through_the_link, caplog):
    before = power(home)[:6]
    if not through_the_link:
        home.published.unlink()
    shutil.copy2(backup / "warehouse.duckdb", home.published)
    compute(home, hours(20, 1))
    assert power(home)[:-1] == before
    assert caplog.text.count("goes on from it") == 1
    assert len(power(Home(next(home.replaced.iterdir())))) == 9


def test_a_client_that_writes_to_the_snapshot_is_no_restore(home):
    with duckdb.connect(home.published) as client:
        client.execute("DELETE FROM region_power")
    compute(home, hours(9, 1))
    assert len(power(home)) == 10
    assert not home.replaced.exists()


def test_two_plain_files_restore_into_a_new_folder(home, tmp_path):
    (tmp_path / "old").mkdir()
    for file in (home.settings_file, home.published):
        shutil.copy(file, tmp_path / "old")
    new = Home(tmp_path / "a" / "new")
    restore(new, tmp_path / "old")
    assert power(new) == power(home)
    assert new.published.is_symlink() and not new.replaced.exists()


def test_inputs_in_the_home_are_backed_up_but_never_put_over_newer_ones(home, tmp_path):
    outside = home.settings.sources.observations
    (home.root / "in").mkdir()
    inside = shutil.copy(outside, home.root / "in" / "wind.csv")
    home.settings_file.write_text(home.settings_file.read_text().replace(outside, "in/wind.csv"))
    run("backup", tmp_path / "b", home=home)
    content = inside.read_text()
    inside.write_text("newer")
    for each, expected in ((home, "newer"), (Home(tmp_path / "new"), content)):
        restore(each, tmp_path / "b")
        assert (each.root / "in" / "wind.csv").read_text() == expected


def test_the_pipeline_publishes_while_a_backup_is_copied(home, tmp_path, monkeypatch):
    before, copy = power(home), backups._copy_file

    def slowly(source, target):
        with Warehouse(home).writing():
            pass
        assert publish(Warehouse(home))
        copy(source, target)

    monkeypatch.setattr(backups, "_copy_file", slowly)
    back_up(home, tmp_path / "b")
    assert power(Home(tmp_path / "b")) == before


def test_a_restore_waits_for_the_run_that_is_at_work(home, backup, monkeypatch):
    waiting, is_held = threading.Event(), backups.is_held
    monkeypatch.setattr(backups, "is_held", lambda lock: waiting.set() or is_held(lock))
    home.run_locks.mkdir(parents=True)
    restoring = threading.Thread(target=restore, args=(home, backup))
    with FileLock(home.run_locks / "run"):
        restoring.start()
        assert waiting.wait(120)
        compute(home, hours(9, 1))
        assert len(power(home)) == 10
    restoring.join()
    assert len(power(home)) == 6


@pytest.mark.parametrize(
    ("name", "spoil", "reason"),
    [
        ("warehouse.duckdb", lambda content: content[: len(content) // 2], "damaged"),
        ("warehouse.duckdb", lambda content: b"", "damaged"),
        ("vkpipeline.toml", lambda content: b"start = ", "not valid TOML"),
    ],
)
def test_a_spoilt_backup_changes_nothing(home, backup, name, spoil, reason):
    (backup / name).write_bytes(spoil((backup / name).read_bytes()))
    before = sorted(home.root.rglob("*"))
    with pytest.raises(InputError, match=reason):
        restore(home, backup)
    assert sorted(home.root.rglob("*")) == before


def test_wrong_folders_are_refused(home, backup, tmp_path):
    for action, folder, reason in (
        (back_up, backup, "no empty folder"),
        (back_up, home.models / "b", "that the home uses"),
        (restore, tmp_path, "no backup"),
        (restore, home.root, "the home itself"),
    ):
        with pytest.raises(InputError, match=reason):
            action(home, folder)


@pytest.mark.parametrize("is_absolute", [False, True], ids=["as init names them", "as version 2 named them"])
def test_input_files_inside_a_home_move_with_it_and_are_restored(tmp_path, is_absolute):
    home = Home(tmp_path / "home")
    files = write_inputs(home.root / "inputs")
    run("init", *(f"--{name}={file}" for name, file in files.items()), "--start", "2024-03-01", home=home)
    text = home.settings_file.read_text()
    assert 'turbines = "inputs/turbines.csv"' in text
    if is_absolute:
        home.settings_file.write_text(text := text.replace('"inputs/', f'"{home.root}/inputs/'))
    compute(home, hours(0, 2))
    back_up(home, tmp_path / "backup")
    assert str(home.root) not in (tmp_path / "backup/vkpipeline.toml").read_text()
    (tmp_path / "backup/vkpipeline.toml").write_text(text)
    restore(elsewhere := Home(tmp_path / "elsewhere"), tmp_path / "backup")
    shutil.rmtree(home.root)
    restore(home, tmp_path / "backup")
    for one in (Home(home.root.rename(tmp_path / "moved")), elsewhere):
        compute(one, hours(2, 1))
        assert len(power(one)) == 3


def test_a_read_only_backup_gives_a_writable_home(home, backup):
    for path in (backup, *backup.rglob("*")):
        path.chmod(path.stat().st_mode & ~0o222)
    restore(home, backup)
    restored = [home.settings_file, home.published, home.models, home.sql, home.models / "early"]
    assert all(path.stat().st_mode & 0o200 for path in restored) and len(power(home)) == 6
