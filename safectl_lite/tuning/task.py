"""One tuning task: a model, a baseline and a reference, with the plants and costs that every method needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..criteria.closed_form import ClosedForm
from ..criteria.true_cost import Plants, TrueCost
from ..identification.model import PlantModel, draw_coordinates, draw_plants
from ..lti.controller import Controller
from ..lti.transfer import TransferFunction
from ..qcqp.problem import Problem
from ..runtime.arguments import Array


@dataclass(frozen=True)
class Task:
    model: PlantModel
    baseline: Controller
    reference: TransferFunction
    seed: int = 0

    @cached_property
    def directions(self) -> Array:
        return np.vstack([self.model.mean, self.model.factor.T])

    @cached_property
    def closed_form(self) -> ClosedForm:
        return ClosedForm(self.baseline, self.reference, len(self.model.mean))

    def problem(self, count: int, *, regret: bool = True) -> Problem:
        """The paper's problem on `model.sample(count, seed)`."""
        return self.closed_form.problem(count, lambda block: draw_plants(self.model, block, self.seed), regret=regret)

    def draw(self, span: slice, stream: int = 0) -> Plants:
        """Where the log leaves a sample of delay in doubt, every other plant has it."""
        z = draw_coordinates(self.model, span, self.seed, stream)
        late = (np.arange(span.start, span.stop) % 2 == 1) & delay_is_in_doubt(self.model)
        return Plants(np.column_stack([np.ones(len(z)), z]), late)

    def true_cost(self, rhos: Sequence[Array] = ()) -> TrueCost:
        """Accurate on the model's plants, for the baseline and for gains like `rhos`."""
        probes = mean_plant(len(self.directions)).joined(self.draw(slice(0, 4)))
        return TrueCost(self.directions, probes, self.baseline.basis, self.reference, [self.baseline.rho, *rhos])

    def cost_on_mean(self, rhos: Sequence[Array] = (), *, late: bool = False) -> TrueCost:
        """The same for `mean_plant(1, late)` alone, which is quicker."""
        gains = [self.baseline.rho, *rhos]
        return TrueCost(self.directions[:1], mean_plant(1, late), self.baseline.basis, self.reference, gains)


def mean_plant(directions: int, late: bool = False) -> Plants:
    return Plants(np.eye(1, directions), np.array([late]))


def delay_is_in_doubt(model: PlantModel) -> bool:
    return any(finding.code == "same-row" for finding in model._findings)
