"""Problems of nine kinds, with numbers drawn at random."""

from typing import Any

import numpy as np


def random_problem(seed: int) -> dict[str, Any]:
    generator = np.random.default_rng([2026, seed])

    def u(low: float, high: float) -> float:
        return round(float(generator.uniform(low, high)), 3)

    def gravity(g: float, boundary: str) -> dict[str, Any]:
        return {"gravity": {"g": g, "boundary": boundary}}

    def noise(power: float, cutoff: float) -> dict[str, Any]:
        return {"kind": "random", "power": power, "seed": seed, "cutoff": cutoff}

    collision = f"{u(0.8, 2.2)}*sech(x + 6)*exp({u(0.3, 2)}j*x) + sech(x - 5)*exp(-{u(0, 2)}j*x)"
    cloud = f"exp(-(x - {u(0, 3)})**2/{u(0.5, 3)})"
    vortex = f"exp(-(x - {u(0, 2)})**2/2 - y**2/{u(1, 2)})*(x + 1j*y + {u(0, 1)})"
    pair = f"exp(-(x - 2)**2) + {u(0.3, 1)}*exp(-(x + 3)**2 + {u(0, 3)}j*x)"
    packet = f"exp(-(x + 8)**2/3 + {u(2, 5)}j*x)"
    lattice = f"x**2/2 + {u(0, 8)}*cos({u(1, 5)}*x)"
    barrier = f"{u(3, 20)}*exp(-(x/{u(0.15, 1)})**2)"
    drive = f"-1 + {u(0.1, 0.9)}*sin({u(1, 12)}*t)"
    kinds: list[tuple[list[int], Any, Any, float, dict[str, Any]]] = [
        ([768], 50, collision, u(3, 10), {"contact": -1}),
        ([384], 24, cloud, u(2, 8), {"contact": u(-3, 40), "potential": lattice}),
        ([512], u(10, 30), noise(1e-3, u(2, 6)), u(1, 5), {"contact": u(-1, 8)}),
        ([512], 1, noise(1e-4, u(20, 80)), u(0.03, 0.12), gravity(u(1000, 5000), "periodic")),
        ([96, 80], [18, 15], vortex, u(0.5, 2), {"contact": u(-1, 10), "potential": "r**2/2"}),
        ([512], 30, pair, u(1, 4), {"contact": u(-2, 2), **gravity(u(2, 30), "open")}),
        ([512], 40, packet, u(2, 4), {"contact": u(-2, 4), "potential": barrier}),
        ([256], 24, f"{u(0.7, 1.6)}*sech(x)", u(3, 9), {"contact": drive}),
        ([512], u(16, 30), cloud, u(0.8, 3), {"contact": u(-1, 2), "potential": f"{u(-2, 2)}*x"}),
    ]
    points, length, initial, end, equation = kinds[seed % len(kinds)]
    return {
        "grid": {"points": points, "length": length},
        "equation": equation,
        "initial": initial if isinstance(initial, dict) else {"psi": initial},
        "time": {"end": end},
        "output": {"snapshots": int(generator.choice([2, 5, 11]))},
    }
