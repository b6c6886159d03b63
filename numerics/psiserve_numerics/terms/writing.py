"""A term's values as text."""

from typing import Any


def listed(given: object) -> str:
    """A number, a formula, or a list of them, as a spec would have it."""
    if isinstance(given, tuple):
        return f"[{', '.join(map(listed, given))}]"
    return f"{given:.12g}" if isinstance(given, float) else str(given).strip()


def signed(formula: str | float | tuple[Any, ...], factor: str = "") -> str:
    """As a summand, times `factor`."""
    if isinstance(formula, tuple):
        return f"+ {listed(formula)}ⱼ{factor}"
    if isinstance(formula, str):
        return f"+ ({formula.strip()}){factor}"
    size = f"{abs(formula):.12g}{factor}".removeprefix("1·")
    return f"{'−' if formula < 0 else '+'} {size}"
