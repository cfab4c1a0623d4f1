"""Loops that saturate, or are logged badly. Each answer is judged on the true loop."""

import re

import numpy as np
import pytest
from scipy import signal

import safectl_lite as sl
from bench.engineer import as_pid, figures
from bench.true_loop import TruePlant
from tests.support.loops import assert_truly_improved, at_work, truly
from tests.support.plants import logged, prbs, sampled

PLANT = TruePlant(1.0, 1.5, 20, 3, 2)
STEPS = np.repeat([60.0, 66, 57, 63], [63, 400, 400, 400])
HEATER = TruePlant(1.0, 1.0, 200, 7, 2, ambient=22, high=255)


@pytest.fixture(scope="module")
def from_cold():
    log = at_work(HEATER, (4, 0.02), np.full(800, 122.0), 0.05, start=22)
    log.input_before = 0.0
    return log


def test_heater_from_cold_overshoots_no_more_under_its_blocks_windup(from_cold):
    result = sl.tune(from_cold, kp=4, ki=0.02, block="arduino", limits=(0, 255))
    old, new = assert_truly_improved(result, HEATER, [(22, 122)])
    cold = next(episode for episode in result.replay if episode.name == "from switch-on")
    assert (result.cause, cold.new.highest <= 255, cold.baseline.highest) == ("less-error", True, 255)
    assert result.replay[0].baseline.y == pytest.approx(result.replay[0].logged[0], abs=1)
    small_signal = sl.tune(result.model, result.baseline).controller
    assert truly(HEATER, small_signal, [(22, 122)]).overshoot[0] > max(0.1, old.overshoot[0], new.overshoot[0])


def test_limit_at_which_the_log_sits_is_used_and_named(from_cold):
    result = sl.tune(from_cold, kp=4, ki=0.02)
    assert result.settings.limits == (None, 255)
    assert "at which the log's input sits" in str(result)
    assert re.search(r"none known.*ask for\s+outputs", str(sl.tune(at_work(PLANT, (0.6, 0.024), STEPS))), re.DOTALL)


def test_cooling_that_the_limit_governs_does_not_stop_quicker_gains():
    doubtful = sl.PlantModel.from_lags(1.0, [50, 20], dt=1.0, uncertainty=0.3)
    result = sl.tune(doubtful, kp=0.4, ki=0.005, limits=(0, 100), moves=[(80, 5), (5, 80)])
    assert_truly_improved(result, TruePlant(1.0, 1.0, 50, 20, 0), [(80, 5), (5, 80)])


def test_move_beyond_the_log_is_named():
    result = sl.tune(at_work(PLANT, (0.6, 0.024), STEPS), limits=(0, 100), moves=[(60, 120)])
    assert "from 60 to 120" in [episode.name for episode in result.replay]
    assert any("outside the logged range" in warning for warning in result.warnings)


def test_gains_that_cannot_have_run_put_the_baseline_in_doubt():
    result = sl.tune(at_work(PLANT, (0.6, 0.024), STEPS), kp=0.1, ki=0.004)
    assert (result.verdict, result.cause) == ("keep-baseline", "baseline-in-doubt")
    assert sl.tune(result).cause == "baseline-in-doubt"


def test_held_rows_are_named_and_no_derivative_is_invented():
    log = at_work(PLANT, (0.6, 0.024), STEPS)
    u, y = (np.repeat(signal[::10], 10)[: len(log)] for signal in (log.u, log.y))
    result = sl.tune(sl.Log(u, y, 1.0, setpoint=log.setpoint))
    assert (result.baseline.kd, result.baseline.rho) == (0, pytest.approx([0.6, 0.024], rel=0.25))
    assert any("rows are held" in warning for warning in result.warnings)


def test_snapshots_give_no_gains_until_the_baseline_is_typed():
    result = sl.tune(at_work(PLANT, (0.6, 0.024), STEPS, noise=0.1, every=10))
    assert (result.verdict, result.cause, sl.tune(result).verdict) == (
        "keep-baseline",
        "baseline-too-loose",
        "keep-baseline",
    )
    log = at_work(PLANT, (0.3, 0.01), STEPS, noise=0.1, every=10)
    assert_truly_improved(sl.tune(log, kp=0.3, ki=0.01, loop_dt=1), PLANT, [(60, 66)])


def test_noisy_snapshots_of_a_derivative_keep_the_plants_lag():
    bed, gains = TruePlant(0.3, 130, 100, 8, 5, ambient=22, high=1), np.array([0.15, 0.004, 1.5])
    log = at_work(bed, gains, np.repeat([60.0, 65], 900), 0.04, "klipper", start=22, every=3)
    log.input_before = 0.0
    typed = dict(zip(("kp", "ki", "kd"), 255 * gains, strict=True))
    (health,) = sl.compare(log, **typed, block="klipper", full_output=1, tf=0.7, loop_dt=0.3)
    true = figures(bed.local(60), as_pid(health.baseline))
    assert health.before.peak_sensitivity == pytest.approx(true.peak, rel=0.08)


