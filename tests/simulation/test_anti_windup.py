"""Each block in the replay, against its published law written out again, on signals that meet both limits."""

import numpy as np
import pytest
import simple_pid

import safectl_lite as sl
from bench.true_loop import TruePlant, block_law
from safectl_lite.laws.blocks import BlockInUse
from safectl_lite.laws.running import Firmware
from safectl_lite.simulation.simulator import Episode, Simulator

DT, HIGH, REST_U, REST_Y = 0.3, 100.0, 30.0, 50.0
KP, KI, KD = 6.0, 1.7, 2.2
SETPOINT = np.repeat([75.0, 44, 20, 58], 60)
Y = REST_Y + 9 * np.sin(np.arange(240) / 17) ** 3


def clip(value, low=0.0, high=HIGH):
    return min(max(value, low), high)


def published(step, on_error=False, smoothing=0.0):
    """`step` takes the integral, its increment and the other terms, and gives the output and the next integral."""
    integral, last, slope = REST_U, (on_error - 1) * REST_Y, 0.0
    for r, y in zip(SETPOINT, Y, strict=True):
        slope, last = smoothing * slope + (1 - smoothing) * (on_error * r - y - last) / DT, on_error * r - y
        output, integral = step(integral, KI * DT * (r - y), KP * (r - y) + KD * slope)
        yield output


def clamped(low):
    def step(integral, increment, rest):
        integral = clip(integral + increment, low)
        return clip(rest + integral), integral

    return step


def free(integral, increment, rest):
    return clip(rest + integral + increment), integral + increment


def clamped_copy(integral, increment, rest):
    return clip(rest + clip(integral + increment)), integral + increment


def marlin():
    integral, derivative, last = REST_U, 0.0, REST_Y
    for r, y in zip(SETPOINT, Y, strict=True):
        integral, derivative = clip(integral + KI * DT * (r - y)), 0.95 * derivative + 0.05 * KD * (last - y) / DT
        output, last = clip(KP * (r - y) + integral + derivative), y
        if abs(r - y) > 10:
            output, integral, derivative = HIGH * (r > y), 0.0, 0.0
        yield output


def real_simple_pid(on_measurement):
    pid = simple_pid.PID(KP, KI, KD, REST_Y, None, (0, HIGH), starting_output=REST_U)
    pid.proportional_on_measurement = on_measurement
    pid(REST_Y, dt=DT)
    for pid.setpoint, y in zip(SETPOINT, Y, strict=True):
        yield pid(y, dt=DT)


def replayed(model, name, episode, **law):
    options = {"block": name} | ({"full_output": HIGH} if name in ("esphome", "klipper", "marlin") else {})
    firmware = BlockInUse.of(options).firmware(Firmware(low=0.0, high=HIGH, rate_limit=law.pop("rate", np.inf)))
    simulator, controller = Simulator(model), sl.Controller.pid(KP, KI, KD, dt=DT, **({"tf": 0, "c": 0} | law))
    return simulator.run(controller, firmware, episode, simulator.mean, traces=True)


@pytest.mark.parametrize(
    ("name", "law", "expected"),
    [
        ("simple-pid", {}, real_simple_pid(False)),
        ("simple-pid", {"b": 0}, real_simple_pid(True)),
        ("esphome", {}, published(clamped(-HIGH))),
        ("marlin", {"tf": 19 * DT}, marlin()),
        ("wpilib", {"c": 1}, published(clamped(0), on_error=True)),
        ("esp-idf", {"c": 1}, published(clamped(0), on_error=True)),
        ("ros2-jazzy", {"c": 1}, published(free, on_error=True)),
        ("ros2-humble", {"c": 1}, published(clamped_copy, on_error=True)),
    ],
)
def test_output_is_the_blocks_own(name, law, expected):
    deaf = sl.PlantModel([0.0, 0.0], [[0.0], [0.0]], 0.0, DT)
    u = replayed(deaf, name, Episode("", "setpoint", SETPOINT, REST_U, REST_Y, disturbance=Y - REST_Y), **law).u[0]
    assert u == pytest.approx(list(expected), abs=1e-9)
    assert (u.min(), u.max()) == (0, HIGH)


@pytest.mark.parametrize(
    ("name", "law"), [("arduino", {}), ("arduino", {"b": 0}), ("arduino", {"rate": 15.0}), ("klipper", {"tf": 0.7})]
)
def test_closed_loop_is_that_of_the_studies_simulator(name, law):
    plant = TruePlant(DT, 1.0, 6.0, 0.5, 1, ambient=REST_Y - REST_U, rate=law.get("rate", np.inf))
    y, u = plant.run(block_law(name, plant, (KP, KI, KD), law.get("b", 1.0)), REST_Y, SETPOINT)
    model = sl.PlantModel(np.diff(plant.local(REST_Y).step(250), prepend=0), np.zeros((250, 1)), 0, DT)
    run = replayed(model, name, Episode("", "setpoint", SETPOINT, REST_U, REST_Y, may_swing=True), **law)
    assert run.y[0] == pytest.approx(y, abs=1e-6)
    assert run.iae[0] == pytest.approx(DT * np.abs(SETPOINT - y).sum())
    assert u.min() < 0.1
