"""The compiled controller in a closed loop, in the ways that the field treats it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import safectl_lite as sl
from bench.engineer import as_pid, figures
from tests.support.c_code import SANITIZE, STRICT, CController, compiled, require, run
from tests.support.plants import lag

OVEN, SLOW = sl.Controller.pid(1.25, 0.0145, dt=2), sl.Controller.pid(0.4, 0.004, dt=2)
COUNTS = {"sensor_range": (0, 409.5), "sensor_counts": 4095, "actuator_counts": 1000, "limits": (0, 100)}


def oven(loop, setpoints, actuator=lambda k, wanted, last: wanted, track=False, sensor=lambda k, y: y):
    """At rest at 120 with 40% of heat."""
    u, y, inner = [40.0] * 5, [120.0], 0.0
    for k, setpoint in enumerate(setpoints):
        u.append(actuator(k, loop.step(setpoint, sensor(k, y[-1])), u[-1]))
        if track:
            loop.call("track", u[-1])
        inner += (1.6 * (u[k] - 40) - inner) * (1 - np.exp(-2 / 70))
        y.append(y[-1] + (120 + inner - y[-1]) * (1 - np.exp(-2 / 15)))
    return np.array(u[5:]), np.array(y[:-1])


@pytest.mark.parametrize("through_select", [False, True])
@pytest.mark.parametrize(("false_reading", "side"), [(1000, 1), (-1000, -1)])
def test_output_leaves_its_limit_soon_after_the_error_turns(tmp_path, false_reading, side, through_select):
    loop = compiled(tmp_path, OVEN, limits=(0, 100), baseline=SLOW)
    loop.init(50, 125, 120 if through_select else false_reading)
    if through_select:
        loop.select(1)
        loop.step(125, false_reading)
        loop.select(0)
    u, y = oven(loop, np.full(400, 120 + 5 * side))
    past = side * (y - 120) > 5
    assert past.any()
    assert np.count_nonzero(past & (u == 50 + 50 * side)) <= 2


def test_track_stops_windup_behind_a_rate_limit(tmp_path):
    loop, peaks = compiled(tmp_path, OVEN, limits=(0, 100)), {}
    for track in (False, True):
        loop.init(40, 120, 120)
        y = oven(loop, np.full(900, 170), lambda k, wanted, last: last + np.clip(wanted - last, -0.2, 0.2), track)[1]
        peaks[track] = y.max() - 170
    assert peaks[False] > 10 > 5 > peaks[True]
    assert y[-1] == pytest.approx(170, abs=0.2)


def test_return_from_manual_is_bumpless_and_keeps_a_rollback(tmp_path):
    loop = compiled(tmp_path, OVEN, limits=(0, 100), baseline=SLOW)
    loop.init(40, 120, 120)
    loop.select(1)
    u, y = oven(loop, np.full(400, 120), lambda k, wanted, last: 60 if k < 300 else wanted, track=True)
    assert u[300] == pytest.approx(60, abs=0.6)
    assert u[302] - u[301] == pytest.approx(SLOW.rho[1] * 2 * (120 - y[302]), rel=0.02)


def test_limits_change_at_run_time_and_bound_the_feedforward_too(tmp_path):
    loop = compiled(tmp_path, OVEN, limits=(0, 100))
    loop.init(40, 120, 120)
    loop.call("set_feedforward", 7)
    assert loop.step(120, 120) == pytest.approx(47)
    assert (loop.call("set_limits", 60, 50), loop.call("set_limits", 0, 55)) == (0, 1)
    u, _ = oven(loop, np.repeat([200, 130], [600, 5]))
    assert u.max() == 55 > u[600]


def test_failed_sensor_gives_the_safe_output_and_recovers(tmp_path):
    loop = compiled(tmp_path, OVEN, limits=(0, 100), sensor_range=(-20, 400), safe_output=0, bad_samples=3)
    loop.init(40, 120, 120)
    seen = [(loop.step(120, y), loop.call("failed")) for y in (999, 120, np.nan, 999, -50, 999)]
    assert seen == [(40, 0)] * 4 + [(0, 1)] * 2
    assert oven(loop, np.full(600, 120))[1][-1] == pytest.approx(120, abs=0.1)
    assert not loop.call("failed")


def test_set_gains_takes_only_what_is_safe_on_the_true_plant(tmp_path, result):
    loop, tuned, taken = compiled(tmp_path, result), result.controller.rho, 0
    assert loop.set_gains(result.baseline.rho)
    assert loop.set_gains(tuned)
    assert not any(loop.set_gains(bad) for bad in (-tuned, 5 * tuned, tuned * np.nan, tuned + np.inf))
    for rho in tuned * np.exp(0.7 * np.random.default_rng(0).normal(size=(60, 3))):
        loop.init(3, 2, 0)
        before, state = loop.step(2, 0), loop.state.raw
        if not loop.set_gains(rho):
            assert loop.state.raw == state
            continue
        taken += 1
        assert loop.step(2, 0) == pytest.approx(before, rel=1e-5)
        assert loop.step(2, 0) - before == pytest.approx(2 * rho[1] * result.baseline.dt, rel=1e-3)
        assert figures(lag(), as_pid(sl.Controller(rho, result.controller.basis))).peak < 2.2
    assert 10 < taken < 60


def test_setpoint_weights_act_as_stated(tmp_path):
    loop = compiled(tmp_path, sl.Controller.pid(2, 0.5, 3, dt=1, tf=0, b=0.25, c=0.1), "double")
    assert [loop.step(1, 0), loop.step(1, 0)] == pytest.approx([0.5 + 0.5 + 0.3, 0.5 + 1])


@pytest.mark.parametrize(
    "controller", [OVEN, sl.Controller.pid(-3, -1e-5, -20, dt=2, tf=9, b=0.5, c=0), sl.Controller.pid(0.7, dt=2)]
)
def test_integer_version_stays_within_two_counts_of_double(tmp_path, controller):
    whole = compiled(tmp_path / "integer", controller, "integer", **COUNTS)
    exact, rng = compiled(tmp_path / "double", controller, "double", limits=(0, 100)), np.random.default_rng(0)
    setpoints = np.repeat(rng.integers(1000, 3000, 20), 1000)
    readings = setpoints + rng.integers(-9, 10, len(setpoints)) + np.repeat(rng.integers(-300, 300, 200), 100)
    whole.init(400, 2000, 2000)
    exact.init(40, 200, 200)
    pairs = [(whole.step(r, y), 10 * exact.step(r / 10, y / 10)) for r, y in zip(setpoints, readings, strict=True)]
    assert np.abs(np.diff(pairs)).max() <= 2
    assert np.ptp(pairs) > 300


def test_slow_integer_integrator_does_not_round_to_zero_and_huge_gains_are_refused(tmp_path):
    loop = compiled(tmp_path, sl.Controller.pid(1, 1e-4, dt=1), "integer", **COUNTS)
    loop.init(400, 2001, 2000)
    assert [loop.step(2001, 2000) for _ in range(50_000)][-1] == 405
    with pytest.raises(sl.SafectlError, match="integer"):
        sl.export_controller(sl.Controller.pid(1e14, 1e-9, dt=1), tmp_path, name="loop", real="integer", **COUNTS)


_RANDOM_CALLS = """
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include "loop.h"
static loop_real any(void) {
#ifdef LOOP_SENSOR_MAX
    static const loop_real odd[] = {INT32_MAX, INT32_MIN, 0, 4095, -1};
#else
    static const loop_real odd[] = {NAN, INFINITY, -3e38f, 1e29f, 1e-40f};
#endif
    return rand() % 5 ? (loop_real)(rand() % (rand() % 2 ? 4096 : 100)) : odd[rand() % 5];
}
int main(void) {
    loop_state s;
    loop_init(&s, 0, 0, 0);
    for (int k = 0; k < 500000; ++k) {
        const loop_real a = any(), b = any(), c = any();
        switch (rand() % 14) {
        case 0: loop_init(&s, a, b, c); break;
        case 1: loop_select(&s, rand() % 3); break;
        case 2: loop_track(&s, a); break;
        case 3: loop_set_limits(&s, a, b); break;
        case 4: loop_set_feedforward(&s, a); break;
#ifndef LOOP_SENSOR_MAX
        case 5: { const loop_real rho[] = {a / 100, b / 1000, c / 100}; loop_set_gains(&s, rho); break; }
#endif
        default: {
            const loop_real u = loop_step(&s, a, b); if (!(u >= LOOP_OUTPUT_MIN && u <= LOOP_OUTPUT_MAX)) return 1;
        }}
    }
    return 0;
}
"""


@pytest.mark.parametrize(("real", "compiler"), [("float", "gcc"), ("integer", "gcc"), ("integer", "clang")])
def test_random_calls_keep_the_output_within_limits_under_the_sanitizers(tmp_path, result, real, compiler):
    options = COUNTS if real == "integer" else {"limits": (0, 100), "sensor_range": (0, 4000)}
    sl.export_controller(result, tmp_path, name="loop", real=real, safe_output=0, **options)
    run(compiler, "-std=c99", *STRICT, "-fsyntax-only", tmp_path / "loop.c")
    (tmp_path / "main.c").write_text(_RANDOM_CALLS)
    run(compiler, "-O1", *SANITIZE, *tmp_path.glob("*.c"), "-o", tmp_path / "program")
    assert run("env", "ASAN_OPTIONS=detect_leaks=0", tmp_path / "program") == ""


@pytest.mark.parametrize("flags", ["-ffast-math", "-fassociative-math -fno-signed-zeros -fno-trapping-math"])
def test_unsafe_arithmetic_is_refused(tmp_path, flags):
    require(shutil.which("gcc"), "gcc")
    sl.export_controller(OVEN, tmp_path, name="loop")
    done = subprocess.run(["gcc", *flags.split(), "-fsyntax-only", tmp_path / "loop.c"], capture_output=True, text=True)
    assert "-fno-associative-math" in done.stderr


def test_behaves_as_the_first_release_did(tmp_path):
    data, old = Path(__file__).parents[1] / "data", tmp_path / "old"
    old.mkdir()
    shutil.copy(data / "header_version_1.h", old / "example.h")
    shutil.copy(data / "controller_version_1.c", old / "example.c")
    new, baseline = (sl.Controller.pid(*rho, dt=0.5, tf=0.8) for rho in ((0.6, 0.09, 0.25), (0.2, 0.02, 0.1)))
    sl.export_controller(new, tmp_path / "new", name="example", limits=(0, 100), baseline=baseline)
    outputs = []
    for loop in (CController(old, name="example"), CController(tmp_path / "new", name="example")):
        loop.init(40, 121, 120)
        for gains, setpoint in ((0, 140), (1, 100), (0, 300), (0, 20)):
            loop.select(gains)
            outputs.append([loop.step(setpoint, 120 + np.sin(k)) for k in range(300)])
    np.testing.assert_allclose(outputs[4:], outputs[:4], atol=2e-3)
