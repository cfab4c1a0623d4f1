import cmsisdsp
import numpy as np
import pytest
from scipy.signal import lfilter

import safectl_lite as sl
from safectl_lite.lti import pid_forms

ERRORS = np.random.default_rng(0).standard_normal(200).astype(np.float32)


@pytest.mark.parametrize(
    "controller", [sl.Controller.pid(1.7, 0.6, dt=0.2), sl.Controller.pid(-1.7, -0.6, -0.3, dt=0.2, tf=0)]
)
def test_arm_pid_gives_the_same_output(controller):
    block = cmsisdsp.arm_pid_instance_f32(
        **dict(zip(("Kp", "Ki", "Kd"), pid_forms.arm_pid_gains(controller), strict=True))
    )
    cmsisdsp.arm_pid_init_f32(block, 1)
    outputs = [cmsisdsp.arm_pid_f32(block, float(error)) for error in ERRORS]
    assert outputs == pytest.approx(lfilter(controller.num, controller.den, ERRORS), abs=1e-4)


@pytest.mark.parametrize(
    "controller",
    [
        sl.Controller.pid(1.7, dt=0.2),
        sl.Controller.pid(1.7, 0.6, 0.9, dt=0.2, tf=0.5),
        sl.Controller.fir([0, 0.2, -0.27, 0.29, -0.24, 0.16, 0.0084], integrator=True),
    ],
)
def test_biquads_give_the_same_output(controller):
    stages, block = pid_forms.biquad_coefficients(controller), cmsisdsp.arm_biquad_casd_df1_inst_f32()
    cmsisdsp.arm_biquad_cascade_df1_init_f32(block, len(stages), stages.ravel(), np.zeros(4 * len(stages)))
    outputs = cmsisdsp.arm_biquad_cascade_df1_f32(block, ERRORS)
    assert outputs == pytest.approx(lfilter(controller.num, controller.den, ERRORS), abs=1e-4)


def test_forms_that_would_change_the_law_are_withheld():
    assert pid_forms.arm_pid_gains(sl.Controller.pid(1.7, 0.6, 0.9, dt=0.2)) is None
    tiny = sl.Controller.pid(2, 1e-5, dt=0.001)
    assert pid_forms.arm_pid_gains(tiny) is None
    assert pid_forms.biquad_coefficients(tiny) is None


def test_isa_and_per_sample_gains():
    controller = sl.Controller.pid(2, 0.5, 3, dt=0.25)
    assert pid_forms.isa_gains(controller) == (2, 4, 1.5)
    assert pid_forms.per_sample_gains(controller) == (2, 0.125, 12)
