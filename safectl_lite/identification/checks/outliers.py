"""Naming the samples that were replaced."""

from ...logs.log import Log
from ...model.records import Finding, Flaw
from ...runtime.arguments import Indices
from ..trust import finding

_NAMED = 5


def replaced_samples(log: Log, inputs: Indices, outputs: Indices) -> list[Finding]:
    """Name the outliers that were left out of the fit."""
    findings = []
    if len(inputs):
        message = (
            f"{len(inputs)} value(s) of the input, such as {log.u[inputs[0]]:g} ({_places(log, inputs)}), look like "
            "error codes, since the output does not follow them. The value before each was held. Check the logger."
        )
        findings.append(finding(Flaw.INPUT_OUTLIERS, message, len(inputs) / len(log)))
    if len(outputs):
        message = (
            f"{len(outputs)} outlier(s) in the output ({_places(log, outputs)}) were replaced by the model's values. "
            "Check the sensor and the logger."
        )
        findings.append(finding(Flaw.OUTLIERS, message, len(outputs) / len(log)))
    return findings


def _places(log: Log, samples: Indices) -> str:
    """As samples, and as rows of the file."""

    def listed(numbers: Indices) -> str:
        return ", ".join(map(str, numbers[:_NAMED])) + (", ..." if len(numbers) > _NAMED else "")

    places = [f"sample {listed(samples + 1)}"]
    places += [] if (rows := log.file_rows) is None else [f"row {listed(rows[samples])} of the file"]
    places += [f"the {name} row of data" for name, end in (("first", 0), ("last", len(log) - 1)) if end in samples]
    return "; ".join(places)
