"""Rounding for people to read."""


def significant(value: float, digits: int) -> float:
    """Printed with `:g`, the result has no exponent at ordinary sizes, unlike `:.3g`."""
    return float(f"{value:.{digits}g}")
