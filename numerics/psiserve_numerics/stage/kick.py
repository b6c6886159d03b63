"""The exact flow of the terms that act at each point by itself."""

from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, flows
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.expression import ZERO, Expr, Vector, as_complex, call
from psiserve_numerics.stage.discretisation import FIELD, TABLE, Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, kernel_function, number_at
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.slabs import Arrive, SlabPasses, without_cubic


def kicked(
    on: Discretisation,
    arrive: Arrive,
    more: Callable[[Evaluator, int, Address], Address] | None = None,
) -> list[Pass]:
    """ψ ← exp(−i·time·V)·ψ, which ends in the hybrid form.

    Components are mixed only where that leaves V as it is, and so commutes with the rest. `more`
    may add to the V of each.
    """
    plan, fourier, count = on.plan, on.fourier, on.scope.count
    potentials, cubic = without_cubic(plan.potential, on.scope)
    decay: Vector = ()
    if plan.uniform_loss is None:
        seen, decay = _decay(on)
        potentials = tuple(each.substitute(seen) for each in potentials)
    pair: Vector = ()
    if plan.mixing:  # it takes the difference of the two potentials along, and leaves their mean
        a, b = potentials
        pair = (ZERO if a is b else 0.5 * (a - b)), as_complex(plan.mixing[0, 1])
        potentials = (a if a is b else 0.5 * (a + b),) * 2
    # The times for which a source acts before the rest of the kick, and after it.
    before = number_at(TABLE) * on.reading(clock.STEP) + on.reading(clock.EARLIER)
    after = on.reading(clock.DURATION) - before

    def feed(slabs: SlabPasses) -> None:
        for j in range(count):
            slabs.feed(j, -1j * before)

    slabs = SlabPasses(on, (*potentials, *decay), arrive, feed)
    work, size, duration = slabs.work, fourier.slab_size, on.time(clock.DURATION)
    blocks = slabs.blocks(*potentials, *decay, *pair)
    if pair:
        work.call(flows.pair_kick, *slabs.psi, *blocks[-2:], size, duration)
    if plan.exchange:
        work.call(flows.spin_kick, *slabs.psi, size, slabs.value(plan.exchange).address, duration)
    numbers = size, slabs.value(cubic).address, duration, fourier.slab_scale
    for j, (psi, field) in enumerate(zip(slabs.psi, fourier.components_of(FIELD), strict=True)):
        potential = more(slabs.evaluator, j, blocks[j]) if more else blocks[j]
        if decay:
            work.call(flows.general_kick, psi, potential, *numbers, *blocks[count + j :: count])
        else:
            work.call(flows.kick, psi, potential, *numbers)
        slabs.feed(j, -1j * fourier.slab_scale * after)
        fourier.from_real(work, psi, field)
    return slabs.passes


def _decay(on: Discretisation) -> tuple[dict[Expr, Expr], Vector]:
    """While ψ decays, the terms see its mean density over the move. Those that are linear in that
    then turn the phase exactly. A rate that depends on it is taken once more, by the midpoint rule.

    Returns the means by the densities that they stand for; and those, then what is left of each ψ.
    """
    decay = kernel_function(flows.decay, on.time(clock.DURATION), results=2)
    pairs = list(zip(on.scope.psi, on.plan.loss, strict=True))
    means = [decay(psi, rate)[0] for psi, rate in pairs]
    seen = on.scope.by_density(means)
    return seen, (*means, *(decay(psi, rate.substitute(seen))[1] for psi, rate in pairs))


def uniform_decay(on: Discretisation, over: Integrals, scale: float) -> Complex:
    """scale·exp(−∫rate dt), of a loss that the kick leaves out since it commutes with the drift."""
    factor = np.array([scale + 0j])
    if rate := on.plan.uniform_loss:
        left = call("exp", call("min", -over.of(rate), 700))
        over.once.apply(np.multiply, 1, over.number(left), scale, factor)
    return factor
