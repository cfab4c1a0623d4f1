"""A true plant with limits, curves and friction, and an engineer's judgement of a loop around it.

Nothing here uses the product, other than the C that it exported.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .engineer import FRAGILE, HARMFUL_RISE, Pid, peak_sensitivity
from .plants import Array, Plant

NODES = 65
_OVERSHOOT, _SAME_OVERSHOOT = 0.1, 0.01
_CYCLE = 0.05  # of a move, in the last quarter of its episode
Law = Callable[[float, float], tuple[Any, Any]]  # from the input and output at rest to a C function and its state


def build(sources: Sequence[Path], folder: Path) -> ctypes.CDLL:
    library = folder / "study.so"
    subprocess.run(["gcc", "-O1", "-shared", "-fPIC", f"-I{folder}", *sources, "-lm", "-o", library], check=True)
    return ctypes.CDLL(str(library))


@cache
def _simulator() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        return build([Path(__file__).with_suffix(".c")], Path(folder))


def _pointer(values: Array) -> Any:
    return values.ctypes.data_as(ctypes.c_void_p)


@dataclass(frozen=True)
class TruePlant:
    """y = ambient + gain·(two lags behind a delay)(curve(u) − friction). Times are in seconds."""

    dt: float
    gain: float
    lag: float
    second_lag: float
    delay: int  # samples
    ambient: float = 0.0
    low: float = 0.0
    high: float = 100.0
    rate: float = np.inf
    friction: float = 0.0
    stiction: float = 0.0
    lag_growth: float = 0.0
    curve: Callable[[Array], Array] = field(default=lambda u: u, repr=False)

    @property
    def inputs(self) -> Array:
        return np.linspace(self.low, self.high, NODES)

    @property
    def samples(self) -> int:
        """Of an open-loop step response."""
        return round(5 * (self.lag * max(np.exp(self.lag_growth), 1) + self.second_lag) / self.dt + self.delay)

    def steady_output(self, u: float) -> float:
        drive = float(np.interp(u, self.inputs, self.curve(self.inputs)))
        return self.ambient + self.gain * np.sign(drive) * max(abs(drive) - self.friction, 0)

    def steady_input(self, y: float) -> float:
        level = (y - self.ambient) / self.gain
        return float(np.interp(level + np.sign(level) * self.friction, self.curve(self.inputs), self.inputs))

    def local(self, y: float) -> Plant:
        """Its linear form around this output."""
        slope = np.interp(self.steady_input(y), self.inputs, np.gradient(self.curve(self.inputs), self.inputs))
        lag = self.lag * np.exp(self.lag_growth * (y - self.ambient) / self.gain / self.high)
        poles = np.exp(-self.dt / np.array([lag, self.second_lag]))
        num = np.append(np.zeros(self.delay + 1), self.gain * slope * np.prod(1 - poles))
        return Plant("true", num, np.poly(poles), self.dt)

    def run(
        self, law: Law, start: float, setpoint: Array, load: Any = 0.0, noise: Any = 0.0, stuck: Any = 0.0
    ) -> Array:
        """The rows y and u, from rest at the output `start`."""
        names = ("dt", "gain", "lag", "second_lag", "delay", "ambient", "low", "high", "rate", "friction", "stiction")
        packed = np.array([*(getattr(self, name) for name in names), self.lag_growth, *self.curve(self.inputs)], float)
        signals = np.array(np.broadcast_arrays(setpoint, load, noise, stuck, 0.0, 0.0), float)
        rest = self.steady_input(start), start
        step, state = law(*rest)
        at_rest = map(ctypes.c_double, rest)
        _simulator().run(_pointer(packed), step, _pointer(state), *at_rest, len(setpoint), *map(_pointer, signals))
        return signals[4:]


def block_law(name: str, plant: TruePlant, gains: Sequence[float], b: float = 1.0) -> Law:
    """One of the laws of true_loop.c."""
    kp, ki, kd = [*gains, 0.0][:3]

    def start(u: float, y: float) -> tuple[Any, Array]:
        state = np.array([kp, ki, kd, b, plant.dt, plant.low, plant.high, u, y, 0, u, 0], float)
        return getattr(_simulator(), name.replace("-", "_")), state

    return start


def exported_law(folder: Path) -> Law:
    """loop.c in that folder, which was exported as double."""
    library = build([folder / "loop.c"], folder)

    def start(u: float, y: float) -> tuple[Any, Array]:
        state = np.zeros(512)
        library.loop_init(_pointer(state), *map(ctypes.c_double, (u, y, y)))
        return library.loop_step, state

    return start


class Trial(NamedTuple):
    """A move of the setpoint; or with a `load`, none."""

    start: float
    end: float
    load: float = 0.0


class Judged(NamedTuple):
    """An entry for each trial, and the highest peak sensitivity at their levels."""

    iae: Array
    overshoot: Array
    swing: Array
    peak: float

    def __str__(self) -> str:
        return (
            f"IAE {self.iae.round(2)}, overshoot {self.overshoot.round(3)}, swing {self.swing.round(2)}, Ms "
            f"{self.peak:.2f}"
        )


def judged(plant: TruePlant, law: Law, trials: Sequence[Trial], peak: float, samples: int) -> Judged:
    figures = []
    for start, end, load in trials:
        error = end - plant.run(law, start, np.full(samples, end), load)[0]
        late, size = error[-samples // 4 :], abs(end - start) or np.abs(error).max()
        turned_back = (np.abs(np.diff(late)).sum() - abs(late[-1] - late[0])) / 2
        overshoot = max(np.max(-error / (end - start)), 0) if end != start else 0.0
        figures.append((np.abs(error).sum() * plant.dt, overshoot, min(np.ptp(late), turned_back) / size))
    return Judged(*np.transpose(figures), peak)


def peak_at(plant: TruePlant, pid: Pid, levels: Sequence[float]) -> float:
    return max(peak_sensitivity(plant.local(level), pid) for level in levels)


def harm(old: Judged, new: Judged) -> str:
    """What got worse, or nothing. A fragile loop may pay for its margins with more error."""
    faults = {
        "unstable": np.isinf(new.peak),
        "cycling": np.any(new.swing > np.maximum(_CYCLE, 1.5 * old.swing)),
        "IAE": old.peak <= FRAGILE and np.any(new.iae > HARMFUL_RISE * old.iae),
        "overshoot": np.any(new.overshoot > np.maximum(_OVERSHOOT, old.overshoot) + _SAME_OVERSHOOT),
        "peak sensitivity": new.peak > max(FRAGILE, old.peak),
    }
    return next((name for name, found in faults.items() if found), "")


def error_ratio(old: Judged, new: Judged) -> float:
    """The geometric mean over the trials."""
    return float(np.exp(np.mean(np.log(new.iae / old.iae))))
