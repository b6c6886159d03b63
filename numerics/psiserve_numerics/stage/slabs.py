"""The passes in which formulas see a field in real space, slab by slab."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from psiserve_numerics.equation.structure import spin_exchange
from psiserve_numerics.field.arrays import aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, flows, products
from psiserve_numerics.field.passes import Pass, address_of
from psiserve_numerics.formula.algebra import linear_form, summed
from psiserve_numerics.formula.expression import ONE, TIME, ZERO, Expr, Vector, as_complex, total
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import DENSITY, Scope
from psiserve_numerics.stage.discretisation import MOVE, Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, Value, by_kernel

# Brings a slab of the component of that number to real space, in the room given if it needs any.
Arrive = Callable[[Pass, int, Address], Address]
# Adds the calls that fetch an operator's result for a slab.
_Fetch = Callable[[Pass], Value]


class SlabPasses:
    """Builds those passes up to the last one, `work`, in which all the `formulas` can be had.

    An operator must see every slab before it gives its result on any. It therefore ends a pass, and
    the whole field waits in real space for the next.
    """

    def __init__(
        self,
        on: Discretisation,
        arrive: Arrive,
        formulas: Sequence[Expr],
        first: Callable[["SlabPasses"], None] | None = None,
    ) -> None:
        """`first` may change ψ before any formula sees it."""
        self._on, self._fourier, fourier = on, on.fourier, on.fourier
        self._kernels = _with_kernels(on)
        waiting = operators_in(*map(self._lowered, formulas))
        self.passes: list[Pass] = []
        self._known = {TIME: Value.number(on.time(clock.NOW))}
        self._begin_pass()
        self.once.call(clock.set_clock, on.clock, MOVE)
        on.watch_couplings(self.evaluator)
        rooms = fourier.real_slabs(fourier.real_scratch) if waiting else fourier.tiles.each
        self.psi = [arrive(self.work, j, room) for j, room in enumerate(rooms)]
        for name, block in zip(on.scope.psi, self.psi, strict=True):
            self._known[name] = self.evaluator.known[name] = Value(block, None, "D")
        if first:
            first(self)
        while waiting:
            ready = [
                node for node in waiting if set(waiting).isdisjoint(operators_in(*node.operands))
            ]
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

    def _lowered(self, formula: Expr) -> Expr:
        return formula.substitute(self._kernels)

    def _begin_pass(self) -> None:
        self.once, self.work = Pass(), Pass(len(self._fourier.slabs))
        self.passes += self.once, self.work
        self.evaluator = Evaluator(self._on.registers, self.once, self.work, self._known)

    def _apply_operators(self, ready: list[Expr], *, is_last: bool) -> None:
        fields = (
            as_complex(n.operands[-1]) if n.head == "multiplier" else n.operands[-1] for n in ready
        )
        blocks, fetches, under_way = self.evaluator.blocks(*fields), [], Counter[object]()
        for node, block in zip(ready, blocks, strict=True):
            begin = {"integral": self._integral, "convolution": self._convolution}
            kind = node.operands[0] if node.head == "convolution" else node.head
            fetches.append(begin.get(node.head, self._multiplier)(node, block, under_way[kind]))
            under_way[kind] += 1
        self._begin_pass()
        for node, fetch in zip(ready, fetches, strict=True):
            value = fetch(self.work)
            kept = value if is_last or value.shape else self._made_whole(value)
            self._known[node] = self.evaluator.known[node] = kept

    def _made_whole(self, value: Value) -> Value:
        """For the passes that follow."""
        whole = aligned_zeros(self._fourier.grid.shape, np.dtype(value.kind).type)
        slab, types = self._fourier.slabs.of(whole), f"{value.kind}->{value.kind}"
        steps = [value.itemsize] * 2
        self.work.apply(
            np.positive, self.evaluator.size, value.address, slab, types=types, steps=steps
        )
        return value._replace(address=slab)

    def _integral(self, node: Expr, block: Address, _: int) -> _Fetch:
        """Each slab's sum is kept apart, so that the threads make no difference."""
        fourier, kind = self._fourier, "D" if node.is_complex else "d"
        by_slab, result = np.zeros(len(fourier.slabs), kind), np.zeros(1, kind)
        self.work.add_up(fourier.slabs.each(by_slab), block, fourier.slab_size, kind)
        self.passes.append(once := Pass())
        once.add_up(address_of(result), address_of(by_slab), by_slab.size, kind)
        doubles = result.view(float)
        once.apply(
            np.multiply, doubles.size, doubles, fourier.grid.cell_volume, doubles, steps=(8, 0, 8)
        )
        return lambda _: Value.number(result)._replace(kind=kind)

    def _convolution(self, node: Expr, block: Address, number: int) -> _Fetch:
        convolution = self._on.convolution(node.operands[0].value, number)
        convolution.gather(self.work, block)
        self.passes.append(convolution.solve())
        return lambda work: Value(convolution.result(work))

    def _multiplier(self, node: Expr, block: Address, number: int) -> _Fetch:
        fourier, field, factor = self._fourier, self._on.scratch_field(number), node.operands[0]
        fourier.from_block(self.work, block, field)
        once, bands = Pass(), Pass(len(fourier.bands))
        self.passes += once, bands
        tile = fourier.new_tile(fourier.tiles.pitch, np.complex128).address
        fourier.to_spectral(bands, field, tile)
        evaluator = Evaluator(self._on.band_registers, once, bands, self._known)
        multiply = products.multiply_by_complex if factor.is_complex else products.multiply
        scale = fourier.slab_scale * fourier.band_scale
        bands.call(multiply, tile, evaluator.block(factor), fourier.band_size, scale)
        fourier.from_spectral(bands, tile, field)

        def fetch(work: Pass) -> Value:
            # In 1D it would stay in the scratch field, which the next operator needs.
            fourier.to_real_in(work, field, tile)
            return Value(tile, None, "D")

        return fetch


