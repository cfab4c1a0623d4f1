import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import safectl_lite as sl
from safectl_lite.codegen.rendering import Literals
from tests.support.c_code import STRICT, compiled, run
from tests.support.plants import DT, lag

PID, OLD = sl.Controller.pid(0.6, 0.09, 0.25, dt=DT, tf=0.8), sl.Controller.pid(0.2, 0.02, 0.1, dt=DT, tf=0.8)
OWN = [([1, 0.5], [1, -1.6, 0.6]), ([0, 0, 1], [1, -0.3, 0.5]), ([2], [1]), ([1, 1], [1, -0.3, 0.5])]
CONTROLLERS = {
    "P": sl.Controller.pid(-1.7, dt=DT),
    "PID": PID,
    "weighted PID": sl.Controller.pid(0.6, 0.09, 0.25, dt=DT, b=0.4, c=0),
    "FIR": sl.Controller.fir([0.3, -0.1, 0.2]),
    "FIR with integrator": sl.Controller.fir([0.2, -0.27, 0.29, -0.24, 0.16, 0.0084], integrator=True),
    "own": sl.Controller([0.1, -0.7, 0.3, 1.1], [sl.TransferFunction(*pair) for pair in OWN]),
    "double integrator": sl.Controller([0.001], [sl.TransferFunction([1], [1, -2, 1])]),
}


@pytest.mark.parametrize(("real", "tolerance"), [("float", 2e-5), ("double", 1e-12)])
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_agrees_with_lfilter_starts_without_a_bump_and_compiles_as_cpp(tmp_path, kind, real, tolerance):
    controller, errors = CONTROLLERS[kind], np.random.default_rng(0).standard_normal(100)
    loop, expected = (
        compiled(tmp_path, controller, real, limits=(-1e6, 1e6)),
        lfilter(controller.num, controller.den, errors),
    )
    assert [loop.step(0, -error) for error in errors] == pytest.approx(expected, abs=tolerance * np.abs(expected).max())
    loop.init(42, 7, 5)
    assert loop.step(7, 5) == pytest.approx(42, rel=tolerance)
    for compiler in ("g++ -x c++", "clang -std=c99"):
        run(*compiler.split(), *STRICT, "-fsyntax-only", tmp_path / "loop.c")


def closed_loop(loop, setpoints, before_step=lambda t: None):
    plant, u, y = lag(), [0.0] * 4, [0.0]
    for t, setpoint in enumerate(setpoints):
        before_step(t)
        y.append(-plant.den[1] * y[-1] + plant.num[-1] * u[-4])
        u.append(loop.step(setpoint, y[-1]))
    return np.array(u[4:]), np.array(y[1:])


def test_closed_loop_matches_python(tmp_path):
    forward = np.convolve(lag().num, PID.num)
    expected = lfilter(
        forward, np.polynomial.polynomial.polyadd(np.convolve(lag().den, PID.den), forward), np.ones(200)
    )
    assert closed_loop(compiled(tmp_path, PID, "double"), np.ones(200))[1] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_limits_hold_and_nothing_winds_up(tmp_path, sign):
    u, y = closed_loop(compiled(tmp_path, PID, limits=(-0.1, 0.1)), sign * np.repeat([0.6, 0.1], [2000, 100]))
    assert np.abs(u).max() <= 0.1
    assert sign * u[1999] == pytest.approx(0.1)
    assert sign * u[2000] < 0.05
    assert sign * y[-1] == pytest.approx(0.1, abs=0.01)


def test_double_integrator_does_not_wind_up(tmp_path):
    loop = compiled(tmp_path, CONTROLLERS["double integrator"], limits=(None, 1))
    outputs = [loop.step(error, 0) for error in np.repeat([1, -1], [3000, 200])]
    assert outputs[2999] == 1
    assert outputs[-1] < 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38])
def test_bad_input_holds_the_output_and_leaves_no_trace(tmp_path, bad):
    loop = compiled(tmp_path, PID, limits=(-5, 5))
    last, state = [loop.step(1, 0.1 * k) for k in range(5)][-1], loop.state.raw
    assert [loop.step(bad, 0), loop.step(0, bad)] == [last, last]
    assert loop.state.raw == state
    loop.init(bad, bad, 0)
    assert abs(loop.step(1, 0)) <= 5


