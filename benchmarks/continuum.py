"""Whether the warnings and `grid_error_estimate` tell the truth about the grid and the box.

The problems are those of `kinds`, and every other one is spoilt on purpose. The continuum's answer
comes from a finer grid and, unless the problem is periodic, a larger box with no absorber.
Under periodic gravity, the box's error is what the jump at its edges causes.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.kinds import Draw, Spec, problem
from benchmarks.timing import Figure
from benchmarks.yardstick import side_by_side
from psiserve_numerics import SimulationError, simulate
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.spectra import fast_even_size

# The estimates were tuned on seeds below this.
FRESH_SEED = 2000
_PROBLEMS = 240
_OPEN = "trap", "solitons", "barrier", "lattice", "gravity", "absorber"
_PERIODIC = "stirring", "instability", "turbulence"
_WRONG, _RIGHT = 1e-3, 1e-5
# The continuum's answer is no better than this.
_KNOWN = 1e-7


def _sides(spec: Spec) -> list[float]:
    length, points = spec["grid"]["length"], spec["grid"]["points"]
    return list(length) if isinstance(length, list) else [length] * len(points)


def _with(spec: Spec, part: str, **change: Any) -> Spec:
    return {**spec, part: {**spec[part], **change}}


def _coarse(spec: Spec, u: Draw) -> Spec:
    share = u(0.12, 0.4) ** (1 / math.sqrt(len(_sides(spec))))
    points = [fast_even_size(max(round(n * share), 16)) for n in spec["grid"]["points"]]
    return _with(spec, "grid", points=points)


def _small(spec: Spec, u: Draw) -> Spec:
    old = spec["grid"]["points"]
    points = [fast_even_size(round(n * u(0.35, 0.65))) for n in old]
    length = [side * new / n for side, new, n in zip(_sides(spec), points, old, strict=True)]
    return _with(spec, "grid", points=points, length=length)


def _sharp(spec: Spec, u: Draw) -> Spec:
    side, n = _sides(spec)[0], spec["grid"]["points"][0]
    cell, place = side / n, u(-2, 2)
    term = u.pick(
        f"{u(0.1, 1) / cell}*exp(-((x - {place})/{cell * u(0.15, 0.8)})**2)",
        f"{u(0.3, 3)}*(abs(x - {place}) < {cell * u(0.2, 6)})",
        f"{u(0.3, 3)}*sin({2 * math.pi / side * round(n * u(0.6, 1.3))}*x)",
    )
    return _with(spec, "equation", potential=f"{spec['equation'].get('potential', 0)} + {term}")


def _rippled(spec: Spec, u: Draw) -> Spec:
    side, n = _sides(spec)[0], spec["grid"]["points"][0]
    wave = 2 * math.pi / side * round(n * u(0.55, 1.2))
    imprint = f"1 + {10 ** u(-3, -0.5)}*exp({wave}j*x - x**2/{u(10, 40)})"
    return _with(_with(spec, "initial", imprint=imprint), "time", end=side / wave / 4)


def _leaky(spec: Spec, u: Draw) -> Spec:
    width = u(1.5, 6)
    absorber = {"width": width, "strength": 10 ** u(0, 3.5) / width**2}
    return _with(spec, "equation", absorber=absorber)


def _unjoined(spec: Spec, u: Draw) -> Spec:
    wave, size = 2 * math.pi * u(1.2, 2.8) / _sides(spec)[0], 10 ** u(-2.5, 0)
    if u.pick(0, 1):
        return _with(spec, "initial", imprint=f"1 + {size}*exp({wave}j*x)")
    potential = f"{spec['equation'].get('potential', 0)} + {size}*sin({wave}*x + 1)"
    return _with(spec, "equation", potential=potential)


_FLAWS: list[tuple[Callable[[Spec, Draw], Spec], tuple[str, ...]]] = [
    (_coarse, (*_OPEN[:-1], *_PERIODIC)),
    (_small, _OPEN[:-1]),
    (_sharp, ("trap", "solitons", "lattice", "stirring")),
    (_rippled, ("solitons", "lattice", "turbulence")),
    (_leaky, ("absorber",)),
    (_unjoined, ("stirring", "turbulence")),
]


@dataclass(frozen=True)
class Trial:
    label: str
    # The errors that the grid and the box cause, and the warning that the latter calls for.
    on_grid: float
    in_box: float
    box_code: str
    # Of the run or of the continuum's answer, whichever is larger.
    in_time: float
    estimate: float
    codes: set[str]

    @property
    def error(self) -> float:
        return max(self.on_grid, self.in_box)

    @property
    def is_named(self) -> bool:
        """Whether a warning names a cause of at least a third of the error."""
        causes = {"under_resolved": self.on_grid, self.box_code: self.in_box}
        return any(code in self.codes for code, size in causes.items() if 3 * size >= self.error)


def draw(seed: int) -> tuple[str, Spec, Spec]:
    """A label, the sound problem, and the one to run."""
    u = Draw("continuum", seed)
    spoil, kinds = _FLAWS[seed // 2 % len(_FLAWS)] if seed % 2 else (None, (*_OPEN, *_PERIODIC))
    kind = u.pick(*kinds)
    sound = _with(problem(kind, seed), "output", snapshots=5)
    sound["method"] = u.pick("auto", "auto", {"name": "ifc", "tableau": "dop853"})
    label = f"{kind} {spoil.__name__.strip('_') if spoil else 'sound'} {seed}"
    return label, sound, spoil(sound, u) if spoil else sound


def _on_same_points(
    spec: Spec, finer: list[int], longer: int, tolerance: float
) -> tuple[Complex, Any]:
    """The field of a finer and longer grid, and its peak at each time."""
    points = spec["grid"]["points"]
    grid = {
        "points": [n * m * longer for n, m in zip(points, finer, strict=True)],
        "length": [side * longer for side in _sides(spec)],
    }
    equation = {**spec["equation"], "absorber": None} if longer > 1 else spec["equation"]
    method = {"tolerance": tolerance}
    psi = simulate({**spec, "grid": grid, "equation": equation, "method": method}, threads=1).psi
    starts = (n * m * (longer - 1) // 2 for n, m in zip(points, finer, strict=True))
    inside = (slice(a, a + n * m, m) for a, n, m in zip(starts, points, finer, strict=True))
    return psi[:, *inside], np.abs(psi).reshape(len(psi), -1).max(axis=1)


def _joined_up(spec: Spec) -> Spec:
    """With the initial field's images from the neighbouring boxes."""
    psi = spec["initial"]["psi"]
    for axis, side in zip("xyz", _sides(spec), strict=False):
        images = (re.sub(rf"\b{axis}\b", f"({axis} + {n * side})", psi) for n in (-1, 0, 1))
        psi = " + ".join(images)
    return _with(spec, "initial", psi=psi)


