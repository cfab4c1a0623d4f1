"""The paper's two simulated examples, and the standard problems made from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..criteria.closed_form import build_problem
from ..identification.identify import identify
from ..jobs.api import tune
from ..logs.log import Log
from ..lti import polynomials
from ..lti.controller import Controller
from ..lti.reference import second_order
from ..lti.transfer import TransferFunction
from ..qcqp.problem import Problem
from ..tuning.counts import scenario_count
from ..tuning.descent import local_problem, rank
from ..tuning.loop import Loop
from ..tuning.scoring import scorer_for
from ..tuning.search import Search
from ..tuning.specification import Specification
from ..tuning.task import Task


@dataclass(frozen=True)
class Example:
    plant: TransferFunction
    ideal: Controller
    baseline: Controller
    taps: int
    noise_variance: float | None  # None is a tenth of the response's variance

    @property
    def reference(self) -> TransferFunction:
        """The closed loop with the ideal controller."""
        forward = np.convolve(self.plant.num, self.ideal.num)
        return TransferFunction(forward, polynomials.add(np.convolve(self.plant.den, self.ideal.den), forward))

    def log(self, complete_rows: int, seed: int) -> Log:
        """White input of variance 1, from rest."""
        u, noise = np.random.default_rng([complete_rows, seed]).standard_normal((2, complete_rows + self.taps - 1))
        clean = polynomials.run_filter(self.plant.num, self.plant.den, u)
        return Log(u, clean + np.sqrt(self.noise_variance or clean.var() / 10) * noise)

    def problem(self, complete_rows: int, *, regret: bool = True) -> Problem:
        model = identify(self.log(complete_rows, 0), order=self.taps, estimator="least-squares")
        scenarios = model.sample(scenario_count(len(self.ideal.rho), rule="paper"))
        return build_problem(scenarios, self.baseline, self.reference, regret=regret)


def first_example(baseline: float = 0.3) -> Example:
    """A P controller on the second-order Butterworth filter with its cut-off at a tenth of the Nyquist frequency."""
    warped = np.tan(0.05 * np.pi)
    den = [1 + np.sqrt(2) * warped + warped**2, 2 * (warped**2 - 1), 1 - np.sqrt(2) * warped + warped**2]
    plant = TransferFunction(warped**2 * np.array([1, 2, 1]), den)
    return Example(plant, Controller.pid(0.5, dt=1), Controller.pid(baseline, dt=1), 100, 0.5)


def second_example() -> Example:
    """Six gains and an integrator on the flexible transmission."""
    return Example(
        TransferFunction([0, 0, 0, 0.28261, 0.50666], [1, -1.41833, 1.58939, -1.31608, 0.88642]),
        Controller.fir([0.20, -0.27, 0.29, -0.24, 0.16, 0.0084], integrator=True),
        Controller.fir([0.06, 0.02, -0.03, 0, 0.03, 0.02], integrator=True),
        200,
        None,
    )


def pid_problem(*, regret: bool = True) -> Problem:
    """A PID with its default scenario count."""
    scenarios = identify(first_example().log(4000, 0)).sample(scenario_count(3))
    return build_problem(scenarios, Controller.pid(0.3, 0.03, 0.3, dt=1), second_order(0.2, 1, dt=1), regret=regret)


def _goal_task() -> Task:
    model = identify(first_example().log(4000, 0))
    return Task(model, Controller.pid(0.3, 0.03, 0.6, dt=1, c=0), None, in_time=True)


def goal_problem() -> Problem:
    """What a result of the default goal exports: every scenario's quadratic, the safe region and the limits."""
    task = _goal_task()
    return tune(task.model, task.baseline).problem()


def goal_step(scenarios: int = 16) -> Problem:
    """One step of the default's own search, on a working set of scenarios, from a little short of its answer."""
    task = _goal_task()
    tuner = Search(Loop([task.model], task.baseline, Specification("balanced")))
    assert tuner.bounds is not None
    start = 0.9 * tune(task.model, task.baseline).controller.rho
    plants, goal = task.means.joined(task.draw(slice(0, scenarios))), tuner.goals[0].with_errors_held()
    scorers = [scorer_for(task.grid([start]), goal, plants, task.start, means=len(task.means.z))]
    return local_problem(scorers, rank(scorers, start), tuner.bounds.planes, 0.5)


STANDARD: dict[str, Callable[[], Problem]] = {
    "paper-2": lambda: second_example().problem(300),
    "paper-2-minmax": lambda: second_example().problem(300, regret=False),
    "paper-1": lambda: first_example().problem(1000),
    "pid": pid_problem,
    "goal": goal_problem,
    "goal-step": goal_step,
}
