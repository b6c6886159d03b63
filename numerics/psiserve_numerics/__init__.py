"""Solvers for Schrödinger-like equations. The names here are the package's public interface."""

from psiserve_numerics.errors import SimulationError, SpecError
from psiserve_numerics.result import Result
from psiserve_numerics.simulation import simulate
from psiserve_numerics.spec import Spec

__all__ = ["Result", "SimulationError", "Spec", "SpecError", "simulate"]
