import inspect
import re
import struct
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pyconturb.io import bts_to_df

from tests.homes import hours, run
from vkpipeline.cli.commands.plant import hydrogen, profile, storage
from vkpipeline.common.errors import InputError
from vkpipeline.models.plant.openfast import write_bts
from vkpipeline.settings.studies import KINDS


def read(name):
    return pl.read_csv(name, try_parse_dates=True)


def test_the_real_profile_command_needs_no_home(wind):
    done = run("profile", "wind.csv", "-o", "out.csv", "--height", 10, "--step", 1, "--seed", 3)
    rows = read("out.csv")
    assert rows.columns == ["time", "speed_ms", "lateral_ms", "vertical_ms", "rotor_effective_ms"]
    assert rows["time"].dt.replace_time_zone(None)[::3600].to_list() == wind["time"].to_list()
    speed_ms = rows["speed_ms"].to_numpy().reshape(12, 3600)
    assert speed_ms.mean(axis=1) == pytest.approx(wind["speed_ms"], rel=1e-3)
    gust_ms = (speed_ms[:, 2:] + speed_ms[:, 1:-1] + speed_ms[:, :-2]).max(axis=1) / 3
    assert gust_ms == pytest.approx(wind["gust_ms"], rel=1e-2)
    assert not done.stdout
    assert not Path("home").exists()


def test_a_hub_height_carries_the_wind_up_and_gaps_get_no_rows(wind, cli):
    wind.filter(pl.col("time").dt.hour() != 5).drop("gust_ms").write_csv("gap.csv")
    cli("profile gap.csv -o out.csv --height 20 --hub-height 80 --shear 0.5 --report out.png")
    speed_ms = read("out.csv")["speed_ms"].to_numpy().reshape(11, 720)
    assert speed_ms.mean(axis=1) == pytest.approx(2 * np.delete(wind["speed_ms"], 5), rel=1e-3)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no wind at 2024-03-01T05:00"):
        cli("profile gap.csv -o out.bts")


def test_short_steps_have_times_of_one_width(wind, cli):
    cli("profile wind.csv -o out.csv --step 0.05 --to 2024-03-01T01:00")
    times = pl.read_csv("out.csv")["time"]
    assert times[:2].to_list() == ["2024-03-01T00:00:00.000Z", "2024-03-01T00:00:00.050Z"]
    assert times.n_unique() == 72_000


def test_pyconturb_reads_every_point_of_a_field(tmp_path):
    field_ms = np.random.default_rng(0).normal(8, 3, (3, 5, 5, 5000)).astype(np.float32)
    write_bts(tmp_path / "field.bts", field_ms, 0.5, 100, 80)
    found = bts_to_df(str(tmp_path / "field.bts"))
    assert found.index[-1] == 2499.5
    # It counts points along the lateral axis first.
    assert np.abs(found.to_numpy().T.reshape(3, 5, 5, -1) - field_ms).max() < 1e-3
    geometry = struct.unpack_from("<6f", (tmp_path / "field.bts").read_bytes(), 18)
    assert geometry == pytest.approx((20, 20, 0.5, field_ms[0, 2, 2].mean(), 100, 60))


def test_all_three_formats_hold_the_same_wind(wind, cli):
    for suffix in ("csv", "bts", "wnd"):
        cli(f"profile wind.csv -o out.{suffix} --hub-height 100 --grid 3 --turbulence-class A")
    hub_ms = read("out.csv").select("speed_ms", "lateral_ms", "vertical_ms").to_numpy()
    assert np.abs(bts_to_df("out.bts")[["u_p4", "v_p4", "w_p4"]].to_numpy() - hub_ms).max() < 1e-3
    time_s, speed_ms, direction_deg, vertical_ms = np.loadtxt("out.wnd", comments="!").T[:4]
    angle = np.radians(direction_deg)
    uniform_ms = np.column_stack([speed_ms * np.cos(angle), -speed_ms * np.sin(angle), vertical_ms])
    assert np.abs(uniform_ms - hub_ms).max() < 2e-3
    assert time_s[-1] == 12 * 3600 - 5


def test_storage_balances_and_its_smallest_battery_serves_the_load(wind, cli):
    table = cli("storage wind.csv --load-kw 900 --battery-kwh 200 -o out.csv --report out.html")
    for name in ("turbulent", "interpolated"):
        kwh = {key.removesuffix("_kwh"): values[name] for key, values in table.items()}
        supplied = kwh["produced"] + kwh["discharged"] + kwh["unserved"]
        assert supplied == pytest.approx(kwh["demand"] + kwh["charged"] + kwh["spilled"], rel=1e-3)
        assert kwh["discharged"] == pytest.approx(0.9 * kwh["charged"], rel=1e-3)
        assert kwh["demand"] == 12 * 900
        assert kwh["unserved"] > 100
        assert read("out.csv")[f"{name}_power_kw"].mean() * 12 == pytest.approx(kwh["produced"], rel=1e-3)
    assert table["reversals"]["turbulent"] > 10 * table["reversals"]["interpolated"]
    assert "data:image/png" in Path("out.html").read_text()
    size = "--battery-kwh {smallest_kwh[turbulent]} --battery-kw {smallest_kw[turbulent]}".format(**table)
    assert cli(f"storage wind.csv --load-kw 900 {size}")["unserved_kwh"]["turbulent"] == 0


