import numpy as np
import polars as pl
import pytest

from vkpipeline.common.errors import InputError
from vkpipeline.models.turbulence.spectra import kaimal, von_karman
from vkpipeline.models.turbulence.synthesis import gaussian_series
from vkpipeline.sources.files.wind_record import WindRecord, read_wind_record
from vkpipeline.studies.turbulence.spectrum import analyse_record


def turbulent(samples=86_400, step_s=1.0, spectrum=lambda f: von_karman(f, 1.0, 50, 10), seed=0):
    return 10 + gaussian_series(spectrum, samples, step_s, np.random.default_rng(seed)).astype(float)


def record(speed_ms, step_s=1.0, direction_deg=np.nan, std_ms=np.nan):
    time = np.datetime64("2023-12-31", "us") + np.arange(len(speed_ms)) * round(step_s * 1e6)
    columns = {"time": time, "speed_ms": speed_ms, "direction_deg": direction_deg, "std_ms": std_ms}
    return WindRecord.of("synthetic", pl.DataFrame(columns).fill_nan(None))


def overall(record, **options):
    return analyse_record(record, **options).table.row(0, named=True)


@pytest.mark.parametrize(
    ("slope", "step_s"), [(-5 / 3, 1), (-1.2, 0.05), (-1.9, 0.1), (-1.4, 60), (-1.6, 600)]
)
def test_it_recovers_a_power_law(slope, step_s):
    def spectrum(f):
        return 0.005 * step_s * np.maximum(f * step_s, 1e-3 if step_s >= 1 else 2e-4) ** slope / 10

    found = overall(record(turbulent(300_000, step_s, spectrum), step_s))
    assert found["p"] == pytest.approx(slope, abs=0.05)
    assert found["a"] * (0.03 / step_s) ** found["p"] == pytest.approx(spectrum(0.03 / step_s), rel=0.15)


@pytest.mark.parametrize("shape", [von_karman, kaimal])
@pytest.mark.parametrize(("sigma_ms", "length_m", "step_s"), [(0.6, 30, 0.25), (1.5, 150, 1)])
def test_it_recovers_sigma_and_length(shape, sigma_ms, length_m, step_s):
    found = overall(record(turbulent(200_000, step_s, lambda f: shape(f, sigma_ms, length_m, 10)), step_s))
    assert found[f"{shape.__name__}_sigma_ms"] == pytest.approx(sigma_ms, rel=0.04)
    assert found[f"{shape.__name__}_length_m"] == pytest.approx(length_m, rel=0.1)


def test_intensity_and_integral_length():
    found = overall(record(turbulent(400_000)), window_s=4096)
    assert found["intensity"] == pytest.approx(0.1, rel=0.1)
    assert found["integral_length_m"] == pytest.approx(50, rel=0.2)


def test_slow_records_take_their_intensity_from_the_logger():
    assert overall(record(turbulent(500), 600, std_ms=1.3))["intensity"] == pytest.approx(0.13, rel=0.02)
    assert overall(record(turbulent(500), 600))["intensity"] is None


def test_spikes_gaps_and_a_trend_leave_the_result_alone():
    clean = turbulent()
    dirty = clean + np.linspace(-3, 3, len(clean))
    dirty[500::1000] += 25
    dirty[501::1000] += 20
    dirty[20_000:30_000] = dirty[50_003] = np.nan
    result, expected = analyse_record(record(dirty)), analyse_record(record(clean))
    assert (result.analysis.spikes, expected.analysis.spikes) == (2 * 76, 0)
    assert "subsets: 3." in result.summary
    for name in ("p", "von_karman_sigma_ms", "von_karman_length_m"):
        assert result.table[name][0] == pytest.approx(expected.table[name][0], rel=0.06)


def test_the_sector_may_span_north():
    halves = np.repeat([0, 1], 20_000)
    both = record(turbulent(40_000) + 5 * halves, direction_deg=np.where(halves, 355.0, 180.0))
    assert overall(both, sector_deg=(300, 60))["speed_ms"] == pytest.approx(15, abs=0.2)
    assert overall(both, sector_deg=(60, 300))["speed_ms"] == pytest.approx(10, abs=0.2)
    with pytest.raises(InputError, match="in the sector"):
        overall(both, sector_deg=(20, 40))


