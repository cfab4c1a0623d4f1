"""Rounding for people to read."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def significant(value: float, digits: int) -> float:
    """Printed with `:g`, the result has no exponent at ordinary sizes, unlike `:.3g`."""
    return float(f"{value:.{digits}g}")


def number(value: float, digits: int = 3) -> str:
    """As text, to that many significant digits."""
    return f"{significant(value, digits):g}"


def _directed(value: float, digits: int, rounding: str) -> str:
    exact = Decimal(f"{value:.15g}")  # so that 0.95 is not taken for the 0.9499… that stands for it
    return f"{Context(digits, rounding).create_decimal(exact).normalize():f}"


def at_most(value: float, digits: int = 3) -> str:
    """For a figure that is better low, which rounding must never lower."""
    return _directed(value, digits, ROUND_CEILING)


def at_least(value: float, digits: int = 3) -> str:
    """For a figure that is better high."""
    return _directed(value, digits, ROUND_FLOOR)


def confidence(eta: float) -> str:
    """1 − eta as a percentage, with the digits that it takes to stay below 100."""
    risk = Context(3, ROUND_CEILING).create_decimal(Decimal(f"{eta:.12g}"))
    return f"{Context(400).subtract(100, 100 * risk).normalize(Context(400)):f}%"
