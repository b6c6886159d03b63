"""What a term can do in a stage. The engine has compiled code for each of these kinds.

`Each` has a formula for each component. In a formula, `density` is the total.
"""

from dataclasses import dataclass

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.program import Program, each_once, negated

Each = tuple[Program, ...]
# Of a Hermitian matrix over the components: those on and above the diagonal that are not 0.
Entries = dict[tuple[int, int], Program]


@dataclass(frozen=True)
class Cubic:
    """Adds coupling(t)·|ψ|² to V, for a single field. Its energy is ½∫V|ψ|²."""

    coupling: Program


@dataclass(frozen=True)
class PairPotential:
    """Adds formulas in space and t that are linear in the densities. Its energy is ½∫V|ψ|²."""

    values: Each
    # Their factors, if those depend on t alone. The engine then sums several products at a time.
    matrix: tuple[Each, ...] = ()


@dataclass(frozen=True)
class ExternalPotential:
    """Adds formulas in x, y, z and t to V. Its energy is ∫V|ψ|²."""

    values: Each


@dataclass(frozen=True)
class DensityPotential:
    """Adds formulas f in the densities to V. Its energy is ∫F, with ∂F/∂|ψ|² = f and F(0) = 0."""

    values: Each


@dataclass(frozen=True, eq=False)
class NonlocalPotential:
    """Adds coupling(t) times a convolution of the density to V. Its energy is ½∫V|ψ|².

    The convolution is periodic on a grid of `points`, to which the density is padded with zeros.
    `multiplier` is its transform there, as `field.convolution` takes it.
    """

    coupling: Program
    points: tuple[int, ...]
    multiplier: Array
    # A factor for each component, unless all feel it alike.
    felt: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Decay:
    """Adds −rate·ψ to ∂ψ/∂t, or +rate·ψ for a gain.

    The rates are formulas in x, y, z, t and the densities that are never negative.
    """

    rates: Each
    is_gain: bool = False

    @property
    def signed(self) -> Each:
        """As rates of loss."""
        return tuple(each_once(self.rates, negated)) if self.is_gain else self.rates


@dataclass(frozen=True)
class Source:
    """Adds complex formulas in x, y, z and t to ∂ψ/∂t."""

    values: Each


@dataclass(frozen=True)
class Damping:
    """Turns all that is conservative, H, into (1 − i·rate(t))·(H − level(t))."""

    rate: Program
    level: Program


@dataclass(frozen=True)
class Noise:
    """The σ of complex white noise that is added to ψ, if any, and of one real noise in V."""

    additive: Each
    potential: Program


@dataclass(frozen=True)
class Matrix:
    """Adds the term's `entries` times ψ, or puts its `dispersion` in place of k²/2."""


@dataclass(frozen=True)
class SpinExchange:
    """Adds coupling·F·S ψ, with F = ψ†Sψ for a spin 1. Its energy is ½∫coupling·|F|²."""

    coupling: Program


@dataclass(frozen=True)
class Rotation:
    """Adds −rate(t)·L_z ψ."""

    rate: Program


@dataclass(frozen=True)
class Shock:
    """Makes all that depends on the density act through 1 + i·time(t)·∂ₓ."""

    time: Program


Action = (
    Cubic
    | PairPotential
    | ExternalPotential
    | DensityPotential
    | NonlocalPotential
    | Decay
    | Source
    | Damping
    | Noise
    | Matrix
    | SpinExchange
    | Rotation
    | Shock
)
