"""Takes a spec's measures of a field.

A formula over the whole grid runs as compiled calls on all threads, block by block, as in a stage.
One that is only summed is never made whole. Anything smaller is left to NumPy.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.blocks import BLOCK_POINTS, Address, cut
from psiserve_numerics.field.domains import Domain
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.field.passes import Pass, Routine, address_of
from psiserve_numerics.formula.expression import Expr, total, variable
from psiserve_numerics.formula.measures import Measures, Quantity, Step
from psiserve_numerics.measure import reductions, transforms
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value, density_of
from psiserve_numerics.stage.hamiltonian import Problem


class Meter:
    def __init__(
        self, measures: Measures, problem: Problem, fourier: Fourier, initial: Callable[[], Complex]
    ) -> None:
        """It measures whatever the real scratch field of `fourier` holds at the time."""
        self._grid = grid = problem.grid
        self._fourier, self._team = fourier, fourier.team
        self._blocks = cut(grid.shape[0], grid.size // grid.shape[0], BLOCK_POINTS)
        self._registers = Registers(grid.shape, self._blocks, self._team.size)
        # Compiled calls hold the addresses of these, so they are filled and never replaced.
        self._arrays: dict[str, Array] = {"t": np.zeros((1, 1, 1))}
        names = problem.scope.names
        self._arrays.update(zip(names("psi"), fourier.real_scratch, strict=True))
        for domain in (Domain(grid), Domain(grid, is_spectral=True)):
            for axis in range(len(grid.points)):
                self._arrays[domain.name(axis)] = along(axis, domain.grid.coordinates(axis))
        self._work: list[Callable[[], None]] = []
        self._scratch = np.empty(grid.size, complex)  # which costs nothing until it is used
        if any(map(measures.uses, names("psi0"))):
            self._arrays.update(zip(names("psi0"), initial(), strict=True))
        # Variables that are replaced by a formula.
        densities = [density_of(psi)[0] for psi in problem.scope.psi]
        self._formulas = dict(zip(names("density"), densities, strict=True))
        self._formulas["density"] = total(densities)
        if any(map(measures.uses, ["potential", *names("potential")])):
            self._formulas["potential"] = problem.equation.lowest_trap(grid)
            self._formulas |= zip(names("potential"), problem.equation.traps(grid), strict=True)
        for name, step in measures.steps.items():
            self._add_step(name, step)
        self._results = {name: self._result(each) for name, each in measures.results.items()}

    def measure(self, t: float) -> dict[str, Array]:
        """A value that is not finite is kept as it is."""
        self._arrays["t"][...] = t
        with np.errstate(all="ignore"):
            for work in self._work:
                work()
            return {name: result() for name, result in self._results.items()}

    def _result(self, quantity: Quantity) -> Callable[[], Array]:
        values, kind = self._values(quantity), complex if quantity.formula.is_complex else float
        return lambda: values().astype(kind).reshape(quantity.domain.shape)

    def _add_step(self, name: str, step: Step) -> None:
        result: Array = np.zeros(_shape(step.result), complex if step.is_complex else float)
        has_wall = step.function == "derivative" and step.argument.domain.grid.wall(step.axes[0])
        if step.function in ("fourier", "derivative") and not has_wall:
            compute = self._transform(step)
        elif _is_whole(step.argument.domain) and not (step.result.axes or step.place):
            compute = self._total(step)
        else:
            values = self._values(step.argument)

            def compute() -> Array:
                place = step.place.evaluate(self._arrays).item() if step.place else math.nan
                return reductions.apply(step, values(), place)

        self._arrays[name] = result
        part = np.asarray if step.is_complex else np.real
        self._work.append(lambda: np.copyto(result, part(compute())))

    def _transform(self, step: Step) -> Callable[[], Array]:
        domain, values, fourier = step.argument.domain, self._values(step.argument), self._fourier
        grid, axis = domain.grid, step.axes[0]
        if domain.is_spectral or not domain.is_whole:
            sides = tuple(grid.length[axis] for axis in domain.axes)
            fourier = Fourier(Grid(domain.shape, sides), 1)
        elif fourier.components > 1 or grid.walls:
            fourier = self._single
        if step.function == "fourier":
            transform = transforms.unitary_transform(fourier, [grid.origin(n) for n in domain.axes])
        else:
            transform = transforms.derivative(fourier, domain.axes.index(axis))
        return lambda: transform(values().reshape(fourier.shape)).reshape(_shape(domain))

    def _total(self, step: Step) -> Callable[[], Array]:
        evaluator, block, kind = self._compile(step.argument.formula)
        ufunc = np.maximum if step.function == "largest" else np.add
        by_block, weight = evaluator.by_block(block, kind, ufunc), reductions.weight(step)
        return self._after(evaluator.work, lambda: np.asarray(ufunc.reduce(by_block) * weight))

    def _values(self, quantity: Quantity) -> Callable[[], Array]:
        """What the function gives is valid until another such function is called."""
        formula, shape = quantity.formula, _shape(quantity.domain)
        is_at_hand = not formula.operands and not formula.variables & self._formulas.keys()
        if is_at_hand or not _is_whole(quantity.domain):
            return lambda: np.broadcast_to(formula.evaluate(self._arrays), shape)
        evaluator, block, kind = self._compile(formula)
        values = self._scratch.view(kind)[: self._grid.size].reshape(shape)
        evaluator.work.copy(evaluator.size, block, self._blocks.of(values), kind)
        return self._after(evaluator.work, lambda: values)

    def _after(self, work: Pass, read: Callable[[], Array]) -> Callable[[], Array]:
        routine = Routine([work.on()])

        def compute() -> Array:
            self._team.run(routine)
            return read()

        return compute

    @cached_property
    def _single(self) -> Fourier:
        return Fourier(self._grid.periodic, self._team.size)

    def _compile(self, formula: Expr) -> tuple[Evaluator, Address, str]:
        formula = formula.substitute({variable(n): each for n, each in self._formulas.items()})
        values = {n: Value(address_of(a), a.shape, a.dtype.char) for n, a in self._arrays.items()}
        known = {variable(name, is_complex=its.kind == "D"): its for name, its in values.items()}
        evaluator = Evaluator(self._registers, Pass(len(self._blocks)), known)
        return evaluator, evaluator.block(formula), "D" if formula.is_complex else "d"


def _is_whole(domain: Domain) -> bool:
    return domain.is_whole and not domain.is_shells


def _shape(domain: Domain) -> tuple[int, ...]:
    if domain.is_shells:
        return (*domain.shape, 1, 1)
    return tuple(n if axis in domain.axes else 1 for axis, n in enumerate(domain.of.shape))
