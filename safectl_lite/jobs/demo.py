"""A simulated log for the demo: an oven with two lags and a transport delay, at work under a slow PI."""

import math

import numpy as np

from ..runtime.files import MARK

LOG_NAME = "simulated_oven.csv"
OPTIONS = {"input": "heater", "output": "temperature", "limits": [0, 100], "name": "oven"}
_DT, _KP, _KI = 2.0, 0.4, 0.004
_GAIN, _LAGS, _DELAY = 1.6, (70.0, 15.0), 5  # K for each %, seconds, samples
_RESTING_HEAT, _RESTING_TEMPERATURE = 40.0, 120.0


def simulated_log() -> str:
    generator = np.random.default_rng(0)
    setpoints = np.repeat([120.0, 150, 110, 140, 120], [40, 260, 260, 220, 220])
    heats, rises, integral, noise, rows = [_RESTING_HEAT] * _DELAY, [0.0, 0.0], _RESTING_HEAT, 0.0, []
    for k, setpoint in enumerate(setpoints):
        noise = 0.6 * noise + 0.15 * generator.standard_normal()
        temperature = round(_RESTING_TEMPERATURE + rises[-1] + noise, 2)
        integral += _KI * _DT * (setpoint - temperature)
        heats.append(_KP * (setpoint - temperature) + integral)
        rows.append(f"{k * _DT:g},{setpoint:g},{heats[-1]:.2f},{temperature:.2f}\n")
        drive = _GAIN * (heats[k] - _RESTING_HEAT)
        for index, lag in enumerate(_LAGS):
            drive = rises[index] = rises[index] + (1 - math.exp(-_DT / lag)) * (drive - rises[index])
    header = "time (s),setpoint (degC),heater (%),temperature (degC)"
    return f"# {MARK}. Simulated data: no real oven was measured.\n{header}\n{''.join(rows)}"
