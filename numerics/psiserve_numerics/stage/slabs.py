"""The passes in which formulas see a field in real space, slab by slab."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from psiserve_numerics.equation.structure import spin_exchange
from psiserve_numerics.field.arrays import aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, flows, products
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.algebra import linear_form, summed
from psiserve_numerics.formula.expression import ONE, ZERO, Expr, Vector, as_complex
from psiserve_numerics.formula.operators import Kernel, operators_in
from psiserve_numerics.formula.scope import DENSITY, Scope
from psiserve_numerics.stage.discretisation import FIELD, MOVE, Discretisation
from psiserve_numerics.stage.evaluator import (
    Evaluator,
    Value,
    by_kernel,
    density_of,
    kernel_function,
)

# Brings a slab of one component to real space, as `Layout.to_real` does.
Arrive = Callable[[Pass, Address, Address], Address]
# Adds the calls that fetch an operator's result for a slab.
_Fetch = Callable[[Pass], Value]
_spin = kernel_function(flows.apply_spin, results=3, kind="D")


class SlabPasses:
    """Builds those passes up to the last one, `work`, in which all the `formulas` can be had.

    An operator must see every slab before it gives its result on any. It therefore ends a pass, and
    the whole field waits in real space for the next.
    """

    def __init__(
        self,
        on: Discretisation,
        formulas: Sequence[Expr],
        arrive: Arrive | None = None,
        first: Callable[["SlabPasses"], None] | None = None,
    ) -> None:
        """Without `arrive`, the field is given in real space. `first` may change ψ before any
        formula sees it."""
        self._on, self._fourier, fourier = on, on.fourier, on.fourier
        kernels = _with_kernels(on)
        self._lowered = cache(lambda formula: formula.substitute(kernels))
        waiting = operators_in(*map(self._lowered, formulas))
        self.passes: list[Pass] = []
        self._known = dict(on.now)
        self._begin_pass()
        self.work.once.call(clock.set_clock, on.clock, MOVE)
        on.watch_couplings(self.evaluator)
        rooms = fourier.real_slabs(fourier.real_scratch) if waiting else fourier.tiles.each
        self.psi = fourier.real_slabs(FIELD)
        if arrive:
            pairs = zip(fourier.components_of(FIELD), rooms, strict=True)
            self.psi = [arrive(self.work, field, room) for field, room in pairs]
        for name, block in zip(on.scope.psi, self.psi, strict=True):
            self._known[name] = self.evaluator.known[name] = Value(block, None, "D")
        if first:
            first(self)
        while waiting:
            ready = [n for n in waiting if set(waiting).isdisjoint(operators_in(*n.operands))]
            waiting = [node for node in waiting if node not in ready]
            self._apply_operators(ready, is_last=not waiting)

    def blocks(self, *formulas: Expr) -> list[Address]:
        """One of them may be ψ's own."""
        found = iter(self.evaluator.blocks(*(self._lowered(f) for f in formulas if f)))
        return [next(found) if formula else self._on.zeros for formula in formulas]

    def value(self, formula: Expr) -> Value:
        return self.evaluator.values(self._lowered(formula))[0]

    def feed(self, component: int, factor: Expr) -> None:
        """ψ += factor·source, for a factor that is the same everywhere."""
        if not (source := self._on.plan.source[component]).is_zero:
            block, number = self.evaluator.block(as_complex(source)), self.value(as_complex(factor))
            size = self._fourier.slab_size
            self.work.call(products.add_multiple, self.psi[component], block, size, number.address)

    def _begin_pass(self) -> None:
        self.work = Pass(len(self._fourier.slabs))
        self.passes.append(self.work)
        self.evaluator = Evaluator(self._on.registers, self.work, self._known)

    def _apply_operators(self, ready: list[Expr], *, is_last: bool) -> None:
        fetches: list[_Fetch] = []
        blocks = self.evaluator.blocks(*(node.operands[-1] for node in ready))
        for n, (node, block) in enumerate(zip(ready, blocks, strict=True)):
            if node.head == "integral":
                fetches.append(self._integral(block, "D" if node.is_complex else "d"))
            elif node.head == "convolution":
                twins = sum(other.operands[0] is node.operands[0] for other in ready[:n])
                fetches.append(self._convolution(node.operands[0].value, block, twins))
            else:
                fetches.append(self._multiplier(node.operands[0], block, self._on.scratch_field(n)))
        self._begin_pass()
        for node, fetch in zip(ready, fetches, strict=True):
            value = fetch(self.work)
            if not (is_last or value.shape):  # the passes that follow need it whole
                whole = aligned_zeros(self._fourier.grid.shape, np.dtype(value.kind).type)
                slab = self._fourier.slabs.of(whole)
                self.work.copy(self.evaluator.size, value.address, slab, value.kind)
                value = value._replace(address=slab)
            self._known[node] = self.evaluator.known[node] = value

    def _integral(self, block: Address, kind: str) -> _Fetch:
        by_slab, result = self.evaluator.by_block(block, kind), np.zeros(1, complex)
        self.passes.append(once := Pass())
        once.reduce(np.add, by_slab.size, by_slab, result.view(float), kind)
        once.scale(1, result, self._fourier.grid.cell_volume, result)
        return lambda _: Value.number(result)._replace(kind=kind)

    def _convolution(self, kernel: Kernel, block: Address, number: int) -> _Fetch:
        convolution = self._on.convolution(kernel, number)
        convolution.gather(self.work, block)
        self.passes.append(convolution.solve())
        return lambda work: Value(convolution.result(work))

    def _multiplier(self, factor: Expr, block: Address, field: Address) -> _Fetch:
        fourier, bands = self._fourier, Pass(len(self._fourier.bands))
        fourier.from_block(self.work, block, field)
        self.passes.append(bands)
        tile = fourier.new_tile(fourier.tiles.pitch, np.complex128).address
        fourier.to_spectral(bands, field, tile)
        evaluator = Evaluator(self._on.band_registers, bands, self._known)
        scaled = evaluator.block(fourier.slab_scale * fourier.band_scale * factor)
        bands.multiply(fourier.band_size, tile, scaled, factor.is_complex)
        fourier.from_spectral(bands, tile, field)

        def fetch(work: Pass) -> Value:
            # In 1D it would stay in the scratch field, which the next operator needs.
            fourier.to_real_in(work, field, tile)
            return Value(tile, None, "D")

        return fetch


