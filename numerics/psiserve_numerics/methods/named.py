"""Runs exactly the method that a spec names, on exactly its grid."""

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.methods.control import AdaptiveSteps, Control, FixedSteps
from psiserve_numerics.methods.interfaces import EmbeddedStepper
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.noisy import NoisySteps, longest_noisy_step
from psiserve_numerics.methods.splitting import EmbeddedSplitStepper, SplitStepper
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.report import Effort, Sample
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.method import AdaptiveSplitting, FixedSplitting, NamedMethod
from psiserve_numerics.stage.hamiltonian import Hamiltonian, Problem
from psiserve_numerics.state import ErrorsSpent, IntegrationState


class NamedIntegration:
    def __init__(
        self, method: NamedMethod, problem: Problem, psi: Complex, halvings: int = 0
    ) -> None:
        """Under noise, each step is halved so many times, on the same path."""
        self._name, self._hamiltonian = method.name, problem.hamiltonian()
        self._sampler = Sampler(self._hamiltonian.fourier, problem.scope)
        self.control = _control_for(method, self._hamiltonian, problem.scope)
        if problem.equation.is_random:
            longest = getattr(method, "step", None) or longest_noisy_step(problem)
            self.control = NoisySteps(self._hamiltonian, self.control, longest, halvings)
        self.fourier = fourier = self._hamiltonian.fourier
        fourier.real_to_hybrid(psi, fourier.scratch)
        self.control.stepper.load(fourier.scratch, problem.scope.start)
        self.advance = self.control.advance

    @property
    def t(self) -> float:
        return self.control.t

    @property
    def effort(self) -> Effort:
        counts = self.control.steps, self.control.rejected_steps, self._hamiltonian.evaluations
        return Effort(*counts, doubtful_from=self.control.doubtful_from)

    def state(self) -> IntegrationState:
        control = self.control
        return IntegrationState(
            t=control.t,
            last_step=control.last_step,
            field=control.stepper.state(),
            errors=ErrorsSpent(step_tolerance=control.loosest_tolerance),
            steps={self._name: control.steps},
            rejected_steps=control.rejected_steps,
            evaluations=self._hamiltonian.evaluations,
            memory=control.memory(),
        )

    def restore(self, state: IntegrationState) -> None:
        self.control.restore(state)
        self._hamiltonian.evaluations = state.evaluations

    def sample(self) -> Sample:
        self.control.stepper.read(self.fourier.scratch, self.t)
        return self._sampler.measure(self.t, self.control.last_step, self._hamiltonian.energies)


def _control_for(method: NamedMethod, hamiltonian: Hamiltonian, scope: Scope) -> Control:
    if isinstance(method, FixedSplitting):
        splitting = SplitStepper(hamiltonian, SPLITTINGS[method.name])
        return FixedSteps(splitting, scope.start, method.step)
    if isinstance(method, AdaptiveSplitting):
        stepper: EmbeddedStepper = EmbeddedSplitStepper(hamiltonian)
    else:
        stepper = LawsonStepper(hamiltonian, TABLEAUX[method.tableau], gauge=method.gauge)
        if method.step is not None:
            return FixedSteps(stepper, scope.start, method.step)
    assert method.tolerance is not None
    return AdaptiveSteps(stepper, hamiltonian, scope, method.tolerance)
