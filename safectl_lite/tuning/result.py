"""What `tune` returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from importlib import import_module
from typing import Any, NamedTuple

from ..criteria.criterion import HalfPlanes
from ..lti.controller import Controller
from ..lti.transfer import TransferFunction
from ..model.plant_model import PlantModel
from ..qcqp.problem import Problem
from ..runtime.arguments import Array
from ..runtime.files import PathLike, as_path, write_files
from .check import Check
from .goal import Wishes
from .performance import Performance


class Verdict(StrEnum):
    IMPROVED = "improved"
    KEEP_BASELINE = "keep-baseline"
    UNVERIFIED = "unverified"


@dataclass(frozen=True)
class Settings:
    method: str
    scenarios: int
    epsilon: float
    eta: float
    seed: int
    reference_note: str = "as given"  # the reference in words
    limits: tuple[float | None, float | None] | None = None  # of the exported controller's output
    goal: str | None = None  # None where the gains were tuned towards the reference
    max_sensitivity: float | None = None  # these three only where they were asked for
    max_overshoot: float | None = None
    max_noise_gain: float | None = None
    tune_weight: bool = False
    fragile_baseline: bool = False  # so margins came first, and the errors were allowed to rise
    recovered_baseline: bool = False  # from the log, where no gains were given
    isa_form: bool = False  # in which the baseline was given, and the gains are shown
    export: dict[str, Any] = field(default_factory=dict, hash=False)  # the options with which the C was written
    block: dict[str, Any] = field(default_factory=dict, hash=False)  # those that name the user's own PID block


def wishes_of(settings: Settings) -> Wishes:
    return Wishes(*(getattr(settings, name) for name in Wishes._fields))


class OperatingPoint(NamedTuple):
    model: PlantModel
    check: Check
    before: Performance
    after: Performance


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`before` and `after` describe the baseline and `controller`. `objective` is what the method minimised.

    With several operating points, `model`, `check`, `before` and `after` are those of the first of `points`.
    """

    verdict: Verdict
    reason: str
    warnings: list[str]
    controller: Controller
    baseline: Controller
    reference: TransferFunction
    model: PlantModel
    settings: Settings
    objective: float
    check: Check
    before: Performance
    after: Performance
    _regrets: Array = field(repr=False)
    _other_points: tuple[OperatingPoint, ...] = ()

    def __repr__(self) -> str:
        return f"Result({self.verdict}: {self.controller!r})"

    @property
    def points(self) -> list[OperatingPoint]:
        """Each log's or model's own figures, in the order given."""
        return [OperatingPoint(self.model, self.check, self.before, self.after), *self._other_points]

    def problem(self) -> Problem:
        """For `solve` or `export_problem`: the goal's regrets and limits, or with a reference the paper's problem."""
        from .device import problem_of

        return problem_of(self)

    def safe_region(self) -> HalfPlanes | None:
        """(A, b), with A @ rho <= b for the gains that the C's `set_gains` takes. None where none is known."""
        from .device import safe_region_of

        return safe_region_of(self)

    def save(self, path: PathLike) -> None:
        """Write JSON that `load_result` reads back whole. Only a file of ours is ever replaced."""
        from .document import result_text

        write_files({as_path(path, "path"): result_text(self)})

    def plot(self) -> Any:
        """The report's plots as one matplotlib figure."""
        return _front().overview(self)

    def _repr_html_(self) -> str:
        return _front().notebook_view(self)


def regrets_of(result: Result) -> Array:
    """For each of the goal's errors and each draw of the check."""
    return result._regrets


def _front() -> Any:
    """The one place where this layer looks up to the report's."""
    return import_module("..report.front", __package__)
