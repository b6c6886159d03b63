"""What a term can do in a stage. The engine has compiled code for each of these kinds."""

from dataclasses import dataclass

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.program import Program


@dataclass(frozen=True)
class Cubic:
    """Adds coupling(t)·|ψ|² to V. Its energy is ½∫V|ψ|²."""

    coupling: Program


@dataclass(frozen=True)
class ExternalPotential:
    """Adds a formula in x, y, z and t to V. Its energy is ∫V|ψ|²."""

    values: Program


@dataclass(frozen=True)
class DensityPotential:
    """Adds a formula f in the density to V. Its energy is ∫F(|ψ|²), with F′ = f and F(0) = 0."""

    values: Program


@dataclass(frozen=True, eq=False)
class NonlocalPotential:
    """Adds coupling(t) times a convolution of |ψ|² to V. Its energy is ½∫V|ψ|².

    The convolution is periodic on a grid of `points`, to which the density is padded with zeros.
    `multiplier` is its even kernel, for wave numbers from 0 to Nyquist on each axis of that grid.
    """

    coupling: Program
    points: tuple[int, ...]
    multiplier: Real


@dataclass(frozen=True)
class Decay:
    """Adds −rate·ψ to ∂ψ/∂t, with a formula in x, y, z and t that is never negative."""

    rate: Program


Action = Cubic | ExternalPotential | DensityPotential | NonlocalPotential | Decay
