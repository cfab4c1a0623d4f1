import control
import numpy as np
import pytest
from scipy import signal

import safectl_lite as sl


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("gains", [(0.5, 0.4), (1.4, 2.0), (0.9, 0.7, 0.1), (1.5,)])
def test_figures_match_python_control_and_simulation(gains):
    num, den, dt = [0, 0, 0.1, 0.08], [1, -1.2, 0.35], 0.25
    mean = signal.lfilter(num, den, signal.unit_impulse(120))
    controller = sl.Controller.pid(*gains, dt=dt)
    figures = sl.tune(sl.PlantModel(mean, 1e-4 * np.eye(120), 12, dt), controller, method="nominal").before
    plant, law = sl.TransferFunction(num, den, dt).to_control(), controller.to_control()
    gain, phase, distance, _, crossover, _ = control.stability_margins(plant * law, method="frd")
    assert (figures.gain_margin, figures.phase_margin) == pytest.approx((gain, phase), rel=1e-3)
    assert figures.delay_margin == pytest.approx(np.radians(phase) / crossover, rel=1e-3)
    assert figures.peak_sensitivity == pytest.approx(1 / distance, rel=1e-3)

    time = dt * np.arange(2000)
    output, load, effort = (
        control.step_response(system, time).outputs
        for system in (control.feedback(plant * law), control.feedback(plant, law), control.feedback(law, plant))
    )
    assert figures.overshoot == pytest.approx(output.max() / output[-1] - 1, abs=1e-4)
    assert figures.settling_time == control.step_info(output, time)["SettlingTime"]
    assert figures.load_iae == (pytest.approx(np.abs(load).sum() * dt, rel=1e-3) if len(gains) > 1 else None)
    assert figures.noise_gain == pytest.approx(np.linalg.norm(np.diff(effort, prepend=0)), rel=1e-4)
