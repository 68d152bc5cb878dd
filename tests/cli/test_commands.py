import duckdb
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from tests.homes import compute, hours, make_home, run, turbine_rows
from vkpipeline.cli import build_app
from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.settings.home import Home


def invoke(home, *arguments):
    return CliRunner().invoke(build_app(), ["--home", str(home.root), *arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    turbines = turbine_rows().with_columns(district=turbine_rows()["district"].replace("North", "=1+1'; --"))
    home = make_home(tmp_path_factory.mktemp("commands"), turbines=turbines)
    compute(home, hours(0, 3), hours(5, 1))
    return home


@pytest.mark.parametrize("name", get_command(build_app()).commands)
def test_every_command_has_help(tmp_path, name):
    done = invoke(Home(tmp_path), name, "--help")
    assert done.exit_code == 0
    assert f"{name} [OPTIONS]" in done.output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("init --region atlantis", "'atlantis' is no region"),
        ("init --turbines absent.csv", "no file or folder 'absent.csv'"),
        ("init --start tomorrow", "--start"),
        ("init --start 2999-01-01", "in the future"),
        ("status", "is no vkpipeline home"),
    ],
)
def test_bad_input_writes_no_home(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        invoke(Home(tmp_path / "new"), *arguments.split())
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("init", "is a home already"),
        ("demo", "holds real data"),
        ("backfill --from 2024-03-02 --to 2024-03-01", "--to"),
        ("backfill --from 2024-02-01 --to 2024-03-02", "before this home's start"),
        ("backfill --from 2024-03-01 --to 2999-01-01", "into the future"),
        ("backfill --from 2024-03-01 --to 2024-03-02 --select power", "no asset 'power'"),
        ("sql SELECT", "Parser Error"),
    ],
)
def test_bad_input_leaves_a_home_as_it_was(home, arguments, cause):
    before = home.published.resolve(), home.settings_file.read_text()
    with pytest.raises(InputError, match=cause):
        invoke(home, *arguments.split())
    assert (home.published.resolve(), home.settings_file.read_text()) == before


def test_a_bad_row_is_named_with_status_2_and_no_traceback(tmp_path):
    (tmp_path / "t.csv").write_text("turbine_id,latitude,longitude,rated_kw\nA,52,13,2000\nB,52,13,big\n")
    done = run("init", "--turbines", tmp_path / "t.csv", home=Home(tmp_path / "home"), status=2)
    assert all(part in done.stderr for part in ("t.csv", "line 3", "rated_kw"))


def test_sql_prints_csv_in_which_text_stays_text(home):
    done = run(
        "sql", "SELECT DISTINCT district, -1.5 AS n FROM district_power ORDER BY ALL", "--csv", home=home
    )
    assert done.stdout == "district,n\n'=1+1'; --,-1.5\nSouth,-1.5\n"


def test_status_names_the_gap(home):
    assert "2 hours without an estimate, the latest: 2024-03-01 03:00" in invoke(home, "status").output


def test_a_misspelt_setting_is_named(tmp_path):
    home = make_home(tmp_path)
    home.settings_file.write_text(home.settings_file.read_text() + "\n[minutes]\nkeep_hour = 3\n")
    with pytest.raises(InputError, match=r"minutes\.keep_hour: no such setting"):
        invoke(home, "status")


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    home = make_home(tmp_path)
    compute(home, hours(0, 1))
    for file in (home.build_file, home.published):
        with duckdb.connect(str(file)) as client:
            client.execute("UPDATE warehouse_info SET format_version = format_version + 1")
    before = home.build_file.read_bytes()
    for use in (lambda: compute(home, hours(1, 1)), lambda: invoke(home, "sql", "FROM turbines")):
        with pytest.raises(VkpipelineError, match="Upgrade vkpipeline"):
            use()
    assert home.build_file.read_bytes() == before
