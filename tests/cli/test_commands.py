import re

import duckdb
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from tests.homes import compute, hours, make_home, run, turbine_rows, write_inputs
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


def test_the_home_may_follow_the_command(home):
    shown = run("status", "--home", home.root).stdout
    assert re.search(r"turbine_power +2024-03-01", shown) and not re.search(r"[a-z]2024", shown)
    assert run("sql", "--csv", f"--home={home.root}", "SELECT count(*) n FROM turbines").stdout == "n\n6\n"


@pytest.mark.parametrize("name", ["", *get_command(build_app()).commands])
def test_help_shows_flags_without_a_value_and_times_with_their_zone(name):
    shown = run(*name.split(), "--help").stdout
    assert "--home" in shown and "<bool" not in shown
    for option in get_command(build_app()).commands[name].params if name else []:
        assert "--until" not in option.opts or "--to" in option.opts
        if option.metavar in ("TIME", "DATE"):
            assert re.search("UTC|zone", option.help), option.opts


@pytest.mark.parametrize("command", ["calibrate", "train"])
@pytest.mark.parametrize("spelling", ["--to", "--until"])
def test_both_spellings_of_the_end_are_read(home, command, spelling):
    assert "'soon' is not a time" in run(command, spelling, "soon", home=home, status=2).stderr


def test_a_repeated_option_is_never_dropped_in_silence(home, tmp_path):
    twice = ["storage", "--turbine", "T0", "--turbine", "T1", "-o", tmp_path / "out"]
    assert "takes one turbine" in run(*twice, home=home, status=2).stderr
    export = ["export", "--from", "2024-03-01", "--to", "2024-03-02", "-o", tmp_path / "energy.csv"]
    assert "--by is given more than once" in run(*export, "--by", "farm", "--by", "region", home=home).stderr


def test_init_suggests_the_step_that_fits_what_it_was_given(tmp_path):
    files = [word for name, path in write_inputs(tmp_path).items() for word in (f"--{name}", path)]
    (scada := tmp_path / "scada.csv").write_text(
        "time,turbine_id,power_kw\n" + "".join(f"{hour},T0,{hour.hour}00\n" for hour in hours(3, 45).hours())
    )
    init, home = ["init", "--start", "2024-03-01"], Home(tmp_path / "scada")
    step = "validate --from 2024-03-01T03:00 --to 2024-03-03"
    assert f"`vkpipeline {step}`" in run(*init, *files, "--generation", scada, home=home).stderr
    run(*step.split(), home=home)
    assert (
        "`vkpipeline backfill --from 2024-02-29T23:00 "
        in run(*init, *files, home=Home(tmp_path / "own")).stderr
    )
    assert "`vkpipeline run`" in run(*init, home=Home(tmp_path / "live")).stderr


def test_a_home_on_reanalysis_with_a_weather_model_is_told_how_to_forecast(tmp_path):
    home = Home(tmp_path)
    told = run("init", "--era5", "open-meteo", "--weather-model", "open-meteo", home=home).stderr
    assert "--weather model" in told
    refused = run("evaluate", "--power", "--from", "2024-03-01", "--to", "2024-03-02", home=home, status=2)
    assert 'weather = "model" under' in refused.stderr and "stations" not in refused.stderr
