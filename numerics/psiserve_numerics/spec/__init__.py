"""The spec: everything that defines a simulation. Importing it loads neither numba nor FFTW."""

from psiserve_numerics.spec.model import Spec, read_spec

__all__ = ["Spec", "read_spec"]
