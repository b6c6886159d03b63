"""What a spec will cost, from the spec alone. Importing this loads neither numba nor FFTW.

Memory is counted in fields: complex arrays of the grid's size. `benchmarks/memory.py` compares
these counts with measured peaks.
"""

import math
from dataclasses import dataclass

import numpy as np

from psiserve_numerics.auto.schemes import bare_tableau, schemes_for
from psiserve_numerics.equation.cost import memory_of, stage_cost
from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.field.domains import Domain
from psiserve_numerics.formula.measures import Measures
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.initial import GroundState, RandomField, Solitons
from psiserve_numerics.spec.method import (
    REFERENCE,
    AdaptiveSplitting,
    AnyMethod,
    Automatic,
    FixedSplitting,
    IntegratingFactor,
)
from psiserve_numerics.spec.model import Spec, equation_of, measures_of, method_of
from psiserve_numerics.spec.output import USUAL_SAMPLES
from psiserve_numerics.spec.sources import sources_of

# Python, numba and the libraries, with nothing computed.
PROCESS_BYTES = 200_000_000
# For each component: of a search, and of finding out how a state is free to move.
_SEARCH_FIELDS, _MOTION_FIELDS = 13, 9
# The grid's error is judged between the points of whole lines, and in 1D a line is the field.
_WATCHED_LINE_FIELDS = 8
# What a function of a measure holds beside its result.
_FURTHER_FIELDS = {"fourier": 1.0, "derivative": 1.0, "shells": 0.5}
_SAMPLE_BYTES = 8 * 22
# For one evaluation on one core: for each N·log₂N, and whatever N is.
_SECONDS_PER_POINT, _SECONDS_PER_CALL = 5e-10, 1e-5
# The starts that must be searched for, and are then kept.
_Searched = GroundState | Solitons


@dataclass(frozen=True)
class Cost:
    memory_bytes: int
    disk_bytes: int
    # Known only for a fixed step.
    steps: int | None
    seconds: float | None


def cost_of(spec: Spec) -> Cost:
    equation, output = equation_of(spec), spec.output
    grid, count = equation.scope.grid, equation.scope.count
    span = abs(spec.time.end - spec.time.start)
    counted = output.snapshots if isinstance(output.snapshots, int) else None
    snapshots = counted if counted and span else len(output.snapshot_times(spec.time))
    steps = None
    if step := getattr(spec.method, "step", None):
        is_even = counted and output.samples is None
        gaps = [span / max(snapshots - 1, 1)] if is_even else np.diff(output.stops(spec.time))
        each = np.ceil(np.abs(gaps) / step * (1 - 1e-9))
        steps = int(each.sum()) * (snapshots - 1 if is_even else 1)
    measures, samples = measures_of(spec), _samples(spec, steps)
    measured = sum(_bytes(q.domain, q.formula.is_complex) for q in measures.results.values())
    arrays = [at for at, _ in spec.equation.uploads()]
    potentials = count if any(len(at) > 2 for at in arrays) else len(arrays)
    fields = _peak_fields(spec, equation, measures)
    return Cost(
        memory_bytes=PROCESS_BYTES + math.ceil(16 * grid.size * fields),
        disk_bytes=16 * grid.size * count * snapshots
        + 8 * grid.size * potentials
        + (_SAMPLE_BYTES + 8 * len(spec.components or ())) * max(samples, 512)
        + measured * samples,
        steps=steps,
        seconds=None if steps is None else _seconds(spec, equation, steps),
    )


def _samples(spec: Spec, steps: int | None) -> int:
    """At most, but for those of an adaptive method at every step."""
    output = spec.output
    if spec.time.end == spec.time.start:
        return 1
    if output.samples is not None:
        return output.samples if isinstance(output.samples, int) else len(output.samples) + 2
    if output.diagnostics == "every_step":
        return 1 + (steps or USUAL_SAMPLES)
    return 1 + min(output.diagnostics, steps or output.diagnostics)


def _bytes(domain: Domain, is_complex: bool) -> int:
    return math.prod(domain.shape) * (16 if is_complex else 8)


