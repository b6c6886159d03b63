"""The unit of each variable of a result."""

from psiserve_numerics.formula.expression import Expr, fold
from psiserve_numerics.formula.measures import Step
from psiserve_numerics.spec.model import Spec, coordinates_of, diagnostics_of, measures_of, scope_of
from psiserve_numerics.units.system import ENERGY, LENGTH, PURE, TIME, Kind

_Kinds = dict[str, Kind | None]
_WAVE_NUMBER = Kind(length=-1)
# These give the kind of their operands. Any other function gives a pure number.
_KEEPING = {"+", "-", "negative", "abs", "real", "imag", "conj"} | {"min", "max", "mod", "hypot"}


def units_of(spec: Spec) -> dict[str, str]:
    """By its name. It is empty for a spec without units."""
    if not spec.units:
        return {}
    system, density = spec.units.system, Kind(length=-len(spec.grid.points))
    kinds: _Kinds = {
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
    parameters, measures = scope_of(spec).parameters, measures_of(spec)
    known = {"psi": kinds["psi"], "psi0": kinds["psi"], "density": density, "potential": ENERGY}
    for name, formula in spec.output.measure.items():
        # A number that may have come from a parameter is of no known kind.
        known |= {"t": TIME, "": None if parameters.reached_from(formula) else PURE}
        kinds[name] = _kind_of(measures.results[name].formula, measures.steps, known)
    unknown = f"in terms of {system.length}, {system.time} and hbar"
    return {name: unknown if kind is None else system.label(kind) for name, kind in kinds.items()}


def _kind_of(formula: Expr, steps: dict[str, Step], known: _Kinds) -> Kind | None:
    """None if it is unknown. That of a number is `known` under the empty name."""

    def of(node: Expr, *operands: Kind | None) -> Kind | None:
        if operands:
            return _of_call(node, operands)
        if not (step := steps.get(name := node.value if node.variables else "")):
            return known.get(name.partition("_")[0], _WAVE_NUMBER if name[:1] == "k" else LENGTH)
        kind = _kind_of(step.argument.formula, steps, known)
        along = _WAVE_NUMBER if step.argument.domain.is_spectral else LENGTH
        powers = {"integral": len(step.axes), "fourier": len(step.axes), "derivative": -1}
        return None if kind is None else kind.times(along, powers.get(step.function, 0))

    return fold([formula], of)[0]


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
