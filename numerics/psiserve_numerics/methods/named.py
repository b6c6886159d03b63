"""Builds the stepper and the step control that a method's name stands for."""

import math

from psiserve_numerics.arrays import Complex
from psiserve_numerics.equation.hamiltonian import Hamiltonian
from psiserve_numerics.methods.control import AdaptiveSteps, Control, FixedSteps
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import EmbeddedSplitStepper, SplitStepper
from psiserve_numerics.methods.splittings import SPLITTINGS
from psiserve_numerics.methods.stepper import EmbeddedStepper
from psiserve_numerics.methods.tableaux import TABLEAUX
from psiserve_numerics.spec.method import AdaptiveSplitting, AnyMethod, FixedSplitting

# Steps grow threefold at most, so starting this low costs a handful of steps.
_FIRST_STEP = 1e-3
# No estimate sees a pulse that falls between its stages, however quiet the field has been.
_FEWEST_STEPS_WHEN_DRIVEN = 50


def start_method(
    method: AnyMethod, hamiltonian: Hamiltonian, psi: Complex, start: float, end: float
) -> Control:
    """A control whose stepper holds `psi` at `start`."""

    def adaptive(stepper: EmbeddedStepper, tolerance: float) -> Control:
        span = abs(end - start)
        longest = span / _FEWEST_STEPS_WHEN_DRIVEN if hamiltonian.depends_on_time else math.inf
        return AdaptiveSteps(stepper, start, tolerance, _FIRST_STEP * span, longest)

    control: Control
    if isinstance(method, FixedSplitting):
        control = FixedSteps(SplitStepper(hamiltonian, SPLITTINGS[method.name]), start, method.step)
    elif isinstance(method, AdaptiveSplitting):
        control = adaptive(EmbeddedSplitStepper(hamiltonian), method.tolerance)
    else:
        stepper = LawsonStepper(hamiltonian, TABLEAUX[method.tableau], gauge=method.gauge)
        if method.tolerance is not None:
            control = adaptive(stepper, method.tolerance)
        else:
            assert method.step is not None
            control = FixedSteps(stepper, start, method.step)
    control.stepper.load(psi, start)
    return control