def _measure_fields(measures: Measures, scope: Scope) -> float:
    """What `Meter` holds."""
    kept = sum(_bytes(step.result, step.is_complex) for step in measures.steps.values())
    # A result is held twice: by the last sample, and by the next.
    kept += sum(2 * _bytes(q.domain, q.formula.is_complex) for q in measures.results.values())
    steps = [s for s in measures.steps.values() if s.argument.domain.is_whole]
    given = {*scope.names("psi"), *scope.names("psi0"), *measures.steps}
    made = [s.argument for s in steps if s.result.axes or s.place] + [*measures.results.values()]
    made = [q for q in made if q.formula.operands or q.formula.variables - given]
    scratch = max((_bytes(q.domain, q.formula.is_complex) for q in made), default=0)
    further = sum(_FURTHER_FIELDS.get(step.function, 0) for step in steps)
    inputs = scope.count * any(map(measures.uses, scope.names("psi0")))
    # A mixture's transforms need scratch for a single field.
    further += 2 * (scope.count > 1 and any(s.function in ("fourier", "derivative") for s in steps))
    return (kept + scratch) / (16 * scope.grid.size) + further + inputs


def _seconds(spec: Spec, equation: Equation, steps: int) -> float:
    method, grid = spec.method, equation.scope.grid
    if isinstance(method, IntegratingFactor):
        evaluations = 1.3 * len(TABLEAUX[method.tableau].b)
    else:
        evaluations = SPLITTINGS[method.name].stages
    evaluations *= stage_cost(equation)
    each = _SECONDS_PER_POINT * grid.size * math.log2(grid.size) + _SECONDS_PER_CALL
    runs = sum(relative_costs(spec).values())
    return steps * evaluations * each * runs


def relative_costs(spec: Spec) -> dict[str, float]:
    """Roughly, of each stage. The reference is last, since another run may provide it."""
    costs = {"solve": 1, "reversal": 1, "refinement": 2 ** len(spec.grid.points), "reference": 2}
    costs["reference"] *= 4 if spec.equation.is_random else 1
    share = 1 if spec.time.end == spec.time.start else 0.1
    search = {"ground_state": share} if isinstance(spec.initial, _Searched) else {}
    return search | {name: cost for name, cost in costs.items() if name in ("solve", *spec.checks)}


def _peak_fields(spec: Spec, equation: Equation, measures: Measures) -> float:
    """A check keeps the final field, and ends by comparing two."""
    run, scope = _run_fields(spec, equation, method_of(spec)), equation.scope
    count, own = scope.count, getattr(spec.initial, "equation", None)
    relaxed_in = own.build(scope) if own else equation
    search = _SEARCH_FIELDS + _MOTION_FIELDS * (not relaxed_in.closed().is_even)
    searching = search * count + memory_of(relaxed_in, is_explicit=True)[0]
    refining = max(run + 0.5 * count, searching * isinstance(spec.initial, _Searched))
    peaks = {
        "ground_state": searching,
        "solve": run + _measure_fields(measures, scope),
        "reversal": run + 3.5 * count,
        "refinement": count + refining * 2 ** len(scope.axes),
        "reference": _run_fields(spec, equation, REFERENCE) + 2.5 * count,
    }
    sizes = {"initial.id": count}
    given = sum(sizes.get(s.path, 1.0 if s.is_psi else 0.5) for s in sources_of(spec))
    return float(given + max(peaks[name] for name in relative_costs(spec)))


def _run_fields(spec: Spec, equation: Equation, method: AnyMethod) -> float:
    """The most that one integration holds: as it makes its start, its terms or its steps."""
    start = 5.0 if isinstance(spec.initial, RandomField) else 1.5
    grid, count = equation.scope.grid, equation.scope.count
    is_explicit = isinstance(method, IntegratingFactor | Automatic)
    kept, passing = memory_of(equation, is_explicit=is_explicit)
    stepper = float(_stepper_fields(equation, method) + isinstance(spec.initial, _Searched))
    if len(grid.points) == 1:
        watched = _WATCHED_LINE_FIELDS * (2 if grid.walls else 1)
        start, stepper = start + 4, max(1.7 * stepper, watched)
    return max(start + count - 1, count + kept + passing, count * (2 + stepper) + kept)


def _stepper_fields(equation: Equation, method: AnyMethod) -> int:
    match method:
        case FixedSplitting():
            return 1
        case AdaptiveSplitting():
            return 2
        case IntegratingFactor():
            return TABLEAUX[method.tableau].fields
        case Automatic():
            schemes = schemes_for(equation, equation.scope.grid.size, method.tolerance)
            return 4 + max(bare_tableau(s.name).fields for s in schemes if s.name in TABLEAUX)
