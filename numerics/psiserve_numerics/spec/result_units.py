"""The unit of each variable of a result."""

from collections.abc import Mapping

from psiserve_numerics.formula.measures import Measures, Step
from psiserve_numerics.formula.operations import ARITHMETIC, FUNCTIONS, NEGATE
from psiserve_numerics.formula.program import Call, Program
from psiserve_numerics.formula.tokens import tokenize
from psiserve_numerics.spec.model import Spec, coordinates_of, diagnostics_of, measures_of, scope_of
from psiserve_numerics.units.system import ENERGY, LENGTH, PURE, TIME, Kind

_WAVE_NUMBER = Kind(length=-1)
# These give the kind of their operands. Any other function gives a pure number.
_KEEPING = {
    NEGATE,
    *(ARITHMETIC[sign] for sign in "+-"),
    *(FUNCTIONS[name] for name in ("abs", "real", "imag", "conj", "min", "max", "mod", "hypot")),
}


def units_of(spec: Spec) -> dict[str, str]:
    """By its name. It is empty for a spec without units."""
    if not spec.units:
        return {}
    system, density = spec.units.system, Kind(length=-len(spec.grid.points))
    kinds: dict[str, Kind | None] = {
        **{name: ENERGY if name.endswith("energy") else PURE for name in diagnostics_of(spec)},
        **{name: _WAVE_NUMBER if name[0] == "k" else LENGTH for name in coordinates_of(spec)},
        **dict.fromkeys(("time", "sample_time", "step_size"), TIME),
        **dict.fromkeys(("centre", "width"), LENGTH),
        "psi": PURE.times(density, 0.5),
        "potential": ENERGY,
        "max_density": density,
        "momentum": Kind(length=-1, hbar=1),
        "angular_momentum": Kind(hbar=1),
    }
    kinds.pop("component", None)
    names, measures = scope_of(spec).parameters.given, measures_of(spec)
    for name, formula in spec.output.measure.items():
        uses_parameters = any(token.text in names for token in tokenize(str(formula)))
        analysis = _Analysis(measures, density, None if uses_parameters else PURE)
        kinds[name] = analysis.kind(measures.results[name].program)
    unknown = f"in terms of {system.length}, {system.time} and hbar"
    return {name: unknown if kind is None else system.label(kind) for name, kind in kinds.items()}


class _Analysis:
    """A kind of None is unknown. That is so of any number that may have come from a parameter."""

    def __init__(self, measures: Measures, density: Kind, of_numbers: Kind | None) -> None:
        self._steps: Mapping[str, Step] = measures.steps
        self._of_numbers = of_numbers
        psi = PURE.times(density, 0.5)
        self._fields = {"psi": psi, "psi0": psi, "density": density, "potential": ENERGY, "t": TIME}

    def kind(self, program: Program) -> Kind | None:
        # Each kind, and the value if it is just a number.
        stack: list[tuple[Kind | None, object]] = []
        for step in program.code:
            if isinstance(step, Call):
                operands = stack[-step.operation.arity :]
                is_number = all(value is not None for _, value in operands)
                value = (
                    step.operation.apply(*(value for _, value in operands)) if is_number else None
                )
                stack[-step.operation.arity :] = [(_of_call(step, operands), value)]
            else:
                stack.append(
                    (self._of_name(step), None)
                    if isinstance(step, str)
                    else (self._of_numbers, step)
                )
        return stack[0][0]

    def _of_name(self, name: str) -> Kind | None:
        if not (step := self._steps.get(name)):
            return self._fields.get(
                name.partition("_")[0], _WAVE_NUMBER if name[0] == "k" else LENGTH
            )
        kind, along = (
            self.kind(step.argument.program),
            _WAVE_NUMBER if step.argument.domain.is_spectral else LENGTH,
        )
        powers = {"integral": len(step.axes), "fourier": len(step.axes), "derivative": -1}
        return None if kind is None else kind.times(along, powers.get(step.function, 0))


def _of_call(call: Call, operands: list[tuple[Kind | None, object]]) -> Kind | None:
    operation, (first, _), (last, exponent) = call.operation, operands[0], operands[-1]
    if operation in _KEEPING or operation is FUNCTIONS["where"]:
        # A bare number takes the unit of what stands beside it.
        pairs = operands[operation is FUNCTIONS["where"] :]
        kinds = {kind for kind, value in pairs if value is None} or {last}
        return kinds.pop() if len(kinds) == 1 else None
    if operation in (ARITHMETIC["*"], ARITHMETIC["/"]):
        sign = 1 if operation is ARITHMETIC["*"] else -1
        return None if first is None or last is None else first.times(last, sign)
    if operation in (ARITHMETIC["**"], FUNCTIONS["power"], FUNCTIONS["sqrt"]):
        power = 0.5 if operation is FUNCTIONS["sqrt"] else exponent
        if first is None or not isinstance(power, float):
            return first if first == PURE else None
        return PURE.times(first, power)
    return PURE