def test_relay_is_named_and_too_few_rows_a_window_get_no_gains():
    plant, window = sampled(80, [900, 30], 10, dt=1), 10
    duty = np.repeat([0.22, 0.42, 0.3, 0.5], 1500)
    state = (np.arange(len(duty)) % window < duty * window).astype(float)
    y = logged(state - duty[0], plant).y
    fine, coarse = (sl.identify(sl.Log(state[::every], y[::every], every, setpoint=50)) for every in (1, 5))
    assert "state of a relay, with a window of 10 s" in fine.warnings[0]
    assert not coarse.trusted


def test_later_gains_are_the_baseline():
    first, second = (at_work(PLANT, gains, np.append(STEPS, [60.0] * 500)) for gains in ((0.3, 0.008), (0.45, 0.012)))
    u, y, r = (np.append(getattr(first, name), getattr(second, name)) for name in ("u", "y", "setpoint"))
    result = sl.tune(sl.Log(u, y, 1.0, setpoint=r))
    assert result.baseline.rho == pytest.approx([0.45, 0.012], rel=0.01)
    assert any("gains changed about 17" in warning for warning in result.warnings)


def test_feedforward_is_not_taken_for_a_weight():
    plant, u, y, integral = sampled(480, [0.2], 0.08, dt=0.02), [4.0] * 5, [1920.0], 0.0
    setpoint, noise = np.repeat([2000.0, 3000, 2300, 3500], 250), np.random.default_rng(0).normal(0, 3, 1000)
    for r, error in zip(setpoint, noise, strict=True):
        integral += 5e-5 * 0.02 * (r - y[-1] - error)
        u.append(0.002 * r + 2e-4 * (r - y[-1] - error) + integral)
        y.append(-plant.den[1] * y[-1] + plant.num[-1] * u[-5])
    result = sl.tune(sl.Log(u[5:], y[:-1] + noise, 0.02, setpoint=setpoint), kp=2e-4, ki=5e-5)
    assert (result.baseline.b, result.controller.feedforward.kv) == (1, pytest.approx(0.002, rel=0.01))
    law = as_pid(result.controller)._replace(b=1 + 0.002 / result.controller.kp)
    assert (result.verdict, figures(plant, law).overshoot < 0.1) == ("improved", True)


def test_zero_baseline_lifts_no_limit():
    plant = sampled(2, [100, 5], 2, dt=1)
    result = sl.tune(sl.PlantModel.from_lags(2, [100, 5], delay=2, dt=1, uncertainty=0.03), kp=0, ki=0, kd=0)
    assert (result.verdict, figures(plant, as_pid(result.controller)).overshoot <= 0.1) == ("improved", True)


def test_headline_owns_up_to_lost_margins_and_a_result_keeps_its_goal():
    model, baseline = sl.PlantModel.from_lags(2, [30], delay=8, dt=1, uncertainty=0.02), {"kp": 1.3, "ki": 0.045}
    assert "worse in margins" in str(sl.tune(model, **baseline, goal="load", max_sensitivity=3))[:60]
    again = sl.tune(sl.tune(model, **baseline, goal="load", max_sensitivity=1.3))
    assert (again.settings.goal, again.after.peak_sensitivity <= 1.3) == ("load", True)


def test_fragile_point_is_mended_no_further_than_needed():
    models = [sl.PlantModel.from_lags(gain, [30], delay=8, dt=1, uncertainty=0.02) for gain in (1, 2.2)]
    result = sl.tune(models, kp=1.3, ki=0.045)
    (old, new), (_, mended) = (
        [figures(sampled(gain, [30], 8, dt=1), as_pid(law)) for law in (result.baseline, result.controller)]
        for gain in (1, 2.2)
    )
    assert (result.cause, mended.peak < 2, new.load_iae < 1.3 * old.load_iae) == ("margins-restored", True, True)


def test_overshoot_limit_holds_in_every_sample():
    system = signal.lti([0.29**2], np.polymul([28, 1], [1, 2 * 0.06 * 0.29, 0.29**2]))
    model = sl.PlantModel.from_system(system, dt=1, delay=1, uncertainty=0.005)
    result = sl.tune(model, kp=0.02, ki=0.002, max_overshoot=0.02)
    forward = np.convolve(model.mean, result.controller.num)
    closed = np.polynomial.polynomial.polyadd(result.controller.den, forward)
    assert (result.verdict, signal.lfilter(forward, closed, np.ones(2000)).max() <= 1.02) == ("improved", True)


def test_least_squares_never_drops_a_disturbance_in_silence():
    log = logged(prbs(400, 8))
    with pytest.raises(sl.SafectlError, match="default estimator"):
        sl.tune(sl.Log(log.u, log.y, disturbances=prbs(400, 9, 1)), kp=0.1, estimator="least-squares")
