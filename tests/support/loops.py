"""Simulated loops with limits, run and judged by the studies' own simulator."""

import shutil

import numpy as np

import safectl_lite as sl
from bench.engineer import as_pid
from bench.true_loop import Trial, block_law, harm, judged, peak_at
from tests.support.c_code import require


def at_work(plant, gains, setpoint, noise=0.02, block="arduino", start=None, every=1, seed=0):
    """A log of the loop, from rest at `start` or at the first setpoint."""
    require(shutil.which("gcc"), "gcc")
    errors = noise * np.random.default_rng(seed).standard_normal(len(setpoint))
    y, u = plant.run(block_law(block, plant, gains), setpoint[0] if start is None else start, setpoint, noise=errors)
    return sl.Log(u[::every], (y + errors)[::every], every * plant.dt, setpoint=setpoint[::every])


def in_manual(plant, u, noise):
    require(shutil.which("gcc"), "gcc")
    y = plant.run(block_law("manual", plant, [0, 0]), plant.steady_output(u[0]), u)[0]
    return sl.Log(u, y + noise * np.random.default_rng(0).standard_normal(len(u)), plant.dt)


def truly(plant, controller, moves, block="arduino"):
    """On those moves, and a load at the last one's end."""
    trials = [*(Trial(*move) for move in moves), Trial(moves[-1][1], moves[-1][1], -0.05 * plant.high)]
    peak = peak_at(plant, as_pid(controller), [level for move in moves for level in move])
    return judged(plant, block_law(block, plant, controller.rho, controller.b), trials, peak, 6 * plant.samples)


def assert_truly_improved(result, plant, moves, block="arduino"):
    old, new = (truly(plant, law, moves, block) for law in (result.baseline, result.controller))
    assert (result.verdict, harm(old, new)) == ("improved", ""), f"{result.reason}: {old}, {new}"
    assert new.iae[-1] < 0.95 * old.iae[-1], f"{old}, {new}"
    return old, new
