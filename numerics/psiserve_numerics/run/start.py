"""Starts the integration that a method's name stands for."""

from collections.abc import Callable

from psiserve_numerics.auto.integration import AutoIntegration
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.methods.integration import Integration
from psiserve_numerics.methods.named import NamedIntegration
from psiserve_numerics.spec.method import AnyMethod, Automatic
from psiserve_numerics.stage.problem import Problem


def start(method: AnyMethod, problem: Problem, initial: Callable[[], Complex]) -> Integration:
    """`initial` makes the field anew each time, which spares the memory to keep it."""
    if isinstance(method, Automatic):
        return AutoIntegration(method.tolerance, problem, initial)
    return NamedIntegration(method, problem, initial())
