"""Each turbine's level: fitted to its meter, passed to its neighbours, and labelled truly."""

from datetime import datetime

import polars as pl
import pytest

from tests.homes import compute, hours, published, run, turbine_rows
from tests.loopback import serve
from tests.settlement_files import line, offer_settlement, plant_rows
from vkpipeline.orchestration.runner import runner_for
from vkpipeline.pipeline.inputs import load_chain
from vkpipeline.pipeline.meters.loading import load_readings
from vkpipeline.settings.home import Home
from vkpipeline.studies.fleets import chain_with
from vkpipeline.warehouse.files.build import Warehouse

MARCH = hours(0, 48, datetime(2023, 3, 5))


def rows_of(mwh, *turbines):
    return [
        (name, f"2023-{month:02}", one, name) for name in turbines for month, one in enumerate(mwh[name], 1)
    ]


def save(folder, rows):
    columns = ["turbine_id", "period", "energy_mwh", "meter_id"]
    pl.DataFrame(rows, columns, orient="row").write_csv(folder / "meters.csv")
    return folder / "meters.csv"


def levels_of(home):
    chain = load_chain(Warehouse(Home(home.root)))
    return dict(zip(chain.fleet.turbine_id, chain.siting.level.tolist(), strict=True))


def edited(home, old, new):
    home.settings_file.write_text(home.settings_file.read_text().replace(old, new, 1))
    return Home(home.root)


def test_levels_are_found_through_stops_part_months_years_and_shared_meters(world, home, tmp_path):
    _, true, mwh = world
    rows = rows_of(mwh, "T0", "T1", "T2", "T3", "T4", "T5", "T6", "T13")
    rows[3], rows[4] = ("T0", "2023-04", 0.0, "T0"), ("T0", "2023-05", mwh["T0"][4] / 3, "T0")
    rows += [("T1", "2023", sum(mwh["T1"]), "T1"), ("T7", "2023", sum(mwh["T7"]), "T7")]
    rows += [("T8", "2023", sum(mwh["T8"]) + sum(mwh["T9"]), "M"), ("T9", "2023", 0.0, "M")]
    rows += [("T10", "2023", 1000 * sum(mwh["T10"]), "T10"), ("T11", "2024-06", 100.0, "T11")]
    shown = run("calibrate", "--meters", save(tmp_path, rows), home=home).stdout
    found = levels_of(home)
    for name in ("T0", "T1", "T6", "T7", "T13"):
        assert found[name] == pytest.approx(true[name], abs=0.002), name
    assert found["T8"] == found["T9"] == pytest.approx((true["T8"] + true["T9"]) / 2, abs=0.02)
    assert found["T10"] == pytest.approx(true["T10"], abs=0.06)
    problems = published(
        home, "SELECT problem, count(*) FROM turbine_performance WHERE NOT fitted GROUP BY 1"
    )
    assert dict(problems.rows()) == {
        "long stop": 2,
        "counted twice": 1,
        "too much energy": 1,
        "no weather": 1,
        "part month": 1,
        "not in operation": 2,
    }
    assert "long stop" in shown and "used" in shown
    stopped = published(
        home, "SELECT ratio FROM turbine_performance WHERE turbine_id = 'T0' AND period = '2023-05'"
    )
    assert stopped.item() == pytest.approx(1 / 3, abs=0.005)


def test_only_turbines_whose_energy_was_booked_together_are_pooled(world, home, tmp_path):
    _, true, mwh = world
    booked = {
        "T0": [sum(month) for month in zip(mwh["T0"], mwh["T1"], mwh["T2"], strict=True)],
        "T1": [0.0] * 12,
    }
    run(
        "calibrate",
        "--meters",
        save(tmp_path, rows_of(mwh | booked, "T0", "T1", "T3", "T4", "T5")),
        home=home,
    )
    meters = published(home, "SELECT DISTINCT meter_id, turbine_ids FROM turbine_performance WHERE fitted")
    assert dict(meters.rows()) == {"SEL1": ["T0", "T1", "T2"], "T3": ["T3"], "T4": ["T4"], "T5": ["T5"]}
    assert levels_of(home)["T3"] == pytest.approx(true["T3"], abs=0.002)