def _with_kernels(on: Discretisation) -> dict[Expr, Expr]:
    """The parts of formulas that have kernels of their own."""
    scope = on.scope
    found = scope.by_density([density_of(psi)[0] for psi in scope.psi])
    if on.plan.exchange:
        found |= dict(zip(spin_exchange(scope), _spin(*scope.psi), strict=True))
    return found


def without_cubic(potentials: Vector, scope: Scope) -> tuple[Vector, Expr]:
    """The potentials less g(t)·|ψ|², and g. A single field's kernels add that while they have |ψ|²
    at hand. In a mixture, such sums over the densities take several at a time."""
    forms, cubic = [linear_form(each, scope.field_names) for each in potentials], ZERO
    for form in forms:
        linear = [n for n in scope.densities if n in form]
        uniform = {n: form.pop(n) for n in linear if form[n].variables <= {"t"}}
        if scope.count == 1:
            cubic = uniform.get(DENSITY, ZERO)
        elif uniform:
            form[by_kernel(_weighted_sum, *uniform, *uniform.values())[0]] = ONE
    return tuple(map(summed, forms)), cubic


def _weighted_sum(evaluator: Evaluator, *operands: Value) -> list[Value]:
    """Of registers, which come first, and then their weights."""
    count = len(operands) // 2
    blocks, weights = [each.address for each in operands[:count]], np.zeros(count)
    for n, weight in enumerate(operands[count:]):
        evaluator.work.once.copy(1, weight.address, weights[n:])
    first, out = min(blocks, key=lambda at: at.base), evaluator.register()
    starts = [(at.base - first.base) // 8 for at in blocks]
    evaluator.work.call(products.combine, out, first, evaluator.size, starts, weights, count)
    return [Value(out)]
