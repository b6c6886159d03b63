"""The exact flow of the terms that act at each point by itself."""

from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, flows
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import as_complex, constant, product_of
from psiserve_numerics.stage.evaluator import Value
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.potentials import FIELD, Potentials
from psiserve_numerics.stage.visit import AFTER, Arrive, Visit


def kicked(
    potentials: Potentials,
    arrive: Arrive,
    more: Callable[[Visit, int, Address], Address] | None = None,
) -> list[Pass]:
    """ψ ← exp(−i·time·V)·ψ, which ends in the mixed form.

    Components are mixed only where that leaves V as it is, and so commutes with the rest. `more`
    may add to the V of each.
    """
    fourier, visit = potentials.fourier, Visit(potentials, arrive, is_kick=True)
    work, size, duration = visit.work, fourier.slab_size, potentials.time(clock.DURATION)
    densities = visit.densities if visit.decays else []
    values = visit.potentials()
    if (0, 1) in potentials.in_kick:
        values = _mix_pair(potentials, visit, values)
    if potentials.exchange:
        work.call(flows.spin_kick, *visit.psi, size, visit.number(potentials.exchange), duration)
    numbers = size, visit.cubic_coupling(), duration, fourier.slab_scale
    for j, (psi, field) in enumerate(zip(visit.psi, fourier.components_of(FIELD), strict=True)):
        if more:
            values[j] = more(visit, j, values[j])
        if visit.decays:
            work.call(
                flows.general_kick, psi, values[j], *numbers, densities[j], visit.amplitudes[j]
            )
        else:
            work.call(flows.kick, psi, values[j], *numbers)
        visit.feed(j, product_of([AFTER, constant(fourier.slab_scale)]))
        fourier.from_real(work, psi, field)
    return visit.passes


def _mix_pair(potentials: Potentials, visit: Visit, values: list[Address]) -> list[Address]:
    """Takes the difference of the two potentials along, and returns what is left: their mean."""
    visit.variables |= {"a": Value(values[0]), "b": Value(values[1])}
    mean, detuning = (visit.block(parse(f"0.5*(a {sign} b)", "ab")) for sign in "+-")
    mixing = visit.block(as_complex(potentials.in_kick[0, 1]).bind({}))
    size, duration = potentials.fourier.slab_size, potentials.time(clock.DURATION)
    visit.work.call(flows.pair_kick, *visit.psi, detuning, mixing, size, duration)
    return [mean, mean]


def uniform_decay(potentials: Potentials, once: Pass, over: Integrals, scale: float) -> Complex:
    """scale·exp(−∫rate dt), of a loss that the kick leaves out since it commutes with the drift."""
    factor = np.array([scale + 0j])
    if potentials.decaying and potentials.has_uniform_rate:
        left = parse("exp(min(-lost, 700))", ["lost"]).substitute(
            "lost", over.of(potentials.rates[0])
        )
        once.apply(np.multiply, 1, over.number(left), scale, factor)
    return factor
