import control
import numpy as np
import pytest
from scipy import signal

import safectl_lite as sl
from safectl_lite.lti.controller import as_controller
from safectl_lite.lti.reference import usable_reference
from safectl_lite.lti.transfer import as_transfer_function

OMEGA = np.linspace(0.05, 3, 30)
DELAY = np.exp(-1j * OMEGA)


def response(system):
    return signal.freqz(system.num, system.den, worN=OMEGA)[1]


def test_pid_follows_its_law():
    controller = sl.Controller.pid(1.7, 0.6, 0.9, dt=0.2, tf=0.5)
    law = 1.7 + 0.6 * 0.2 / (1 - DELAY) + 0.9 * (1 - DELAY) / (0.7 - 0.5 * DELAY)
    assert response(controller) == pytest.approx(law)
    assert list(controller.rho) == [1.7, 0.6, 0.9]


def test_pid_terms_and_default_filter():
    assert sl.Controller.pid(2, None, 3, dt=0.01).basis.tf == pytest.approx(0.15)
    assert sl.Controller.pid(2, 1, 0.1, dt=0.3).basis.tf == 0.3
    assert list(sl.Controller.pid(2, dt=0.3).den) == [1]


def test_any_basis_sums_over_a_common_denominator():
    basis = [
        sl.TransferFunction(*pair)
        for pair in [([1], [1, -0.5]), ([0, 2], [1, -1.5, 0.5]), ([1, 1], [2, 0.6]), ([3], [1])]
    ]
    rho = np.array([0.3, -2, 1.5, 4])
    controller = sl.Controller(rho, basis)
    assert response(controller) == pytest.approx(rho @ [response(function) for function in basis])
    assert len(controller.den) == 4


@pytest.mark.parametrize("delay", [0, 0.6, 0.47])
def test_references_sample_the_continuous_step_response(delay):
    time = np.maximum(0.2 * np.arange(60) - delay, 0)
    first, second = sl.first_order(1.3, delay=delay, dt=0.2), sl.second_order(2, 0.6, delay=delay, dt=0.2)
    assert signal.lfilter(first.num, first.den, np.ones(60)) == pytest.approx(1 - np.exp(-time / 1.3))
    expected = 1 - np.exp(-1.2 * time) * (np.cos(1.6 * time) + 0.75 * np.sin(1.6 * time))
    assert signal.lfilter(second.num, second.den, np.ones(60)) == pytest.approx(expected)


def test_rounded_reference_is_rescaled_and_a_wrong_one_refused():
    reference, notes = usable_reference(sl.TransferFunction([0, 0.09516], [1, -0.9048]), integrates=True)
    assert reference.num.sum() == pytest.approx(reference.den.sum(), abs=1e-15)
    assert "rescaled" in notes[0]
    with pytest.raises(sl.SafectlError, match="static gain is 0.9"):
        usable_reference(sl.TransferFunction([0, 0.09], [1, -0.9]), integrates=True)


@pytest.mark.parametrize(
    "foreign",
    [
        control.tf([2, 1], [1, -0.5, 0.06, 0], 0.1),
        control.ss(control.tf([2, 1], [1, -0.5, 0.06, 0], 0.1)),
        signal.dlti([2, 1], [1, -0.5, 0.06, 0], dt=0.1),
        signal.dlti([-0.5], [0.2, 0.3, 0], 2, dt=0.1),
    ],
)
def test_foreign_systems_keep_their_delay_both_ways(foreign):
    ours = as_transfer_function(foreign, "system")
    assert response(ours) == pytest.approx(response(sl.TransferFunction([0, 0, 2, 1], [1, -0.5, 0.06])))
    assert ours.to_control()(1 / DELAY) == pytest.approx(response(ours))
    assert signal.dfreqresp(ours.to_scipy(), OMEGA)[1] == pytest.approx(response(ours))
    assert ours.dt == ours.to_scipy().dt == ours.to_control().dt == 0.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sl.TransferFunction([1], [0, 1]), "not causal"),
        (lambda: sl.TransferFunction([np.nan], [1]), "finite"),
        (lambda: sl.Controller.pid(1, dt=0), "above zero"),
        (lambda: sl.Controller([1, 2], [sl.TransferFunction([1], [1])]), "2 gains for 1"),
        (lambda: sl.Controller.fir(np.ones(65)), "limit"),
        (lambda: sl.first_order(1, delay=1e9, dt=1), "limit"),
        (lambda: as_transfer_function(control.tf([1], [1, 1]), "reference"), "continuous"),
        (lambda: usable_reference(sl.TransferFunction([0, 1], [1, -1.1]), False), "unstable"),
    ],
)
def test_bad_systems_are_refused(call, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        call()


def test_python_control_systems_keep_their_meaning(tmp_path):
    own = sl.Controller([2.0, 0.1], [control.tf(1, 1), control.tf([1, 0], [1, -1], 0.5)])
    assert (own.dt, own.num.tolist()) == (0.5, [2.1, -2.0])
    law = control.tf([0.3, -0.2], [1, -1.5, 0.5, 0], 0.5)
    turned = control.similarity_transform(control.ss(law), np.random.default_rng(0).normal(size=(3, 3)))
    assert as_controller(turned, "baseline").rho == pytest.approx(as_controller(law, "baseline").rho)
    with pytest.raises(sl.SafectlError, match="sample time is unknown"):
        sl.export_controller(control.tf([1, 0], [1, -1], True), tmp_path, name="loop")