def _with_kernels(on: Discretisation) -> dict[Expr, Expr]:
    """The parts of formulas that have kernels of their own."""
    scope = on.scope
    densities = [by_kernel(_density, psi)[0] for psi in scope.psi]
    found = dict(zip(scope.densities, densities, strict=True)) | {DENSITY: total(densities)}
    if on.plan.exchange:
        spin = by_kernel(partial(_spin, on), *scope.psi, results=3, is_complex=True)
        found |= dict(zip(spin_exchange(scope), spin, strict=True))
    return found


def _density(evaluator: Evaluator, psi: Value) -> list[Value]:
    evaluator.work.call(
        flows.fill_density, out := evaluator.register(), psi.address, evaluator.size
    )
    return [Value(out)]


def _spin(on: Discretisation, evaluator: Evaluator, *psi: Value) -> list[Value]:
    blocks = on.fourier.spare_tiles.each
    evaluator.work.call(flows.apply_spin, *blocks, *(each.address for each in psi), evaluator.size)
    return [Value(block, None, "D") for block in blocks]


def without_cubic(potentials: Vector, scope: Scope) -> tuple[Vector, Expr]:
    """The potentials less g(t)·|ψ|², and g. A single field's kernels add that while they have |ψ|²
    at hand. In a mixture, such sums over the densities take several at a time."""
    forms, cubic = [linear_form(each, scope.field_names) for each in potentials], ZERO
    for form in forms:
        uniform = {
            n: form.pop(n) for n in scope.densities if n in form and form[n].variables <= {"t"}
        }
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
        evaluator.once.apply(np.positive, 1, weight.address, weights[n:])
    first, out = min(blocks, key=lambda at: at.base), evaluator.register()
    starts = np.array([(at.base - first.base) // 8 for at in blocks], np.int64)
    evaluator.work.call(products.combine, out, first, evaluator.size, starts, weights, count)
    return [Value(out)]
