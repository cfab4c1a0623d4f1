"""The public logs beside the checkout, and the rough models (K, T1, T2, L) that came with them."""

from pathlib import Path

import numpy as np
from scipy.signal import cont2discrete

import safectl_lite as sl
from bench.plants import Plant
from tests.support.c_code import require

FOLDER = Path(__file__).parents[3] / "shared" / "logs"
OPTIONS = {
    "dryer.txt": {"input": 1, "output": 2, "dt": 0.08},
    "dcmotor_prbs.csv": {},
    "tclab_step.csv": {"input": "Q1", "output": "T1"},
    "exchanger_dat.mat": {"input": 2, "output": 3, "time": 1},
    "gas-furnace.csv": {"input": "InputGasRate", "output": "CO2", "dt": 9},
    "flow_semicolon.csv": {"input": 2, "output": 3, "time": 1, "start": 3.42},
    "hvac_historian.csv": {"input": 2, "output": 3},
    "pyvrft_pilot_plant.csv": {"input": "u1", "output": "y1", "dt": 1},
    "thermal_closed_loop.csv": {},
    "ball-and-beam.csv": {"dt": 0.1},
    "thermal_prbs.csv": {},
    "tclab_open_loop.txt": {},
    "reflow_oven.log": {"input": 4, "output": 3},
    "furnace.csv": {"input": "volte", "output": "temperature", "input_before": 0},
    "espresso_boiler.json": {"input": "duty", "output": "T_boiler", "stop": 2390},
    "bldc_scope.mat": {"input": "Y(3)", "output": "Y(2)"},
    "esp32_motor.csv": {"input": 3, "output": 4},
    "robot_arm.mat": {"input": 1, "output": 2, "dt": 1},
    "tclab_two_heaters.txt": {"input": 2, "output": 4, "disturbances": 3, "input_before": 0},
    "tclab_closed_loop.txt": {},
    "heater_closed_loop_a.csv": {"input": "output", "output": "temperature"},
    "heater_closed_loop_b.csv": {"input": "output", "output": "temperature", "input_before": 0},
    "dcs_flow.txt": {},
    "dcs_level.txt": {},
    "motor_angle_closed_loop.csv": {},
    "boat_heading.csv": {"input": "rudder", "output": "heading"},
    "ship_heading.dat": {"input": 9, "output": 4, "time": 1},
    "disc_angle_sweep.txt": {"input": 6, "output": 4},
}
ROUGH = {
    "dryer.txt": (0.94, 0.283, 0.11, 0.196),
    "dcmotor_prbs.csv": (1676, 0.453, 0, 0.008),
    "tclab_step.csv": (0.696, 141, 20, 0),
    "exchanger_dat.mat": (-18.8, 3.3, 1.3, 0),
    "gas-furnace.csv": (-3.24, 18.5, 4.8, 23),
    "flow_semicolon.csv": (1.31, 0.965, 0.161, 0),
}


def path_of(name):
    require((FOLDER / name).exists(), f"../shared/logs/{name}")
    return FOLDER / name


def read(name):
    return sl.read_log(path_of(name), **OPTIONS[name])


def rough_plant(name, dt):
    gain, slow, fast, delay = ROUGH[name]
    num, den, _ = cont2discrete(([gain], np.trim_zeros(np.polymul([slow, 1], [fast, 1]), "f")), dt)
    whole, part = divmod(delay / dt, 1)
    return Plant(name, np.append(np.zeros(int(whole)), np.convolve(num[0], [1 - part, part])), den, dt)
