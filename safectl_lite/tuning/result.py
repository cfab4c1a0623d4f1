"""What `tune` returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ..identification.model import PlantModel
from ..lti.controller import Controller
from ..lti.transfer import TransferFunction
from ..qcqp.problem import Problem
from ..runtime.arguments import Array
from ..runtime.files import PathLike, as_path, write_files
from .check import Check
from .performance import Performance
from .task import Task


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


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`before` and `after` describe the baseline and `controller`. `objective` is what the method minimised."""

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
    _regrets: Array = field(repr=False)  # (costs, draws) over the reference's own cost, for the report

    def __repr__(self) -> str:
        return f"Result({self.verdict}: {self.controller!r})"

    def problem(self) -> Problem:
        """The paper's regret problem on this result's scenarios, for `solve` or `export_problem`."""
        return Task(self.model, self.baseline, self.reference, self.settings.seed).problem(self.settings.scenarios)

    def save(self, path: PathLike) -> None:
        """Write JSON that `load_result` reads back whole. Only a file of ours is ever replaced."""
        from .document import result_text

        write_files({as_path(path, "path"): result_text(self)})

    def plot(self) -> Any:
        """The report's plots as one matplotlib figure."""
        from ..report.figures import overview

        return overview(self)

    def _repr_html_(self) -> str:
        from ..report.page import notebook_view

        return notebook_view(self)
