"""Runs exactly the method that a spec names, on exactly its grid."""

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.methods.control import AdaptiveSteps, FixedSteps, NamedIntegration
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.noisy import NoisySteps, longest_noisy_step
from psiserve_numerics.methods.splitting import EmbeddedSplitStepper, SplitStepper
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.method import AdaptiveSplitting, FixedSplitting, NamedMethod
from psiserve_numerics.stage.hamiltonian import Hamiltonian, Problem


def start_named(
    method: NamedMethod, problem: Problem, psi: Complex, halvings: int = 0
) -> NamedIntegration:
    """Under noise, each step is halved so many times, on the same path."""
    integration = _without_noise(method, problem.hamiltonian(), problem.scope)
    if problem.equation.is_random:
        longest = getattr(method, "step", None) or longest_noisy_step(problem)
        integration = NoisySteps(integration, longest, halvings)
    integration.fourier.real_to_hybrid(psi, field := integration.fourier.scratch)
    integration.stepper.load(field, problem.scope.start)
    return integration


def _without_noise(method: NamedMethod, hamiltonian: Hamiltonian, scope: Scope) -> NamedIntegration:
    if isinstance(method, FixedSplitting):
        splitting = SplitStepper(hamiltonian, SPLITTINGS[method.name])
        return FixedSteps(method.name, splitting, scope, method.step)
    if isinstance(method, AdaptiveSplitting):
        return AdaptiveSteps("ssa", EmbeddedSplitStepper(hamiltonian), scope, method.tolerance)
    stepper = LawsonStepper(hamiltonian, TABLEAUX[method.tableau], gauge=method.gauge)
    if method.tolerance:
        return AdaptiveSteps("ifc", stepper, scope, method.tolerance)
    assert method.step is not None
    return FixedSteps("ifc", stepper, scope, method.step)
