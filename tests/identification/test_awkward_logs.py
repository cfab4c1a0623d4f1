"""Each kind of log on which a wrong model could be trusted, or a right one refused. All are simulated."""

import re

import numpy as np
import pytest
from scipy import signal

import safectl_lite as sl
from bench.coverage import holds_crossover
from bench.engineer import as_pid, figures
from bench.plants import RESONANT_DEN, RESONANT_NUM, Plant, any_plant, hard_test
from tests.support.plants import lag, logged, prbs, sampled, step


def log_of(u, plant, noise, first=0, **options):
    y = signal.lfilter(plant.num, plant.den, u) + noise * np.random.default_rng(1).standard_normal(len(u))
    return sl.Log(u[first:], y[first:] + 20, plant.dt, **options)


def edited(log, **changes):
    signals = {"u": log.u.copy(), "y": log.y.copy()}
    for name, (rows, values) in changes.items():
        signals[name][rows] = values
    return sl.Log(**signals, dt=log.dt)


def mode(omega, damping):
    return [1 / omega**2, 2 * damping / omega, 1]


def continuous(num, den):
    num, den, _ = signal.cont2discrete((num, den), 1.0)
    return Plant("ringing", num[0], den, 1.0)


QUICK = Plant("quick", np.array([0, 0.9]), np.array([1, -0.1]), 1.0)
RINGING = continuous([1], np.polymul([1.5, 1], mode(0.449, 0.013)))
TWO_MODES = continuous(
    -0.15 * np.polymul(mode(0.22, 0.02), mode(1.2, 0.02)),
    np.polymul([1, 1], np.polymul(mode(0.37, 0.005), mode(0.8, 0.01))),
)
OVEN = sampled(5, [200, 140], 10, dt=2)


@pytest.mark.parametrize(
    ("plant", "u", "noise", "first", "gains"),
    [
        (QUICK, np.repeat([0.0, 1, 0], 60), 0.01, 0, (0.1, 0.2)),
        (Plant("lead", np.array([0, 3, -2.8]), np.array([1, -0.8]), 1.0), step(40, 100), 0.01, 0, (0.02, 0.02)),
        (QUICK, np.repeat([0.0, 1, 0], [60, 2, 60]), 0.005, 0, (0.05, 0.05)),
        (RINGING, prbs(1100, 25), 0.002, 500, (0.001, 0.0005)),
        (TWO_MODES, np.tile(prbs(256, 1), 16), 0.002, 3072, (-0.005, -0.002)),
        (OVEN, 10 * step(20, 330), 0.05, 0, (0.1, 0.0002)),
    ],
    ids=["quick", "lead", "bump", "ringing from before", "two modes", "not settled"],
)
def test_model_is_right_and_the_tuned_loop_is_sound(plant, u, noise, first, gains):
    result = sl.tune(log_of(u, plant, noise, first), sl.Controller.pid(*gains, dt=plant.dt))
    new = figures(plant, as_pid(result.controller))
    assert (result.verdict, result.model.gain) == ("improved", pytest.approx(plant.gain, rel=0.05))
    assert result.after.peak_sensitivity == pytest.approx(new.peak, rel=0.1)
    assert not any("outlier" in warning for warning in result.warnings)


def test_terms_and_their_intervals_hold_the_truth():
    terms = sl.identify(log_of(prbs(1100, 25), RINGING, 0.02, 500)).terms
    for name, value in {"resonance": 0.449, "damping": 0.013}.items():
        term = next(term for term in terms if term.name == name)
        assert 0.8 * value < term.low <= value <= term.high < 1.2 * value


def test_same_row_reports_the_worse_reading():
    log = log_of(prbs(600, 5), Plant("", np.array([0.5]), np.array([1, -0.75]), 1.0), 0.01)
    result = sl.tune(log, sl.Controller.pid(0.1, 0.02, dt=1), sl.first_order(0.5, dt=1))
    late = figures(Plant("", np.array([0, 0.5]), np.array([1, -0.75]), 1.0), as_pid(result.controller))
    assert result.after.peak_sensitivity == pytest.approx(late.peak, rel=0.03)


def test_thousands_of_samples_a_lag():
    model = sl.identify(log_of(3 * step(500, 20_000), sampled(10, [3200, 90]), 0.1))
    assert (model.trusted, model.gain) == (True, pytest.approx(10, rel=0.02))
    assert not any("drift" in warning for warning in model.warnings)


@pytest.mark.parametrize(
    ("log", "gain", "named"),
    [
        (edited(log_of(10 * step(20, 700), OVEN, 0.05), y=(0, 45.0)), 5, "sample 1"),
        (
            edited(log_of(100 * step(10, 90), sampled(1.25, [0.12], dt=0.02), 1), u=(-1, 0), y=([11, 12], 400)),
            1.25,
            "12",
        ),
        (edited(logged(prbs(400, 20)), u=(76, -9999)), 2.5, "sample 77"),
    ],
    ids=["first reading", "false readings, and off in the last row", "error code in the input"],
)
def test_bad_rows_are_named_and_do_not_bend_the_model(log, gain, named):
    model = sl.identify(log)
    assert (model.trusted, model.gain) == (True, pytest.approx(gain, rel=0.03))
    assert len(model.warnings) == 1
    assert named in model.warnings[0]


