"""Ways in which firmware has gone wrong in the field, each run in the compiled C."""

import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.laws.blocks import BlockInUse
from tests.support.c_code import compiled

PI = sl.Controller.pid(0.5, 0.2, dt=0.1)
COUNTS = {"limits": (0, 1000), "sensor_range": (0, 1000), "sensor_counts": 1000, "actuator_counts": 1000}


def exported(folder, law, real, **options):
    return compiled(folder, law, real, **(COUNTS if real == "integer" else {"limits": (0, 1000)}) | options)


@pytest.mark.parametrize(
    ("real", "plausible", "bad", "good"),
    [
        ("integer", None, 0, 1),
        ("integer", None, 1000, 999),
        ("integer", (100, 800), 99, 100),
        ("integer", (100, 800), 801, 800),
        ("float", (100, 800), 801, 800),
    ],
)
def test_implausible_readings_fire_the_fail_safe(tmp_path, real, plausible, bad, good):
    code = exported(tmp_path, PI, real, plausible=plausible, safe_output=7, bad_samples=2)
    for reading, failed in ((good, 0), (bad, 1)):
        code.init(400, 500, 500)
        outputs = [code.step(500, reading) for _ in range(2)]
        assert (code.call("failed"), outputs == [400, 7]) == (failed, bool(failed))


@pytest.mark.parametrize("real", ["float", "integer"])
@pytest.mark.parametrize("kd", [None, 0.3])
@pytest.mark.parametrize("takeover", ["init", "select", "track"])
def test_a_law_with_no_integrator_sheds_what_a_takeover_left(tmp_path, real, kd, takeover):
    new, old = (sl.Controller.pid(kp, None, kd, dt=0.1) for kp in (2.0, 1.0))
    code = exported(tmp_path, new, real, baseline=old)
    code.init(100, 500, 400 if takeover == "init" else 500)
    last = [code.step(500, 400) for _ in range(1 if takeover == "init" else 40)][-1]
    if takeover == "select":
        code.select(1)
    elif takeover == "track":
        code.call("track", last := 900)
    outputs = [code.step(500, 400) for _ in range(400)]
    assert outputs[0] == pytest.approx(last, abs=7)
    assert outputs[-1] == pytest.approx(100 + 100 * (1 if takeover == "select" else 2), abs=1)


@pytest.mark.parametrize("real", ["float", "integer"])
@pytest.mark.parametrize("pulse", [900, -900])
def test_a_saturating_feedforward_pulse_leaves_the_integral(tmp_path, real, pulse):
    code = exported(tmp_path, PI, real)
    code.init(600, 500, 500)
    code.call("set_feedforward", pulse)
    assert {code.step(500, 500) for _ in range(5)} == {1000 * (pulse > 0)}
    code.call("set_feedforward", 0)
    assert code.step(500, 500) == 600


def test_integer_pid_takes_a_16_bit_actuator(tmp_path):
    law = sl.Controller.pid(2.5, 0.03, 25, dt=0.2, tf=0.5)
    ranges = {"limits": (0, 100), "sensor_range": (0, 400), "sensor_counts": 4000, "actuator_counts": 65535}
    counts, exact = (
        compiled(tmp_path / "i", law, "integer", **ranges),
        compiled(tmp_path / "d", law, "double", limits=(0, 100)),
    )
    counts.init(26214, 1200, 1200)
    exact.init(40, 120, 120)
    for y in (1200 + np.cumsum(np.random.default_rng(0).integers(-2, 3, 300))).tolist():
        assert counts.step(1210, y) == pytest.approx(655.35 * exact.step(121, y / 10), abs=2)


def test_advice_holds_only_numbers_that_the_block_can_take():
    slow = sl.Controller.pid(2, 0.01, 30, dt=40, tf=0, c=0)
    advice = BlockInUse.of({"block": "arduino"}).advice(slow)
    assert ("SetSampleTime(20000), type Ki 0.02 and Kd 15" in advice, "40000" in advice) == (True, False)
    halved = sl.Controller.pid(0.5, 0.1, dt=0.1)
    assert "multiply both by 2." in BlockInUse.of({"block": "esp-idf"}).advice(halved, PI)
    assert "sample_time=None" in BlockInUse.of({"block": "simple-pid"}).advice(sl.Controller.pid(1, 1, dt=0.002))
