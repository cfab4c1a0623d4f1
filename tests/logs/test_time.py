import datetime

import numpy as np
import pytest

import safectl_lite as sl

INDEX = np.arange(60)


def read(tmp_path, stamps, index=INDEX, header="time", separator=",", **options):
    rows = [separator.join([str(stamp), str(k // 30), str(k / 4)]) for stamp, k in zip(stamps, index, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join([separator.join([header, "u", "y"]), *rows]))
    return sl.read_log(tmp_path / "log.csv", **options)


def dated(layout, start=datetime.datetime(2024, 3, 4, 23, 59), seconds=2):
    return [(start + datetime.timedelta(seconds=seconds * int(k))).strftime(layout) for k in INDEX]


def assert_regular(log, dt):
    assert (log.dt, log.u.tolist(), log.y.tolist()) == (dt, (INDEX // 30).tolist(), (INDEX / 4).tolist())


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f+01:00",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%H:%M:%S",
        "%M:%S.%f",
    ],
)
def test_dates_and_clocks_across_midnight(tmp_path, layout):
    assert_regular(read(tmp_path, dated(layout)), 2)
    assert_regular(read(tmp_path, dated(layout)[::-1], INDEX[::-1]), 2)


def test_date_and_time_in_two_columns_or_beside_spaces(tmp_path):
    assert_regular(read(tmp_path, dated("%d/%m/%Y,%H:%M:%S", seconds=50_000), header="Date,Time"), 50_000)
    assert_regular(read(tmp_path, dated("%Y-%m-%d %H:%M:%S"), separator="  "), 2)


@pytest.mark.parametrize("origin", [0, -3.7, 206.329, 1.7e9])
def test_any_origin(tmp_path, origin):
    log = read(tmp_path, [f"{origin + 0.02 * k:.3f}" for k in INDEX])
    assert_regular(log, 0.02)
    assert not log.warnings


def test_unit_in_the_name_is_applied_and_announced(tmp_path):
    log = read(tmp_path, 20 * INDEX, header="time_ms")
    assert_regular(log, 0.02)
    assert "converted to seconds" in log.warnings[0]


def test_given_dt_sets_the_scale_but_the_column_sets_the_order(tmp_path):
    assert_regular(read(tmp_path, INDEX[::-1], INDEX[::-1], dt=0.3), 0.3)
    assert_regular(read(tmp_path, 1_700_000_000_000 + 100 * INDEX, dt=0.1), 0.1)


@pytest.mark.parametrize("stamps", [INDEX / 2, dated("%H:%M:%S", seconds=1)])
def test_dt_that_contradicts_the_time_column(tmp_path, stamps):
    with pytest.raises(sl.SafectlError, match="sample times disagree"):
        read(tmp_path, stamps, dt=0.1)


def test_window_counts_from_the_earliest_row(tmp_path):
    assert read(tmp_path, 100 + INDEX[::-1], INDEX[::-1], start=8, stop=12).y.tolist() == [2, 2.25, 2.5, 2.75, 3]


def test_coarse_and_repeated_stamps(tmp_path):
    assert_regular(read(tmp_path, INDEX // 4), 0.25)
    twice = np.repeat(INDEX, 2)
    assert_regular(read(tmp_path, twice, twice), 1)


def test_short_gaps_and_jitter_are_resampled_with_a_warning(tmp_path):
    kept = np.delete(INDEX, [10, 11, 12, 40])
    log = read(tmp_path, kept, kept)
    assert_regular(log, 1)
    assert "2 short gap" in log.warnings[0]
    log = read(tmp_path, INDEX + np.random.default_rng(0).uniform(-0.1, 0.1, 60))
    assert (log.dt, log.u.tolist()) == (1, (INDEX // 30).tolist())
    assert "jitter" in log.warnings[0]


def test_day_order_that_the_data_leaves_open(tmp_path):
    stamps = [f"{1 + k // 5:02}/01/2024 {4 * (k % 5):02}:00:00" for k in INDEX]
    monthly = [f"01/{1 + k:02}/2024" for k in range(12)]
    assert len(read(tmp_path, stamps)) == 71
    with pytest.raises(sl.SafectlError, match="day or the month first"):
        read(tmp_path, monthly, INDEX[:12])
    assert read(tmp_path, monthly, INDEX[:12], day_first=False).dt == 86400


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (INDEX - 9 * (INDEX > 20), "backwards by 8 s between rows 22 and 23"),
        (0 * INDEX, "never changes"),
        ([f"10:{k:02}" for k in INDEX], "hours:minutes or minutes:seconds"),
        (1_700_000_000_000 + 100 * INDEX, "milli"),
        (45_000 + INDEX * 5 / 86400, "day numbers"),
    ],
)
def test_unusable_times_name_their_cause(tmp_path, stamps, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        read(tmp_path, stamps)


def test_long_gap_starts_a_stretch_and_a_bad_stamp_is_bridged(tmp_path):
    log = read(tmp_path, np.arange(120) + 50 * (np.arange(120) >= 60), np.arange(120))
    assert log.segments == [slice(0, 60), slice(60, 120)]
    log = read(tmp_path, ["noon" if k == 5 else k for k in INDEX])
    assert (len(log), "row 7 holds 'noon'" in log.warnings[0]) == (len(INDEX), True)
