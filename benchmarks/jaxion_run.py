"""Runs jaxion on periodic gravity in a unit box. It pins an old JAX, so it has its own Python.

Arguments: an .npy file that holds ψ and receives the result, then g, the end time and the steps.
"""

import sys
from time import perf_counter

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxion  # noqa: E402


def main() -> None:
    path, g, end, steps = sys.argv[1], *map(float, sys.argv[2:])
    psi = np.load(path)
    settings = {
        "domain": {"box_size": 1.0, "resolution_base": len(psi)},
        "output": {"save": False, "num_checkpoints": 1},
    }
    # Its time is ours times m/ħ, and its 4πG|ψ|²(m/ħ)² is our g|ψ|².
    m_per_hbar = jaxion.Simulation(settings).m_per_hbar
    scale = np.sqrt(g / (4 * np.pi * jaxion.constants["gravitational_constant"])) / m_per_hbar
    time = {"end": end * m_per_hbar, "safety_factor": 6 * len(psi) ** 2 * end / steps}
    simulation = jaxion.Simulation({**settings, "time": time})
    simulation.state["psi"] = jax.numpy.asarray(psi * scale)
    began = perf_counter()
    simulation.run()
    seconds = perf_counter() - began
    np.save(path, np.asarray(simulation.state["psi"]) / scale)
    print(seconds)


if __name__ == "__main__":
    main()