@pytest.mark.slow
def test_levels_are_a_change_of_method_and_outlast_a_calibration(world, home, tmp_path):
    mwh = world[2]
    compute(home, MARCH)
    before = published(home, "FROM region_power")
    file = save(tmp_path, rows_of(mwh, *mwh))
    run("calibrate", "--meters", file, "--to", "2023-07-15", home=home)
    assert published(home, "SELECT max(period) FROM turbine_performance").item() == "2023-06"
    assert published(home, "FROM region_power").equals(before)
    assert len(published(home, "FROM outdated_hours")) == len(MARCH)
    assert set(published(home, "FROM stated_errors")["basis"]) == {"published"}

    run("calibrate", "--total-gwh", 3, "--from", "2023-03-01", "--to", "2023-04-01", home=home)
    compute(home, hours(-1, 745, datetime(2023, 3, 1)))
    assert set(published(home, "FROM stated_errors")["basis"]) == {"meters"}
    export = [
        "export",
        "--from",
        "2023-03-01",
        "--to",
        "2023-04-01",
        "--by",
        "turbine",
        "-o",
        tmp_path / "out.csv",
    ]
    run(*export, home=home)
    table = pl.read_csv(tmp_path / "out.csv").filter(pl.col("key") != "T13")
    assert table["energy_mwh"].to_list() == pytest.approx(table["metered_mwh"].to_list(), rel=0.01)
    assert set(table["metered_share"]) == {1}

    later = run("validate", "--meters", file, "--from", "2023-07-01", "--to", "2024-01-01", home=home)
    assert "optimistic" not in later.stderr
    assert (
        "optimistic"
        in run("validate", "--meters", file, "--from", "2023-01-01", "--to", "2023-03-01", home=home).stderr
    )
    assert (
        load_chain(Warehouse(edited(home, '# preset = "default"', 'preset = "published"'))).siting.level
        is None
    )


def test_a_new_turbine_has_one_level_and_a_metered_one_its_own_yield(world, home, tmp_path):
    mwh = world[2]
    run("calibrate", "--meters", save(tmp_path, rows_of(mwh, *mwh)), home=home)
    new = turbine_rows(1).with_columns(turbine_id=pl.lit("new"), latitude=52.75, longitude=13.5)
    warehouse, listed = Warehouse(home), pl.read_csv(home.path(home.settings.sources.turbines))
    planned = chain_with(
        warehouse, warehouse.query("FROM turbines"), new.with_columns(pl.lit(None).alias("farm"))
    ).only(["new"])
    assert planned.siting.level[0] > 1.02

    pl.concat([listed.head(1), new], how="diagonal_relaxed").write_csv(tmp_path / "site.csv")
    run("yield", tmp_path / "site.csv", "-o", tmp_path / "yield.csv", home=home)
    own, other = (
        pl.read_csv(tmp_path / "yield.csv").filter(turbine_id=name).row(0, named=True)
        for name in ("T0", "new")
    )
    assert own["p50_mwh"] == pytest.approx(sum(mwh["T0"]), rel=0.01)
    assert (own["measured_years"], other["measured_years"]) == (1, 0)

    pl.concat([listed, new], how="diagonal_relaxed").write_csv(tmp_path / "more.csv")
    home = edited(home, home.settings.sources.turbines, str(tmp_path / "more.csv"))
    compute(home)
    assert levels_of(home)["new"] == planned.siting.level[0]


