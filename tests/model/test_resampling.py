import numpy as np
import pytest

import safectl_lite as sl
from bench.engineer import as_pid, error_ratio, figures, harm
from tests.support.plants import DT, logged, prbs, running, sampled


def slow_model(plant, every):
    log = logged(prbs(6000, 20 * every), plant, 0.01)
    return sl.identify(sl.Log(log.u[::every], log.y[::every], plant.dt * every))


@pytest.mark.parametrize("integrating", [False, True])
@pytest.mark.parametrize("dt", [0.1, 0.35, 1.5])
def test_step_response_is_the_same_in_seconds(dt, integrating):
    mean = np.diff(np.append([0, 0], 1 - np.exp(-np.arange(1, 200) / 20)))
    model = sl.PlantModel(mean, 0.01 * mean[:, None], 3, 0.5, integrating=integrating)
    moved = model.resampled(dt)
    assert (moved.dt, moved.integrating, moved.gain) == (dt, integrating, pytest.approx(model.gain, rel=1e-6))
    steps = [np.cumsum(np.cumsum(each.mean) if integrating else each.mean) for each in (model, moved)]
    for second in (10.5, 21, 42):
        assert steps[1][round(second / dt)] == pytest.approx(steps[0][round(second / 0.5)], rel=0.02)


def test_log_five_times_slower_than_the_loop_improves_it():
    plant, baseline = sampled(2, [30, 6], 4), sl.Controller.pid(0.2, 0.005, dt=0.5)
    result = sl.tune(slow_model(plant, 5).resampled(0.5), baseline)
    old, new = (figures(plant, as_pid(law)) for law in (baseline, result.controller))
    assert (harm(old, new), error_ratio(old, new) < 0.5) == ("", True)


def test_log_that_limits_the_gains_is_called_too_slow():
    result = sl.tune(slow_model(sampled(2, [10]), 10).resampled(0.5), sl.Controller.pid(0.5, 0.03, dt=0.5))
    assert any("too slow" in warning for warning in result.warnings)


def test_slow_log_of_a_quick_loop_keeps_the_plants_delay():
    plant, errors = sampled(2, [40, 8], 6), []
    log = running(sl.Controller.pid(0.6, 0.015, dt=DT), plant, np.repeat([0, 1, -0.5, 0.7], [103, 601, 602, 600]), 1e-3)
    for first in range(5):
        rows = slice(first, None, 5)
        model = sl.identify(sl.Log(log.u[rows], log.y[rows], 5 * DT, setpoint=log.setpoint[rows])).resampled(DT)
        response = model.mean @ np.exp(-0.02j * np.arange(len(model.mean)))
        errors.append(np.angle(response / plant.response(np.array([0.02]))[0]) / 0.02)
    assert abs(np.mean(errors)) < 0.7  # samples of the loop; holding each row's input would leave 2
