"""A simulated plant test for the demo: an oven with two lags and a transport delay."""

import numpy as np

from ..lti.polynomials import run_filter
from ..lti.reference import first_order
from ..runtime.files import MARK

LOG_NAME = "simulated_oven.csv"
OPTIONS = {"input": "heater", "output": "temperature", "kp": 0.4, "ki": 0.004, "limits": [0, 100], "name": "oven"}


def simulated_log() -> str:
    generator, dt = np.random.default_rng(0), 2.0
    heater = np.repeat([40.0, 55, 35, 55, 40, 30, 50, 35, 55, 40], [40, 90, 60, 30, 110, 50, 120, 40, 70, 110])
    rise = 1.6 * (heater - heater[0])
    for lag in (first_order(70, delay=10, dt=dt), first_order(15, dt=dt)):
        rise = run_filter(lag.num, lag.den, rise)
    temperature = 120 + rise + run_filter(np.array([0.3]), np.array([1, -0.6]), generator.standard_normal(len(rise)))
    rows = (f"{k * dt:g},{u:g},{y:.2f}\n" for k, (u, y) in enumerate(zip(heater, temperature, strict=True)))
    return (
        f"# {MARK}. Simulated data: no real oven was measured.\ntime (s),heater (%),temperature (degC)\n{''.join(rows)}"
    )