def test_the_settlement_is_read_with_its_dirt_and_its_years_outlast_the_server(home, tmp_path):
    def eeg(number):
        return f"EEG9{number:011}"

    rows = [
        *plant_rows(eeg(0), [1000] * 12),
        line(eeg(1), "1.234.567,8", 0),
        line(eeg(1), 200, 3),
        line(eeg(2), '"2.000"', "1-12"),
        line(eeg(2), 999, 13, "WnK-SV"),
        line("", 500, "", key=f"E4{eeg(2)[3:]}000000000000000001"),
        line(f'"{eeg(3)}; {eeg(4)}"', 3000, 5, key="Müller"),
        line("T5", 700, 1, key='5" Rohr'),
    ]
    with serve(site := tmp_path / "site") as server:
        offer_settlement(site, 2022, rows)
        load_readings(Warehouse(home), f"{server.url}eeg.html")
        offer_settlement(site, 2023, [line(eeg(0), 1000, 0)])
        load_readings(Warehouse(home), f"{server.url}eeg.html")
        offer_settlement(site, 2023, [line(eeg(0), 2000, 0)], upload="b2")
        found = load_readings(Warehouse(home), f"{server.url}eeg.html")
        for file in site.rglob("*.zip"):
            file.write_text("not asked for again")
        assert len(load_readings(Warehouse(home), f"{server.url}eeg.html")) == len(found)
    sums = found.group_by("meter_id", "period").agg(pl.sum("energy_mwh").round(4))
    assert {(meter, period): mwh for meter, period, mwh in sums.rows()} == {
        **{("T0", f"2022-{month:02}"): 1 for month in range(1, 13)},
        ("T0", "2023"): 2,
        ("T1", "2022"): 1234.7678,
        ("T2", "2022"): 2.5,
        ("T3", "2022-05"): 3,
        ("T5", "2022-01"): 0.7,
    }
    assert not list(home.cache.rglob("*.zip"))


def test_smards_series_is_scaled_to_the_newest_settled_year(world, home, tmp_path, monkeypatch):
    mwh, year = world[2], hours(-1, 8760, datetime(2023, 1, 1))
    series = pl.DataFrame({"hour": year.hours(), "power_mw": sum(map(sum, mwh.values())) / 8760 / 1.1})
    monkeypatch.setattr("vkpipeline.pipeline.meters.fit.load_generation", lambda *_: series)
    home.settings_file.write_text(home.settings_file.read_text() + '\n[generation]\nsmard_region = "DE"\n')
    told = run("calibrate", "--meters", save(tmp_path, rows_of(mwh, *mwh)), home=home).stderr
    assert "In 2023 the meters had 1.10" in told
    assert published(home, "SELECT smard_scale FROM meter_fit").item() == pytest.approx(1.1, abs=0.003)


@pytest.mark.slow
def test_the_sensor_fits_in_the_background_and_an_outage_stops_nothing(world, home, tmp_path):
    import dagster as dg

    _, true, mwh = world
    rows = [
        row
        for name in mwh
        for row in plant_rows(f"EEG9{int(name[1:]):011}", [1000 * one for one in mwh[name]])
    ]
    with serve(site := tmp_path / "site") as server:
        home.settings_file.write_text(
            f'{home.settings_file.read_text()}\n[generation]\nmeters = "{server.url}eeg.html"\n'
        )
        with runner_for(Home(home.root)) as runner:
            runner.backfill(MARCH, ["region_power"])
            assert published(home, "FROM source_files WHERE source LIKE 'meter%'").is_empty()

            def tick():
                context = dg.build_sensor_context(instance=runner.instance, definitions=runner.definitions)
                (request,) = (
                    runner.definitions.resolve_sensor_def("new_meter_readings")
                    .evaluate_tick(context)
                    .run_requests
                )
                assert (
                    runner.definitions.resolve_job_def("meters")
                    .execute_in_process(instance=runner.instance)
                    .success
                )
                return request.run_key

            first = tick()
            assert "404" in run("status", home=home).stdout
            offer_settlement(site, 2023, rows)
            assert tick() != first == tick()
    assert levels_of(home)["T3"] == pytest.approx(true["T3"], abs=0.002)