def test_bins_and_groups_split_the_segments():
    speed_ms = turbulent(2 * 86_400)
    speed_ms[86_400:] = 2 * speed_ms[86_400:] - 4.5
    table = analyse_record(record(speed_ms), by="year").table
    years = table.filter(pl.col("bin_ms").is_null())
    assert years["group"].to_list() == ["all", "2023", "2024"]
    assert years["sigma_ms"][2] == pytest.approx(2 * years["sigma_ms"][1], rel=0.05)
    bins = table.filter(group="all").drop_nulls("bin_ms")
    assert bins["segments"].sum() == years["segments"][0] == years["segments"][1:].sum()
    assert (bins["speed_ms"].floor() == bins["bin_ms"]).all()
    assert set(analyse_record(record(speed_ms), by="season").table["group"]) == {"all", "Dec-Feb"}
    assert analyse_record(record(speed_ms), by="time-of-day").table["group"].n_unique() == 9


@pytest.mark.parametrize(
    ("speed_ms", "options", "message"),
    [
        (turbulent(300), {}, "shorter --window"),
        (turbulent(2000), {"window_s": 3}, "--window must hold"),
        (turbulent(2000), {"band_hz": (3, 4)}, "wider --band"),
        (turbulent(2000), {"sector_deg": (0, 90)}, "needs directions"),
        (np.full(2000, 4.0), {}, "never changes"),
    ],
)
def test_what_cannot_be_analysed_is_refused(speed_ms, options, message):
    with pytest.raises(InputError, match=message):
        overall(record(speed_ms), **options)


def read(tmp_path, text, height_m=None):
    (tmp_path / "record.csv").write_text(text)
    return read_wind_record(tmp_path / "record.csv", height_m)


def test_a_mast_gives_the_nearest_height_without_its_dead_readings(tmp_path):
    text = (
        "time,speed_80m_ms,std_80m_ms,speed_40m_ms,direction_78m_deg\n"
        "2024-01-01 00:00,8,1.1,0,200\n2024-01-01 00:10,9,1.2,7,210\n"
    )
    top, low = read(tmp_path, text), read(tmp_path, text, 50)
    assert (top.height_m, top.rows.drop("time").rows()) == (80, [(8, 200, 1.1), (9, 210, 1.2)])
    assert (low.height_m, low.rows.drop("time").rows()) == (40, [(7, 210, None)])


def test_a_sonic_gives_speed_and_direction_and_loses_a_wild_value(tmp_path):
    rows = "".join(f"2024-01-01 00:00:00.{tenth},{-3 if tenth != 4 else 327},-4\n" for tenth in range(10))
    sonic = read(tmp_path, f"time,u_ms,v_ms\n{rows}")
    assert sonic.step.total_seconds() == 0.1
    assert sonic.rows["speed_ms"].to_list() == [5] * 9
    assert sonic.rows["direction_deg"][0] == pytest.approx(36.87, abs=0.01)


def test_dwd_codes_are_gaps(tmp_path):
    rows = "1;202001010000;3;  0.0;  0;eor\n1;202001010010;3;-999;-999;eor\n1;202001010020;3;2.5;80;eor\n"
    found = read(tmp_path, f"STATIONS_ID;MESS_DATUM;  QN;FF_10;DD_10;eor\n{rows}")
    assert found.rows.select("speed_ms", "direction_deg").rows() == [(0, None), (2.5, 80)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,wind\n2024-01-01 00:00,3\n2024-01-01 00:01,4\n", "no wind speeds"),
        ("time,speed_ms\n2024-01-01 00:00,3\n2024-01-01 00:00,4\n", "fractions of a second"),
        ("time,speed_ms\n2024-01-01 00:00,300\n2024-01-01 00:01,400\n", "line 2.*Give m/s"),
        ("time,speed_ms\n2024-01-01 00:00,3\n", "single row"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(("rate", "band_hz", "slope"), [(1, (0.01, 0.5), -1.45), (10, (0.3, 2), -1.52)])
def test_finse(shared_data, rate, band_hz, slope):
    finse = read_wind_record(shared_data / "turbulence" / f"finse_{rate}hz.csv.gz")
    assert overall(finse, band_hz=band_hz)["p"] == pytest.approx(slope, abs=0.05)