def trial(seed: int) -> Trial | None:
    label, sound, spec = draw(seed)
    kind, flaw, _ = label.split()
    try:
        result = simulate(spec, threads=1)
    except SimulationError:  # which is not silent either
        return None
    points, layer = spec["grid"]["points"], spec["equation"].get("absorber")
    finer = [2 * math.ceil(old / n) for old, n in zip(sound["grid"]["points"], points, strict=True)]
    # A jump is costly to follow, and its error is large.
    is_rough = flaw in ("sharp", "unjoined") or "abs(" in spec["equation"].get("potential", "")
    tolerance = 1e-4 if is_rough else _KNOWN
    if flaw != "coarse" and (is_rough or flaw == "rippled"):
        finer = [2 if flaw == "unjoined" else 4, *[1] * (len(points) - 1)]
    is_periodic = kind in _PERIODIC or "periodic" in str(spec["equation"].get("gravity"))
    longer = 2 if is_rough or len(points) == 3 else 7 if len(points) == 1 else 3
    if is_periodic and flaw != "unjoined":
        longer = 1
    outside = [slice(None)] * len(points)
    if layer:
        cells = (
            round(layer["width"] * n / side) for n, side in zip(points, _sides(spec), strict=True)
        )
        outside = [slice(n, -n) for n in cells]

    def distance(psi: Complex, other: Complex, peaks: Any) -> float:
        return float(np.max(np.abs(psi - other)[:, *outside].reshape(len(psi), -1).max(1) / peaks))

    fine, peaks = _on_same_points(spec, finer, 1, tolerance)
    in_box, on_grid = 0.0, distance(result.psi, fine, peaks)
    if kind == "gravity" and is_periodic:
        # Its lumps are cut off at the edges, and more points change what that jump does.
        joined = _joined_up(spec)
        smooth, _ = _on_same_points(joined, finer, 1, tolerance)
        in_box = distance(fine, smooth, peaks)
        on_grid = distance(simulate(joined, threads=1).psi, smooth, peaks)
    if longer > 1:
        # The box is judged on a grid that resolves the field, but on no finer one than that.
        enough = [max(m // 2, 1) if flaw == "coarse" else 1 for m in finer]
        large, peaks = _on_same_points(spec, enough, longer, tolerance)
        in_box = distance(_on_same_points(spec, enough, 1, tolerance)[0], large, peaks)
    return Trial(
        label,
        on_grid=on_grid,
        in_box=in_box,
        box_code="absorber_leaks"
        if layer
        else "not_periodic"
        if is_periodic
        else "boundary_reached",
        in_time=max(result.summary.error_estimate or 0, tolerance),
        estimate=result.summary.grid_error_estimate,
        codes={warning.code for warning in result.warnings},
    )


def figures(trials: list[Trial]) -> Iterator[Figure]:
    wrong = [each for each in trials if each.error > _WRONG]
    missed = [each.label for each in wrong if not each.is_named]
    detail = f"of {len(wrong)} in {len(trials)} problems {missed or ''}"
    yield Figure(
        "Errors over 1e-3 with no warning of their cause", len(missed), "", 0, None, detail
    )
    right = [each for each in trials if max(each.error, each.in_time) < _RIGHT]
    alarms = [each.label for each in right if each.codes]
    detail = f"{len(alarms)} of {len(right)} {alarms or ''}"
    yield Figure(
        "Runs right to 1e-5 that warn", 100 * len(alarms) / len(right), "%", 5, None, detail
    )
    ratios = np.array(
        [
            each.estimate / each.on_grid
            for each in trials
            if each.on_grid > 3 * max(each.in_box, each.in_time)
        ]
    )
    share = 100 * np.mean((ratios >= 0.1) & (ratios <= 100))
    detail = f"of {ratios.size}; median {np.median(ratios):.2g}× the error"
    yield Figure(
        "`grid_error_estimate` from 0.1 to 100 times the error", share, "%", None, 90, detail
    )


def measure() -> Iterator[Figure]:
    trials = side_by_side(trial, range(FRESH_SEED, FRESH_SEED + _PROBLEMS))
    yield from figures([each for each in trials if each])
