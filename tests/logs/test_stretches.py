"""Logs in several parts, and logs whose roles or units could be misread."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import safectl_lite as sl
from tests.support.plants import DT, GAIN, as_csv, logged, prbs, running, step

STEP = logged(step(30, 130))


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    return sl.read_log(tmp_path / "log.csv", **options)


def table(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))])


def test_joined_tests_give_one_model_and_an_idle_part_is_left_out(tmp_path):
    time = np.concatenate([1000 * part + DT * np.arange(len(STEP)) for part in range(3)])
    u, y = np.concatenate([STEP.u, 0 * STEP.u, STEP.u + 7]), np.concatenate([STEP.y, 0 * STEP.y + 9, STEP.y - 30])
    log = read(tmp_path, table("t,u,y", time, u, y))
    assert log.segments == [slice(0, 160), slice(160, 320)]
    assert "Left out, since the input never changes" in log.warnings[0]
    assert sl.identify(log).gain == pytest.approx(GAIN, rel=0.02)


def test_pooled_logs_are_one_operating_point_with_a_narrower_model():
    logs = [logged(step(30, 130), noise=0.2, seed=seed) for seed in range(4)]
    pooled, alone = sl.compare(logs, kp=0.1, ki=0.02, pool=True)[0], sl.identify(logs[0])
    assert (len(pooled.points), np.ptp(pooled.model.gain_interval) < np.ptp(alone.gain_interval)) == (1, True)


def test_windows_keep_their_rows_alone(tmp_path):
    whole = logged(prbs(400, 8))
    log = read(tmp_path, as_csv(whole), windows=[(0, 49.5), (100, 149.5)])
    assert (len(log.segments), log.y) == (2, pytest.approx(np.append(whole.y[:100], whole.y[200:300])))


def test_known_steps_stand_in_for_an_input_column(tmp_path):
    text = table("time,temperature", DT * np.arange(len(STEP)), STEP.y)
    with pytest.raises(sl.SafectlError, match="--input-step"):
        read(tmp_path, text)
    assert read(tmp_path, text, input_steps=[(0, 40), (15, 41)]).u.tolist() == STEP.u.tolist()


def test_bare_timestamp_is_a_question(tmp_path):
    text = table("timestamp,u,y", 7_000_000 + 20_000 * np.arange(len(STEP)), STEP.u, STEP.y)
    with pytest.raises(sl.SafectlError, match="--time-unit"):
        read(tmp_path, text)
    assert read(tmp_path, text, time_unit="us").dt == 0.02


def test_arduinos_names_and_swapped_columns_are_a_question(tmp_path):
    log = running(sl.Controller.pid(0.2, 0.01, dt=DT))
    with pytest.raises(sl.SafectlError, match="--input Output --output Input"):
        read(tmp_path, table("Setpoint,Input,Output", log.setpoint, log.y, log.u), dt=DT)


def test_key_that_repeats_in_a_row_is_a_question(tmp_path):
    lines = (
        f"t:{k} temp:{y:.2f} pwm:{u} temp:{2 * y:.2f}" for k, (u, y) in enumerate(zip(STEP.u, STEP.y, strict=True))
    )
    with pytest.raises(sl.SafectlError, match="Several columns"):
        read(tmp_path, "\n".join(lines), input="pwm", output="temp")


def test_other_columns_comma_makes_a_point_a_thousands_mark(tmp_path):
    speed = np.round(980 + 20 * (STEP.y - 20)).astype(int)
    cells = [f"{value:,}".replace(",", ".") for value in speed]
    text = table("t;u;y;load", range(len(STEP)), STEP.u.astype(int), cells, ["0,5"] * len(STEP), separator=";")
    assert read(tmp_path, text).y.tolist() == speed.tolist()


def test_loop_that_ends_at_its_mean_keeps_its_last_row(tmp_path):
    log = running(sl.Controller.pid(0.4, 0.05, dt=DT), setpoint=np.repeat([0, 1, -1, 0.0], 150), noise=1e-4)
    assert len(read(tmp_path, as_csv(log))) == len(log)


def test_archives_objects_are_skipped(tmp_path):
    np.savez(tmp_path / "log.npz", u=STEP.u, y=STEP.y, dt=DT, notes={"rig": 1}, nothing=None)
    assert sl.read_log(tmp_path / "log.npz").y.tolist() == STEP.y.tolist()


def test_times_of_day_pass_midnight_in_the_1904_system(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["time", "u", "y"])
    for row, stamp in enumerate(23 / 24 + 30 * np.arange(len(STEP)) / 86400, 2):
        book.active.append([stamp, STEP.u[row - 2], STEP.y[row - 2]])
        book.active.cell(row, 1).number_format = "hh:mm:ss"
    book.save(tmp_path / "log.xlsx")
    log = sl.read_log(tmp_path / "log.xlsx")
    assert (log.dt, len(log)) == (30, len(STEP))


def test_time_index_gives_the_sample_time():
    frame = pd.DataFrame({"u": STEP.u, "y": STEP.y}, pd.date_range("2024-01-01", periods=len(STEP), freq="250ms"))
    assert (sl.Log(frame.u, frame.y).dt, sl.read_log(frame).dt) == (0.25, 0.25)
    with pytest.raises(sl.SafectlError, match="not evenly spaced"):
        sl.Log(*frame.drop(frame.index[5:9]).T.iloc)