def test_tiny_integral_gain_still_integrates_in_float(tmp_path):
    loop = compiled(tmp_path, sl.Controller.pid(2, 1e-3, dt=1e-3))
    loop.init(100, 1, 0)
    assert [loop.step(1, 0) for _ in range(50_000)][-1] - 100 == pytest.approx(0.05, rel=1e-3)


def test_switch_is_bumpless_both_ways_and_changes_the_law(tmp_path):
    loop = compiled(tmp_path, PID, "double", baseline=OLD)
    loop.init(3, 2, 0)
    last = loop.step(2, 0)
    for gains, law in ((1, OLD), (0, PID)):
        loop.select(gains)
        assert loop.step(2, 0) == pytest.approx(last)
        loop.select(gains)
        assert (last := loop.step(2, 0)) == pytest.approx(3 + 2 * DT * (OLD.rho[1] + (law is PID) * PID.rho[1]))


def test_users_text_cannot_leave_a_comment(tmp_path, result):
    hostile = "é */ int x; /* ??/\n#error no \\"
    model = sl.PlantModel([1], [[1]], 1)
    model.origin = replace(result.model.origin, input_name=hostile, output_name="*\\\n/" + "*/" * 80)
    loop = compiled(tmp_path, replace(result, model=model, reason=hostile))
    assert loop.step(1, 0) == pytest.approx(result.controller.num[0])
    assert "Verdict: improved" in (tmp_path / "loop.h").read_text("ascii")


def test_every_macro_and_symbol_is_prefixed(tmp_path):
    files = sl.export_controller(PID, tmp_path, name="Oven2", limits=(0, 1), baseline=OLD)
    run("gcc", "-c", tmp_path / "Oven2.c", "-o", tmp_path / "out.o")
    symbols = [line.split()[-1] for line in run("nm", tmp_path / "out.o").splitlines()]
    macros = [macro for file in files for macro in re.findall(r"#define (\w+)", file.read_text())]
    assert {name[:6].upper() for name in symbols + macros} == {"OVEN2_"}


def test_output_is_the_kept_reference(tmp_path):
    for file in sl.export_controller(PID, tmp_path, name="example", limits=(0, 100), baseline=OLD):
        assert file.read_text() == (Path(__file__).parents[1] / "data" / file.name).read_text()


@pytest.mark.parametrize("real", ["float", "double"])
def test_literals_round_trip(real):
    literal, rng = Literals(real), np.random.default_rng(0)
    for value in [0, 1, 1e22, *rng.normal(size=300) * 10.0 ** rng.integers(-30, 30, 300)]:
        assert re.fullmatch(r"-?\d+(\.\d+|(\.\d+)?e[-+]\d+)f?", literal(value))
        assert literal.kind(literal(value).rstrip("f")) == literal.kind(value)


@pytest.mark.parametrize(
    ("controller", "options", "cause"),
    [
        *((PID, {"name": name}, "cannot prefix") for name in ("", "2x", "a b", "../a", "a\n", "_a", "a__b", "é", None)),
        (PID, {"name": "float"}, "reserved"),
        (PID, {"name": "Math"}, "reserved"),
        *((PID, {"name": name}, "reserved by Windows") for name in ("aux", "COM1")),
        (PID, {"limits": (1e8, 1e8 + 1)}, "round to the same"),
        (PID, {"bad_samples": 3}, "give safe_output too"),
        (PID, {"real": "integer"}, "sensor.range"),
        (PID, {"sensor_counts": 255}, "for integer C"),
        (PID, {"real": "half"}, "must be one of"),
        (PID, {"limits": (1, 1)}, "must be below"),
        (PID, {"limits": (0, np.nan)}, "finite"),
        (PID, {"limits": 5}, "lowest, highest"),
        (PID, {"baseline": CONTROLLERS["P"]}, "same basis"),
        (sl.Controller.pid(1e45, dt=1), {}, "Export as double"),
        (sl.Controller.pid(1, 1e-45, dt=1), {}, "Export as double"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, controller, options, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        sl.export_controller(controller, tmp_path, **{"name": "loop", **options})
    assert not list(tmp_path.iterdir())