def test_log_that_starts_at_switch_on():
    plant, u = sampled(1.5, [100, 10], 5, dt=1), np.full(600, 30.0)
    with pytest.raises(sl.SafectlError, match="--input-before"):
        sl.identify(log_of(u, plant, 0.1))
    assert sl.identify(log_of(u, plant, 0.1, input_before=0)).gain == pytest.approx(1.5, rel=0.02)


def test_cold_start_is_not_drift():
    plant, u = sampled(0.2, [45], 4, dt=1), np.repeat([200.0, 180], [150, 50])
    assert not any("drift" in warning for warning in sl.identify(log_of(u, plant, 0.05)).warnings)
    assert "--input-before" in " ".join(sl.identify(log_of(u, plant, 0.05)).warnings)
    assert sl.identify(log_of(u, plant, 0.05, input_before=0)).gain == pytest.approx(0.2, rel=0.02)


def test_curved_gain_gets_its_curve_and_no_other_cause():
    u = np.repeat([10.0, 30, 60, 100, 50, 20, 80, 10], 60)
    log = log_of(32 * (u**0.3 - 10**0.3), sampled(1, [0.008], dt=0.002), 0.1)
    model = sl.identify(sl.Log(u, log.y, log.dt))
    assert (model.nonlinearity.effects, model.warnings) == (("input curve",), [])


def test_measured_disturbance_is_not_taken_for_noise():
    log, feed = logged(prbs(900, 40), noise=0.02), prbs(900, 70, seed=3)
    y = log.y + signal.lfilter(lag(30, 1, 3).num, lag(30, 1, 3).den, feed)
    alone, told = (sl.identify(sl.Log(log.u, y, log.dt, disturbances=given)) for given in (None, feed))
    assert (told.trusted, told.gain) == (True, pytest.approx(2.5, rel=0.02))
    assert np.ptp(told.gain_interval) < 0.3 * np.ptp(alone.gain_interval)


@pytest.mark.parametrize("seed", range(8))
def test_ramp_that_outlasts_the_plant_cannot_hide_a_resonance(seed):
    plant, u = Plant("", RESONANT_NUM, RESONANT_DEN, 0.5), np.clip(np.arange(-55, 420) / 83.5, 0, 1)
    result = sl.tune(logged(u, plant, 0.08, seed), sl.Controller.pid(0.005, 0.01, dt=0.5))
    assert figures(plant, as_pid(result.controller)).peak < 2


def test_wide_sweep_against_friction_is_not_taken_for_feedback():
    u = np.append(np.zeros(50), signal.chirp(np.arange(1500), 0.002, 1500, 0.4, phi=-90))
    speed = np.zeros(len(u))
    for t in range(1, len(u)):
        speed[t] = 0.9 * speed[t - 1] + 0.1 * u[t - 1] - 0.01 * np.tanh(50 * speed[t - 1])
    model = sl.identify(sl.Log(u, speed + 1e-3 * np.random.default_rng(0).standard_normal(len(u)), 0.1))
    assert (model.trusted, model.origin.closed_loop) == (True, False)


@pytest.mark.parametrize("period", [23, 61, 140])
def test_periodic_disturbance_around_a_step_is_named_and_is_no_resonance(period):
    u = np.repeat([0.0, 1], [100, 400])
    log = logged(u, noise=0.05, sensor=lambda y: y + 0.25 * np.sin(2 * np.pi * np.arange(len(y)) / period + 1))
    model, calm = sl.identify(log), sl.identify(logged(u, noise=0.05))
    (stated,) = re.findall(r"swings on its own, every ([\d.]+) s", " ".join(model.warnings))
    assert float(stated) == pytest.approx(period * log.dt, rel=0.05)
    assert np.abs(np.cumsum(model.mean)[:60] - np.cumsum(calm.mean)[:60]).max() < 0.03 * calm.gain


def test_ringing_after_a_step_is_no_periodic_disturbance():
    plant = continuous([1], mode(0.3, 0.004))
    model = sl.identify(log_of(np.repeat([0.0, 1], [80, 300]), plant, 0.02))
    assert "swings on its own" not in " ".join(model.warnings)
    assert np.cumsum(model.mean)[:40].max() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("seed", [5, 49, 56, 105])
def test_a_lag_that_a_resonance_all_but_hides_is_within_the_uncertainty(seed):
    rng = np.random.default_rng([10, seed])
    plant = any_plant("light damping", rng)
    model = sl.identify(sl.Log(*hard_test(plant, rng), plant.dt))
    assert (model.trusted, holds_crossover(model, plant)) == (True, True)
