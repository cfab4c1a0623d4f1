import json

import numpy as np
import pytest

import safectl_lite as sl
from bench.judge import costs_on
from tests.support import public_logs


@pytest.mark.parametrize(
    ("name", "rows", "dt", "first_y"),
    [
        ("dryer.txt", 1000, 0.08, 4.766),
        ("dcmotor_prbs.csv", 4093, 0.02, 180),
        ("tclab_step.csv", 801, 1, 20.9),
        ("exchanger_dat.mat", 4000, 1, 98.628),
        ("gas-furnace.csv", 296, 9, 53.8),
        ("flow_semicolon.csv", 782, 0.0265, 51.704),
        ("hvac_historian.csv", 5000, 10, 37.62),
        ("pyvrft_pilot_plant.csv", 8085, 1, 21.204),
        ("thermal_closed_loop.csv", 251, 0.8, 40),
        ("ball-and-beam.csv", 1000, 0.1, -0.0049),
    ],
)
def test_reads(name, rows, dt, first_y):
    log = public_logs.read(name)
    assert (len(log), log.dt, log.y[0]) == (rows, dt, pytest.approx(first_y, abs=1e-3))


@pytest.mark.parametrize("name", public_logs.ROUGH)
def test_gain_is_found_and_the_loop_improves_on_the_rough_model(name):
    log, (gain, lag, *_) = public_logs.read(name), public_logs.ROUGH[name]
    result = sl.tune(log, sl.Controller.pid(0.3 / gain, 0.3 / gain / lag, dt=log.dt))
    assert result.model.gain == pytest.approx(gain, rel=0.15)
    assert result.verdict == "improved"
    plant = public_logs.rough_plant(name, log.dt)
    old, new = (costs_on(plant, law, result.reference) for law in (result.baseline, result.controller))
    assert np.all(new < old)


@pytest.mark.parametrize("method", [[], ["--method", "scenario", "--estimator", "least-squares"]])
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("dryer.txt", "--input 1 --output 2 --dt 0.08 --kp 0.32 --ki 1.13"),
        ("dcmotor_prbs.csv", "--kp 0.00018 --ki 0.0004"),
    ],
)
def test_command_beats_the_baseline(command, name, flags, method):
    document = json.loads(command("tune", public_logs.path_of(name), *flags.split(), *method, "--json")[1])
    old, new, reference = (
        sl.TransferFunction(document[key]["num"], document[key]["den"])
        for key in ("baseline", "controller", "reference")
    )
    plant = public_logs.rough_plant(name, document["controller"]["dt"])
    assert costs_on(plant, new, reference)[0] < costs_on(plant, old, reference)[0]


def test_derivative_gain_does_not_turn_negative_for_little_gain():
    result = sl.tune(public_logs.read("tclab_step.csv"), sl.Controller.pid(0.43, 0.003, 2, dt=1))
    assert (result.verdict, result.controller.rho[2] >= 0) == ("improved", True)


def test_historian_log_gives_a_model_and_a_drift_warning():
    model = sl.identify(public_logs.read("hvac_historian.csv"))
    assert model.gain == pytest.approx(0.25, rel=0.4)
    assert any("drifts" in warning for warning in model.warnings)


@pytest.mark.parametrize(
    ("name", "cause"), [("ball-and-beam.csv", "does not settle"), ("thermal_closed_loop.csv", "under feedback")]
)
def test_unfit_logs_are_named_and_get_no_gains(name, cause):
    log = public_logs.read(name)
    result = sl.tune(log, sl.Controller.pid(0.2, 0.01, dt=log.dt))
    assert result.verdict == "keep-baseline"
    assert any(cause in warning for warning in result.warnings)
