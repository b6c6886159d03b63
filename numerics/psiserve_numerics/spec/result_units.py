"""The unit of each variable of a result."""

from collections.abc import Mapping

from psiserve_numerics.formula.expression import Expr, fold
from psiserve_numerics.formula.measures import Measures, Step
from psiserve_numerics.formula.tokens import tokenize
from psiserve_numerics.spec.model import Spec, coordinates_of, diagnostics_of, measures_of, scope_of
from psiserve_numerics.units.system import ENERGY, LENGTH, PURE, TIME, Kind

_WAVE_NUMBER = Kind(length=-1)
# These give the kind of their operands. Any other function gives a pure number.
_KEEPING = {"+", "-", "negative", "abs", "real", "imag", "conj"} | {"min", "max", "mod", "hypot"}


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
        kinds[name] = analysis.kind(measures.results[name].formula)
    unknown = f"in terms of {system.length}, {system.time} and hbar"
    return {name: unknown if kind is None else system.label(kind) for name, kind in kinds.items()}


class _Analysis:
    """A kind of None is unknown. That is so of any number that may have come from a parameter."""

    def __init__(self, measures: Measures, density: Kind, of_numbers: Kind | None) -> None:
        self._steps: Mapping[str, Step] = measures.steps
        self._of_numbers = of_numbers
        psi = PURE.times(density, 0.5)
        self._fields = {"psi": psi, "psi0": psi, "density": density, "potential": ENERGY, "t": TIME}

    def kind(self, formula: Expr) -> Kind | None:
        def of(node: Expr, *operands: Kind | None) -> Kind | None:
            if operands:
                return _of_call(node, operands)
            return self._of_name(node.value) if node.variables else self._of_numbers

        return fold([formula], of)[0]

    def _of_name(self, name: str) -> Kind | None:
        if not (step := self._steps.get(name)):
            coordinate = _WAVE_NUMBER if name[0] == "k" else LENGTH
            return self._fields.get(name.partition("_")[0], coordinate)
        kind = self.kind(step.argument.formula)
        along = _WAVE_NUMBER if step.argument.domain.is_spectral else LENGTH
        powers = {"integral": len(step.axes), "fourier": len(step.axes), "derivative": -1}
        return None if kind is None else kind.times(along, powers.get(step.function, 0))


def _of_call(call: Expr, operands: tuple[Kind | None, ...]) -> Kind | None:
    first, last = operands[0], operands[-1]
    if call.head in _KEEPING or call.head == "where":
        # A bare number takes the unit of what stands beside it.
        pairs = list(zip(operands, call.operands, strict=True))[call.head == "where" :]
        kinds = {kind for kind, operand in pairs if operand.variables} or {last}
        return kinds.pop() if len(kinds) == 1 else None
    if call.head in ("*", "/"):
        sign = 1 if call.head == "*" else -1
        return None if first is None or last is None else first.times(last, sign)
    if call.head in ("**", "sqrt"):
        power = 0.5 if call.head == "sqrt" else call.operands[1].value
        if first is None or not isinstance(power, float):
            return first if first == PURE else None
        return PURE.times(first, power)
    return PURE
