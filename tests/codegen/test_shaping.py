"""The exported C against the simulator, sample for sample, with and without a feedforward and a schedule."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.laws.running import Firmware
from safectl_lite.lti.shaping import Feedforward, Schedule
from safectl_lite.simulation.simulator import Episode, Simulator
from tests.support.c_code import compiled

DT, LIMITS = 0.1, (-20.0, 60.0)
MOTOR = Feedforward(ks=4, kv=0.4, ka=0.7, kg=2, shaping_time=0.3, response_time=0.25)
PID = sl.Controller.pid(1.3, 0.9, 0.2, dt=DT, tf=0.15, b=0.7, c=0.2)
LAWS = {
    "PID": PID,
    "PD": sl.Controller.pid(1.3, None, 0.2, dt=DT, b=0.6),
    "FIR": sl.Controller.fir([1.1, -0.7, -0.3], integrator=True, dt=DT),
    "shaped": PID.shaped(MOTOR),
    "as typed": PID.shaped(Feedforward(ks=4, kv=0.4, ka=0.01)),
    "of a slope": PID.shaped(replace(MOTOR, of_slope=True, ka=0.001, ks=0)),
    "curved": PID.shaped(Feedforward(ka=0.7, shaping_time=0.5, levels=(-30, 0, 40, 70), outputs=(-10, 0, 30, 36))),
    "on the output": PID.shaped(None, Schedule("output", (-5, 10, 40), (3, 1.6, 1))),
    "on the measurement": PID.shaped(MOTOR, Schedule("measurement", (0, 50), (1, 2.5))),
}
INTEGER = {"sensor_range": (-100, 150), "sensor_counts": 50_000, "actuator_counts": 4000}


def simulated(controller):
    """Setpoints, measurements and outputs of a loop that meets both limits."""
    simulator = Simulator(sl.PlantModel.from_lags(2.0, [1.5], delay=0.2, dt=DT))
    setpoint = np.repeat([70.0, -25.0, 12.0], 60)
    episode = Episode("", "setpoint", setpoint, 5.0, 10.0)
    run = simulator.run(controller, Firmware(low=LIMITS[0], high=LIMITS[1]), episode, simulator.mean, traces=True)
    return setpoint, run.y[0], run.u[0]


@pytest.mark.parametrize("name", LAWS)
def test_double_c_is_the_simulated_law(tmp_path, name):
    setpoint, y, u = simulated(LAWS[name])
    code = compiled(tmp_path, LAWS[name], "double", limits=LIMITS)
    code.init(5, 10, 10)
    assert [code.step(*pair) for pair in zip(setpoint, y, strict=True)] == pytest.approx(u, abs=1e-8)
    assert u.max() == pytest.approx(LIMITS[1], abs=4) or u.min() == pytest.approx(LIMITS[0])


@pytest.mark.parametrize("name", [name for name in LAWS if name != "FIR"])
def test_integer_c_follows_it_within_a_few_counts(tmp_path, name):
    setpoint, y, u = simulated(LAWS[name])
    code = compiled(tmp_path, LAWS[name], "integer", limits=LIMITS, **INTEGER)
    code.init(1250, 22_000, 22_000)
    counts = [code.step(round(200 * (r + 100)), round(200 * (now + 100))) for r, now in zip(setpoint, y, strict=True)]
    assert counts == pytest.approx(50 * (u + 20), abs=6)


@pytest.mark.parametrize("name", ["shaped", "on the output", "on the measurement"])
def test_select_drops_and_restores_the_shaping_without_a_bump(tmp_path, name):
    baseline = sl.Controller(PID.rho / 3, PID.basis)
    code = compiled(tmp_path, LAWS[name], limits=LIMITS, baseline=baseline, safe_output=0, bad_samples=2)
    code.init(17, 30, 28)
    outputs = [code.step(30, 28)]
    for gains in (1, 0):
        code.select(gains)
        outputs.append(code.step(30, 28))
    assert outputs == pytest.approx([17] * 3, abs=1e-3)
    assert [code.step(30, np.nan) for _ in range(2)] == pytest.approx([17, 0], abs=1e-3)
    assert code.step(30, 28) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("real", ["double", "integer"])
def test_elapsed_time_gives_the_law_at_that_sample_time(tmp_path, real):
    options = {"limits": LIMITS} | (INTEGER if real == "integer" else {})
    slower = sl.Controller.pid(*PID.rho, dt=1.5 * DT, tf=0.15, b=0.7, c=0.2)
    own, other = (compiled(tmp_path / str(law.dt), law, real, **options) for law in (PID, slower))
    step, elapsed = own.library.loop_step_elapsed, ctypes.c_uint32(150_000) if real == "integer" else own.real(0.15)
    step.restype, scale = own.real, 200 if real == "integer" else 1
    for code in (own, other):
        code.init(20 * scale // 4, 10 * scale, 10 * scale)
    for y in (10 * scale + np.random.default_rng(0).integers(-scale, scale + 1, 50)).tolist():
        expected = other.step(11 * scale, y)
        assert step(own.state, own.real(11 * scale), own.real(y), elapsed) == pytest.approx(
            expected, abs=1 if scale > 1 else 1e-9
        )
