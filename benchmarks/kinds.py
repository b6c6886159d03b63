"""Realistic problems, by kind and seed, on grids such as a user would pick."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Spec = dict[str, Any]


class Draw:
    def __init__(self, kind: str, seed: int) -> None:
        self.seed = seed
        self._generator = np.random.default_rng([*kind.encode(), seed])

    def __call__(self, low: float, high: float) -> float:
        return float(f"{self._generator.uniform(low, high):.3g}")

    def pick(self, *options: Any) -> Any:
        return options[self._generator.integers(len(options))]

    def spec(self, points: list[int], length: Any, psi: Any, end: float, **equation: Any) -> Spec:
        return {
            "grid": {"points": points, "length": length},
            "equation": equation,
            "initial": psi if isinstance(psi, dict) else {"psi": psi},
            "time": {"end": end},
            "output": {"snapshots": self.pick(2, 5, 11, 11, 21)},
        }

    def ripples(self, size: float, length: float, count: int, axes: str = "x") -> str:
        waves = (
            " + ".join(f"{self.pick(0, 1, 2) if name != 'x' else n}*{name}" for name in axes)
            for n in range(1, count + 1)
        )
        k = 2 * math.pi / length
        return " + ".join(f"{size}*cos({k!r}*({wave}) + {self(0, 6.3)})" for wave in waves)


def _trap(u: Draw) -> Spec:
    axes = u.pick(1, 1, 2, 2, 3)
    points, length = [u.pick(*{1: (256, 512), 2: (64, 96), 3: (32,)}[axes])] * axes, 26 - 4 * axes
    trap = f"{u(0.3, 0.9)}*x**2" + "".join(f" + {name}**2/2" for name in "yz"[: axes - 1])
    contact, end = u(1, 60), u(2, 12) / axes
    psi: Any = f"{u(0.2, 0.5)}*exp(-r**2/{u(2, 4)} + {u(0, 0.8)}*x)"
    if u.pick(True, False):
        before = {"contact": contact * u(0.5, 1.5), "potential": "r**2/2"}
        psi = {"kind": "ground_state", "mass": 1, "equation": before}
    return u.spec(points, length, psi, end, contact=contact, potential=trap)


def _solitons(u: Draw) -> Spec:
    if u.pick(0, 0, 1):
        beam = f"{u(0.8, 1.5)}*exp(-(x**2 + {u(0.7, 1.3)}*y**2)/{u(4, 10)})"
        local = f"-{u(1, 2)}*density/(1 + density)"
        return u.spec([u.pick(96, 128)] * 2, 32, beam, u(2, 5), local=local)
    a, b = u(0.7, 1.6), u(0.6, 1.3)
    left = f"{a * u(0.9, 1.3):.3g}*sech({a}*(x + 8))*exp({u(0.3, 2)}j*x)"
    right = f"{b}*sech({b}*(x - 7))*exp(-{u(0, 1.5)}j*x + {u(0, 3)}j)"
    return u.spec([u.pick(512, 768, 1024)], 70, f"{left} + {right}", u(5, 14), contact=-1)


def _barrier(u: Draw) -> Spec:
    speed = u(1.5, 4)
    height, end = f"{speed**2 / 2 * u(0.6, 2):.3g}", round(u(13, 18) / speed, 2)
    if u.pick(0, 0, 1):
        packet, bump = f"exp(-((x + 7)**2 + y**2)/6 + {speed}j*x)", f"exp(-r**2/{u(0.5, 2)})"
        potential = f"{height}*{bump}"
        return u.spec([160, 96], [44, 28], packet, end / 1.5, contact=u(0, 2), potential=potential)
    shape = u.pick(f"exp(-(x/{u(0.2, 1)})**2)", f"sech(x/{u(0.15, 0.7)})**2", "(abs(x) < 0.6)")
    packet = f"exp(-(x + 10)**2/{u(3, 8)} + {speed}j*x)"
    points = [u.pick(512, 1024)]
    return u.spec(points, 64, packet, end, contact=u(-1, 2), potential=f"{height}*{shape}")


def _stirring(u: Draw) -> Spec:
    spoon, moved = f"{u(0.5, 3)}*tanh(t/{u(1, 3)})**2", f"(x + 6 - {u(0.3, 0.9)}*t)**2"
    if u.pick(0, 1):
        potential = f"{spoon}*exp(-{moved}/{u(1, 5)})"
        return u.spec([u.pick(256, 512)], 60, "1", u(8, 16), contact=1, potential=potential)
    potential = f"{spoon}*exp(-({moved} + y**2)/{u(2, 5)})"
    points = u.pick([96, 64], [128, 96])
    return u.spec(points, [32, 22], "1", u(5, 11), contact=1, potential=potential)


def _lattice(u: Draw) -> Spec:
    drive = f"sin({u(1, 6)}*t)"
    lattice = u.pick(f"sin(x - {u(0.1, 0.6)}*{drive})**2", f"(1 + {u(0.1, 0.5)}*{drive})*sin(x)**2")
    if u.pick(0, 0, 1):
        potential = f"0.03*r**2 + {u(0.5, 2)}*({lattice} + sin(y)**2)"
        return u.spec(
            [128, 128], 10 * math.pi, "exp(-r**2/8)", u(2, 5), contact=u(0, 2), potential=potential
        )
    potential = f"{u(0.005, 0.03)}*x**2 + {u(0.5, 4)}*{lattice}"
    cloud, points = f"0.4*exp(-x**2/{u(10, 40)})", [u.pick(512, 1024)]
    return u.spec(points, 24 * math.pi, cloud, u(8, 25), contact=u(0, 5), potential=potential)


def _instability(u: Draw) -> Spec:
    size = float(f"{10 ** u(-4, -1.5):.2g}")
    if u.pick(0, 0, 0, 0, 1):
        stripe = f"sech(x)*(1 + {size}*cos(y*{2 * math.pi / 9!r} + {u(0, 6)}))"
        return u.spec([192, 64], [32, 9], stripe, u(2, 3) + math.log(0.03 / size) / 2, contact=-1)
    length = u.pick(12, 20, 30)
    points = [u.pick(192, 256, 512) * (2 if length == 30 else 1)]
    return u.spec(points, length, f"1 + {u.ripples(size, length, 5)}", u(6, 20), contact=-1)


def _turbulence(u: Draw) -> Spec:
    axes = u.pick(1, 2, 2, 2, 3)
    points = [u.pick(*{1: (256, 512), 2: (64, 96, 128), 3: (32,)}[axes])] * axes
    length = {1: 48, 2: 24, 3: 12}[axes]
    phase = u.ripples(u(0.4, 1.1), length, 3 - axes // 3, "xyz"[:axes])
    return u.spec(points, length, f"exp(i*({phase}))", u(4, 12) / axes**0.5, contact=1)


def _noise(u: Draw) -> Spec:
    axes = u.pick(1, 1, 2)
    points, length = [u.pick(256, 512) if axes == 1 else 64] * axes, u(30, 60) / axes
    nyquist = math.pi * points[0] / length
    cutoff = nyquist * u.pick(0.15, 0.3, 0.6, 3)
    power = 10 ** u(-5, -3) * (math.pi / min(cutoff, nyquist)) ** axes
    field = {"kind": "random", "power": power, "seed": u.seed, "cutoff": cutoff}
    return u.spec(points, length, field, u(1, 5), contact=u(0.3, 5))


def _absorber(u: Draw) -> Spec:
    absorber = {"width": u(5, 8)}
    if u.pick(0, 0, 1):
        cloud = f"exp(-r**2/{u(2, 4)} + {u(0, 2)}j*x)"
        return u.spec([96, 96], 32, cloud, u(3, 7), contact=u(-1, 3), absorber=absorber)
    terms = u.pick({"contact": -1}, {"contact": -1}, {"local": "-density/(1 + 0.2*density)"})
    pulse = f"{u(1.1, 1.8)}*sech(x)*exp({u(0, 2)}j*x)"
    return u.spec([u.pick(512, 1024)], 56, pulse, u(6, 16), absorber=absorber, **terms)


def _gravity(u: Draw) -> Spec:
    axes, boundary = u.pick(1, 1, 2, 2, 3), u.pick("open", "periodic")
    points = [u.pick(*{1: (512, 1024), 2: (64, 96), 3: (32,)}[axes])] * axes
    across = "".join(f" + {name}**2" for name in "yz"[: axes - 1])
    pair = " + ".join(
        f"{u(0.3, 0.6)}*exp(-((x {sign} {u(1, 2.5)})**2{across})/{u(1.5, 3)} + {u(0, 3)}j)"
        for sign in "+-"
    )
    gravity = {"g": u(2, 10), "boundary": boundary}
    return u.spec(points, {1: 36, 2: 20, 3: 14}[axes], pair, u(2, 7), gravity=gravity)


def _long(u: Draw) -> Spec:
    if u.pick(0, 1):
        soliton = f"{u(1, 1.15)}*sech(x)*exp({2 * math.pi * u.pick(0, 1, 4) / 50!r}j*x)"
        return u.spec([u.pick(256, 512)], 50, soliton, u(80, 250), contact=-1)
    cloud = f"0.5*exp(-(x - {u(0.5, 2)})**2/{u(2, 4)})"
    return u.spec([u.pick(128, 256)], 22, cloud, u(50, 150), contact=u(0, 10), potential="x**2/2")


def _film(u: Draw) -> Spec:
    spec = u.pick(_trap, _solitons, _barrier, _stirring)(u)
    count = u.pick(101, 201, 501) if len(spec["grid"]["points"]) == 1 else u.pick(51, 101)
    return {**spec, "output": {"snapshots": count}}


KINDS: dict[str, Callable[[Draw], Spec]] = {
    "trap": _trap,
    "solitons": _solitons,
    "barrier": _barrier,
    "stirring": _stirring,
    "instability": _instability,
    "noise": _noise,
    "long": _long,
    "film": _film,
    "lattice": _lattice,
    "turbulence": _turbulence,
    "absorber": _absorber,
    "gravity": _gravity,
}
# `auto` was tuned for work on the other kinds, and for accuracy on seeds below `FRESH_SEED`.
HELD_OUT = ("lattice", "turbulence", "absorber", "gravity")
FRESH_SEED = 4000


def problem(kind: str, seed: int) -> Spec:
    return KINDS[kind](Draw(kind, seed))
