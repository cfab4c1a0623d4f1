"""What the other layers may know of a model beyond its public attributes."""

from collections.abc import Sequence

from ..runtime.arguments import Array
from .plant_model import PlantModel
from .records import Finding, Origin, Term, Traits


def directions_of(model: PlantModel) -> Array:
    """The mean as the first row, and the factor's columns as the others."""
    return model._directions


def traits_of(model: PlantModel) -> Traits:
    return model._traits


def terms_of(model: PlantModel) -> list[Term]:
    return model._terms


def findings_of(model: PlantModel) -> list[Finding]:
    return model._findings


def origin_of(model: PlantModel) -> Origin | None:
    """None for a model that came from no log."""
    return model._origin


def settling_time_of(model: PlantModel, band: float) -> float:
    return model._settling_time(band)


def annotate(
    model: PlantModel,
    *,
    traits: Traits | None = None,
    terms: Sequence[Term] | None = None,
    findings: Sequence[Finding] | None = None,
    origin: Origin | None = None,
) -> None:
    """Replace those that are given, while the model is being identified or loaded."""
    model._traits, model._origin = traits or model._traits, origin or model._origin
    model._terms = model._terms if terms is None else list(terms)
    model._findings = model._findings if findings is None else list(findings)