def test_only_turbulent_wind_needs_a_battery_for_a_ramp_limit(wind, cli):
    smallest = cli("storage wind.csv --ramp-kw-min 300 --generator-type 3")["smallest_kwh"]
    assert smallest["interpolated"] == 0 < smallest["turbulent"]


def test_a_load_file_holds_each_value_until_the_next(wind, cli):
    load = pl.DataFrame({"time": hours(0, 12).hours()[::6], "load_kw": [100, 300]})
    load.write_csv("load.csv")
    assert cli("storage wind.csv --load-file load.csv")["demand_kwh"]["turbulent"] == 6 * 400
    load.with_columns(pl.col("time").dt.offset_by("1h")).write_csv("late.csv")
    with pytest.raises(InputError, match="Extend the load"):
        cli("storage wind.csv --load-file late.csv")


def test_a_load_that_no_battery_meets_has_no_smallest(wind, cli):
    table = cli("storage wind.csv --load-kw 5000")
    assert "smallest_kwh" not in table
    assert table["unserved_kwh"]["turbulent"] > 24_000


def test_hydrogen_compares_three_inputs(wind, cli):
    table = cli("hydrogen wind.csv --stack-kw 2000 --minimum-load 0.2 -o out.csv")
    assert table["available_kwh"]["constant"] == table["available_kwh"]["1-minute"]
    assert table["starts"]["1-minute"] > table["starts"]["hourly"] == table["starts"]["constant"] == 1
    assert table["idle_hours"]["hourly"] > 2
    assert all(50 < value < 60 for value in table["kwh_per_kg"].values())
    made_kg = read("out.csv")["minute_hydrogen_kg_h"].sum() / 60
    assert made_kg == pytest.approx(table["hydrogen_kg"]["1-minute"], rel=1e-3)
    published = cli("hydrogen wind.csv --preset published")
    assert list(published["kwh_per_kg"].values()) == pytest.approx([38.4] * 3, abs=0.05)


@pytest.mark.slow
def test_forecasts_are_compared_on_the_test_part(wind, cli):
    speed_ms = 7 + 3 * np.sin(np.arange(200) * np.pi / 12)
    pl.DataFrame({"time": hours(0, 200).hours(), "speed_ms": speed_ms}).write_csv("long.csv")
    table = cli("hydrogen long.csv --forecast --report out.png")
    assert table["hours"] == dict.fromkeys(
        ["1-minute", "hourly", "1-minute forecast", "hourly forecast", "constant"], 30
    )
    assert table["forecast_mae_ms"]["hourly forecast"] < table["persistence_mae_ms"]["hourly forecast"] / 2


def test_a_dead_calm_makes_nothing(wind, cli):
    wind.with_columns(speed_ms=0.0, gust_ms=0.0).write_csv("calm.csv")
    cli("profile calm.csv -o out.csv")
    assert not read("out.csv").drop("time").to_numpy().any()
    assert cli("storage calm.csv")["produced_kwh"]["turbulent"] == 0
    assert cli("hydrogen calm.csv")["idle_hours"]["1-minute"] == 12


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("profile wind.csv", "Say where the wind should go"),
        ("profile -o out.csv", "Give either FILE, or --turbine with --from and --to"),
        ("profile none.csv -o out.csv", "none.csv"),
        ("profile wind.csv -o wind.csv", "would be overwritten"),
        ("profile wind.csv -o .", "is a folder"),
        ("profile wind.csv -o wind.csv/out.bts", "cannot be written"),
        ("profile wind.csv -o out.csv --step 7", "--step: 7 s does not divide the hour"),
        ("profile wind.csv -o out.csv --step 0", "--step: Input should be greater"),
        ("profile wind.csv -o out.csv --height nan", "--height: Input should be a finite"),
        ("profile wind.csv -o out.csv --from today", "--from: 'today' is not a time"),
        ("profile wind.csv -o out.csv --from 2025-01-01", "no wind in the chosen period"),
        ("profile wind.csv -o out.csv --rotor-diameter 80", "would strike the ground"),
        ("profile wind.csv -o out.bts --grid 4", "odd number"),
        ("profile wind.csv -o out.bts --grid 31 --step 0.05", "fewer grid points"),
        ("storage wind.csv --report out.pdf", "must end in .html or .png"),
        ("storage wind.csv --load-kw 1 --ramp-kw-min 1", "are alternatives"),
        ("storage wind.csv --rated-kw 3 --rotor-diameter 100", "does not suit"),
        ("storage wind.csv --generator-type 2", "--generator-type: Input should be 3 or 4"),
        ("storage wind.csv --save a", "is no vkpipeline home"),
        ("hydrogen wind.csv --preset published --stack-kw 5", "--stack-kw does not go with --preset"),
        ("hydrogen wind.csv --forecast", "too short"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(wind, cli, line, message):
    with pytest.raises(InputError, match=re.escape(message)):
        cli(line)
    assert [path.name for path in Path().iterdir()] == ["wind.csv"]


@pytest.mark.parametrize("command", [profile, storage, hydrogen])
def test_options_and_settings_have_the_same_defaults(command):
    options = inspect.signature(command).parameters
    for key, field in KINDS[command.__name__].model_fields.items():
        assert options[key].default == field.default, key
