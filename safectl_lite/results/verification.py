"""What `verify` returns."""

from dataclasses import dataclass

from ..lti.controller import Controller
from ..runtime.files import PathLike, as_path, write_files
from ..runtime.views import views
from ..verdict.verification import PlantChange, Prediction, Status
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """`now` has the baseline and the new gains on the plant that the later log shows, in the same episodes."""

    status: Status
    promise: Result
    now: Result
    gains_run: bool | None  # None where the log cannot show it
    running: Controller | None  # the law that the log shows
    plant_change: PlantChange | None
    prediction: Prediction | None

    @property
    def reason(self) -> str:
        """The status in words, with what to do."""
        return str(views().verification.reason(self))

    def __str__(self) -> str:
        return str(views().verification.summary(self))

    def __repr__(self) -> str:
        return f"Verification({self.status})"

    def save(self, path: PathLike) -> None:
        """Write the report, as HTML."""
        write_files({as_path(path, "path"): views().verification_html(self)})
