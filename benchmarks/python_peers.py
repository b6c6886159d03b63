"""rkstiff and pygpe on a 1D case with a contact term. Each returns ψ and its seconds."""

import time

import numpy as np

from benchmarks.cases import Case
from psiserve_numerics.field.arrays import Complex


def run_rkstiff(case: Case, tolerance: float) -> tuple[Complex, float]:
    from rkstiff.if45dp import IF45DP
    from rkstiff.solveras import SolverConfig

    def nonlinear(psi_hat: Complex) -> Complex:
        psi = np.fft.ifft(psi_hat)
        return -1j * case.equation["contact"] * np.fft.fft((psi.real**2 + psi.imag**2) * psi)

    k = 2 * np.pi * np.fft.fftfreq(case.points[0], case.length / case.points[0])
    solver = IF45DP(-0.5j * k**2, nonlinear, SolverConfig(epsilon=tolerance))
    psi_hat, began = np.fft.fft(case.initial_field()), time.perf_counter()
    psi_hat = solver.evolve(psi_hat, 0.0, case.end, store_data=False)
    return np.fft.ifft(psi_hat), time.perf_counter() - began


def run_pygpe(case: Case, steps: float) -> tuple[Complex, float]:
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    field = ScalarWavefunction(Grid(case.points[0], case.length / case.points[0]))
    field.set_wavefunction(case.initial_field())
    field.fft()
    settings = {"g": case.equation["contact"], "trap": 0.0, "dt": case.end / steps}
    began = time.perf_counter()
    for _ in range(round(steps)):
        step_wavefunction(field, settings)
    field.ifft()
    return field.component, time.perf_counter() - began
