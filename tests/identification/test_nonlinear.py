"""Simulated plants with curves, friction and sticky valves, and the public logs that have them."""

import json
import re

import numpy as np
import pytest

import safectl_lite as sl
from bench import diagnosis
from bench.engineer import baseline_of
from bench.plants import any_plant
from bench.running_loop import closed_loop_log
from bench.true_loop import TruePlant
from safectl_lite.model.levels import levels_of
from tests.support import public_logs
from tests.support.loops import assert_truly_improved, in_manual

VALVE = TruePlant(1.0, 1.0, 20, 4, 4, curve=lambda u: 100 * 30 ** (u / 100 - 1))
HEAT_COOL = TruePlant(2.0, 0.6, 60, 8, 3, low=-100, curve=lambda u: np.where(u > 0, u, u / 3))
DEAD_ZONE = TruePlant(0.01, 1.2, 0.15, 0.01, 2, low=-100, curve=lambda u: np.sign(u) * np.maximum(abs(u) - 37.5, 0))


def staircase(plant, levels):
    return in_manual(plant, np.repeat(levels, plant.samples).astype(float), 0.05)


@pytest.fixture(scope="module")
def valve():
    return sl.identify(staircase(VALVE, [30, 40, 50, 60, 70, 80, 65, 45, 30]))


def test_valve_gets_its_gain_at_each_level_and_one_set_serves_all(valve):
    for level in levels_of(valve, 5)[1:-1]:
        assert valve.gain * level.slope == pytest.approx(VALVE.local(level.output).gain, rel=0.06)
    result = sl.tune(valve, kp=0.3, ki=0.015, limits=(0, 100))
    assert_truly_improved(result, VALVE, [(48, 10), (10, 48)])
    assert re.search(r"inputs from 30 to 80.*--schedule could give", str(result), re.DOTALL)


def test_schedule_is_stored_whole_and_a_block_that_cannot_take_it_is_told(valve, tmp_path):
    sl.tune(valve, kp=0.3, ki=0.015, schedule=True, feedforward=True).save(tmp_path / "result.json")
    stored = sl.load_result(tmp_path / "result.json")
    assert (stored.verdict, stored.controller.feedforward is not None) == ("improved", True)
    assert stored.controller.schedule.factors[0] == pytest.approx(30**0.5, rel=0.2)
    assert stored.model.nonlinearity.curves().table == pytest.approx(valve.nonlinearity.curves().table)
    in_block = sl.tune(valve, kp=0.3, ki=0.015, schedule=True, block="arduino", limits=(0, 100))
    assert (in_block.controller.schedule, "cannot take a schedule" in in_block.warnings[0]) == (None, True)


def test_heating_and_cooling_get_their_own_gains():
    model = sl.identify(staircase(HEAT_COOL, [-20, -50, -10, 15, -30, 25, -40, -5]))
    assert [model.gain * level.slope for level in levels_of(model, 5)] == pytest.approx([0.2, 0.6], rel=0.05)
    assert_truly_improved(sl.tune(model, kp=1.2, ki=0.02, limits=(-100, 100)), HEAT_COOL, [(12, -8), (-8, 12)])


def test_dead_zone_is_named_and_the_slope_beyond_it_is_tuned_on():
    result = sl.tune(staircase(DEAD_ZONE, [0, 60, 100, 30, -70, -100, -20, 80, -50, 0]), kp=0.4, ki=2)
    assert float(re.search(r"dead\s+zone\s+of\s+\+-([\d.]+)", str(result))[1]) == pytest.approx(37.5, rel=0.03)
    assert (result.verdict, result.model.gain) == ("improved", pytest.approx(1.2, rel=0.03))


def test_block_with_no_shaping_gets_as_much_feedforward_as_holds():
    motor = TruePlant(0.02, 50, 0.06, 0.03, 3, low=-12, high=12, friction=0.7)
    log = staircase(motor, [0, 3, 7, 1.5, -4, -8, -2, 5, 0.4, -6, 2, 0])
    result = sl.tune(log, kp=0.002, ki=0.025, block="wpilib", limits=(-12, 12), feedforward=True)
    terms = result.controller.feedforward
    assert (result.verdict, terms.shaping_time, terms.ks) == ("improved", 0, pytest.approx(0.7, rel=0.1))
    assert any(f"kV is {50 * terms.kv:.0%} of it" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", diagnosis.CYCLES)
def test_only_a_sticky_valve_is_called_sticky(kind):
    log, band = diagnosis.cycling_log(kind, np.random.default_rng(6))
    result = sl.tune(log)
    assert (result.cause == "sticky-valve") == ("sticky" in kind)
    if "sticky" in kind:
        assert float(re.search(r"about ([\d.]+) away", result.reason)[1]) == pytest.approx(band, rel=0.2)


@pytest.mark.parametrize("seed", [332, 512])
def test_evenly_spaced_setpoint_steps_are_no_sticky_cycle(seed):
    rng = np.random.default_rng(seed)
    plant = any_plant("lag-dominant", rng)
    pid = baseline_of("slow", plant, rng.choice([2, 3]), rng, rng.integers(2))
    assert sl.identify(closed_loop_log(plant, pid, False, rng)).trusted


def test_sysid_constants_agree_with_a_regression():
    path = public_logs.path_of("sysid_motor.json")
    document = json.loads(path.read_text())
    _, volts, _, speed = np.vstack([document["slow-forward"], document["slow-backward"]]).T
    speed, moving = speed * document["unitsPerRotation"], np.abs(speed) > 1
    ks, kv = np.linalg.lstsq(np.column_stack([np.sign(speed), speed])[moving], volts[moving])[0]
    terms = {term.name: term for term in sl.identify(sl.read_log(path, loop="velocity")).terms}
    assert (terms["kS"].value, terms["kV"].value) == (pytest.approx(ks, rel=0.12), pytest.approx(kv, rel=0.03))
    assert (terms["kV"].unit, terms["kA"].low < terms["kA"].value < terms["kA"].high) == ("V/(radian/s)", True)


@pytest.mark.parametrize(("name", "options"), [("motoshield_aprbs.mat", {"dt": 0.02}), ("exchanger_dat.mat", None)])
def test_public_logs_get_their_curve(name, options):
    model = sl.identify(sl.read_log(public_logs.path_of(name), **(options or public_logs.OPTIONS[name])))
    slopes = [level.slope for level in levels_of(model, 5)]
    assert (model.trusted, max(slopes) / min(slopes) > 2) == (True, True)
