"""Keeps the warnings of a run, and watches its samples for errors of the steps."""

import math

import numpy as np

from psiserve_numerics.equation.energy import lack_of_energy
from psiserve_numerics.equation.equation import LEAST_DENSITY, Equation
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.timeline import Timeline
from psiserve_numerics.observe.foresight import misread
from psiserve_numerics.observe.remedies import rounded_up
from psiserve_numerics.report import Effort, Notice, Sample, energy_scale
from psiserve_numerics.spec.method import METHODS, Automatic
from psiserve_numerics.spec.model import Spec
from psiserve_numerics.state import MonitorState

ENERGY_LIMIT = 1e-4


class Monitor:
    """Keeps the errors in the invariants, and one warning of each kind."""

    def __init__(self, spec: Spec, equation: Equation, first: Sample | MonitorState) -> None:
        """It begins with the `first` sample of a run, or with what an earlier monitor saved."""
        self._least_density = 0 if equation.sources else LEAST_DENSITY
        self._mass, self._may_gain_mass = equation.scope.mass, equation.may_gain_mass
        self._method = method = spec.method
        if isinstance(first, MonitorState):
            self.state = first.model_copy(deep=True)
            return
        driven, self.state = equation.depends_on_time, MonitorState(first=first.columns())
        has_energy = not (equation.is_open or driven or lack_of_energy(equation))
        self.state.mass_error = 0.0 if equation.conserves_mass else None
        self.state.energy_error = 0.0 if has_energy else None
        self.inspect(first)
        for notice in misread(spec):
            self.warn(notice.code, notice.message)
        if driven and (step := getattr(method, "step", None)):
            gaps = np.abs(np.diff(spec.output.stops(spec.time)))
            self._warn_of_pulses(equation, min(step, float(gaps.max(initial=0)) or step))
        elif driven and getattr(method, "tableau", None) == "fehlberg78":
            self.warn(
                "unreliable_estimate",
                "From the start: the error estimate of fehlberg78 cannot see errors that come "
                "from a term's dependence on time. Set method.tableau to dop853.",
            )

    def warn(self, code: str, message: str, subject: str = "") -> None:
        self.state.warnings.setdefault(code + subject, Notice(code=code, message=message))

    def reword(self, code: str, message: str | None) -> None:
        """Of a warning that follows the run. Without a message, it is withdrawn."""
        if message:
            self.state.warnings[code] = Notice(code=code, message=message)
        else:
            self.state.warnings.pop(code, None)

    def inspect(self, sample: Sample) -> None:
        when = f"t = {sample.sample_time:.6g}"
        if not math.isfinite(sample.mass + sample.energy):
            raise SimulationError(
                "diverged",
                f"By {when} the field was no longer finite. Check that the equation's formulas "
                "stay finite and of a sensible size, and use a shorter step or a lower tolerance.",
            )
        if sample.max_density < self._least_density:
            message = f"By {when} nothing was left of the field. End sooner, or lose less."
            raise SimulationError("diverged", message)
        if self.state.mass_error is None:
            self._inspect_loss(sample, when)
        else:
            change = abs(sample.mass / self.state.first["mass"] - 1)
            self.state.mass_error = max(self.state.mass_error, change)
        if self.state.energy_error is not None:
            self._inspect_energy(sample, self.state.energy_error, when)

    def conclude(self, effort: Effort) -> None:
        if effort.doubtful_from < math.inf:
            self.warn(
                "pulse_unresolved",
                f"From about t = {effort.doubtful_from:.6g} a term jumps or pulses at too many "
                "different times for the steps to follow each. So they may miss some, and no error "
                "estimate shows that. Smooth the term over a few cells, as with tanh.",
            )
        if effort.exceeded_at is not None and effort.error_estimate:
            self.warn(
                "tolerance_not_met",
                f"From t = {effort.exceeded_at:.6g} the error may exceed the tolerance; by the end "
                f"it is estimated at {effort.error_estimate:.1e}. The problem amplifies small "
                "errors beyond what more work can cure. End before that time, or raise "
                f"method.tolerance to {min(rounded_up(3 * effort.error_estimate), 0.1):g}.",
            )

    def _warn_of_pulses(self, equation: Equation, step: float) -> None:
        timeline = Timeline(equation.applied, equation.scope, tolerance=0.1, step=step)
        if (t := timeline.pulse_within(step)) is not None:
            self.warn(
                "pulse_unresolved",
                f"Near t = {t:.6g} a term has a pulse that is briefer than method.step, so the "
                "steps miss it or give it too much weight. Use the method auto, or a shorter step.",
            )

    def _inspect_loss(self, sample: Sample, when: str) -> None:
        """A splitting's negative weights amplify where the loss is strong, and can run away."""
        is_later = sample.sample_time > self.state.first["sample_time"]
        if is_later and not self._may_gain_mass and sample.mass > 1.01 * self.state.first["mass"]:
            raise SimulationError(
                "diverged",
                f"By {when} the mass had grown, though the equation only loses it. Use a step "
                "well below one over the largest loss rate, or the method auto.",
            )

    def _inspect_energy(self, sample: Sample, so_far: float, when: str) -> None:
        first = self.state.first
        # A field at rest has no energy but rounding, against which any change looks large.
        slowest = sample.mass / self._mass / sum(width**2 + 1e-300 for width in first["width"])
        scale = its if (its := energy_scale(first)) > 1e-12 * slowest else slowest
        error = abs(sample.energy - first["energy"]) / scale
        self.state.energy_error = max(so_far, error)
        # Within its tolerance, `auto` may well change the energy by more than the limit.
        if error > max(ENERGY_LIMIT, so_far) and not isinstance(self._method, Automatic):
            self.reword(
                "energy_drift",
                f"By {when} the energy had changed by {error:.1e} of its value, though the "
                f"equation conserves it. {self._more_accurate(ENERGY_LIMIT / 10 / error)}",
            )

    def _more_accurate(self, share: float) -> str:
        """How to leave this share of the error."""
        method = self._method
        if step := getattr(method, "step", None):
            # A step that errs this much seldom shows an order above 4.
            order = min(METHODS[method.name].order or 4, 4)
            return f"Lower method.step to {step * share ** (1 / order):.1g}."
        tolerance = max(getattr(method, "tolerance", 0) * share / 10, 1e-15)
        return f"Lower method.tolerance to {tolerance:.1g}."
