"""Specs that mix the terms at random."""

import numpy as np


def draws(seed):
    """Two functions on one stream: for a round number, and for one of some options."""
    rng = np.random.default_rng(seed)

    def u(low=0.2, high=1.0):
        return round(rng.uniform(low, high), 2)

    def pick(*options):
        return options[rng.integers(len(options))]

    return u, pick


def random_mix(seed):
    u, pick = draws(seed)

    def each(make):
        return [make() for _ in range(count)] if named and pick(0, 1) else make()

    def strength():
        return pick(u(-1, 1), u(), f"{u()}*cos({u(1, 3)}*t)")

    def symmetric(on_diagonal, beside):
        rows = [[None] * count for _ in range(count)]
        for j in range(count):
            rows[j][j] = on_diagonal()
            for other in range(j):
                rows[j][other], rows[other][j] = beside()
        return rows

    def rabi():
        size, phase = pick(*kinds), u(0, 3)
        return pick((0, 0), (size, size), (f"{size}*exp({phase}*i)", f"{size}*exp(-{phase}*i)"))

    axes, count = pick(1, 1, 1, 2, 2, 2, 2, 3), pick(1, 2, 2, 3, 3, 4)
    count = min(count, 2) if axes == 3 else count
    named, last = count > 1 or pick(0, 0, 1), "xyz"[axes - 1]
    names = list("abcd"[:count])
    steady = [u(), u(), f"{u()}*k{last}"]
    moving = [f"{u()}*cos(2*t)", f"{u()}*exp(-x**2/9)", f"{u()}*kx*t", f"{u()}*sin(x - t)"]
    kinds = pick([u()], steady, steady + moving, moving[:2])
    dispersions = [
        f"{u(0.2, 0.7)}*k**2",
        f"k**2/2 + {u() / 10}*kx**3",
        f"k**2/(2 + {u()}*t)",
        f"(kx - {u()}*sin(3*t))**2/2",
        f"sqrt(1 + (k{last} - t)**2)",
    ]
    terms = {
        "contact": lambda: pick(
            strength(),
            f"{u()}*exp(-x**2/8)*(1 + t)",
            *[symmetric(strength, lambda: [strength()] * 2)] * 2 * bool(named),
        ),
        "potential": lambda: each(lambda: pick(f"{u() / 4}*r**2", f"{u()}*exp(-(x - t)**2/4)")),
        "local": lambda: each(
            lambda: f"{u()}*{pick('density', *[f'density_{n}' for n in names] * bool(named))}**2"
        ),
        "loss": lambda: each(lambda: pick(u() / 4, f"{u()}*exp(-r**2/4)", f"{u()}*t")),
        "gravity": lambda: {"g": strength(), "boundary": "periodic", "masses": each(u)},
        "kernel": lambda: pick(f"{u(-1, 1)}/(1 + k**2)", f"{u()}/(1 + i*kx + kx*k{last}/2 + k**2)"),
        "dispersion": lambda: each(lambda: pick(*dispersions[: pick(1, 5)])),
        "steepening": lambda: pick(u() / 10, f"{u() / 10}*t"),
    }
    if named:
        terms["coupling"] = lambda: symmetric(lambda: pick(0, *kinds), rabi)
    if count == 3:
        terms["exchange"] = strength
    if axes > 1:
        terms["rotation"] = strength
    if axes == 2:
        direction = [u(-1, 1), u(-1, 1), u()]
        terms["dipolar"] = lambda: {"strength": u(), "direction": direction, "thickness": u(0.5)}
    chances = {"contact": 0.8, "coupling": 0.6, "exchange": 0.6, "steepening": 0.1, "dipolar": 0.15}
    equation = {name: make() for name, make in terms.items() if u(0, 1) < chances.get(name, 0.3)}
    points = [[pick(48, 63)], [pick(36, 45), 40], [12, 15, 36]][axes - 1]
    if "dipolar" in equation:  # two ways to an open kernel agree only as far as ψ is resolved
        points = [54, 56]
    return {
        **({"components": names} if named else {}),
        "grid": {"points": points, "length": [14, 13, 12][:axes] if axes < 3 else [7, 8, 13]},
        "equation": equation,
        "initial": {
            "psi": each(lambda: f"{u()}*exp(-r**2/2 + {u(-1, 1)}*x + {u(-1, 1)}*i*{last})")
        },
        "time": {"end": u(0.4, 1) * pick(1, 1, 1, 1 if "loss" in equation else -0.5) / axes},
        "output": {"snapshots": 2},
    }


def random_open_mix(seed):
    """A `random_mix` with gain, a drive, damping or a nonlinear loss, and perhaps with walls."""
    spec, (u, pick) = random_mix(seed), draws([seed, 1])
    equation, names = spec["equation"], spec.get("components", [])

    def each(make):
        return [make() for _ in names] if names and pick(0, 1) else make()

    density = pick("density", *[f"density_{name}" for name in names])
    terms = {
        "gain": lambda: each(
            lambda: pick(u(), f"{u()}*exp(-r**2/6)*(1 + t)", f"{2 * u()}/(1 + {density})")
        ),
        "loss": lambda: each(lambda: pick(u(), f"{u()}*{density}**2", f"{u()}*t*density")),
        "drive": lambda: each(
            lambda: pick(f"{u()}*exp(-r**2)", f"{u()}*exp(-r**2 + i*(x - 3*t))", "t**3*exp(-r**2)")
        ),
        "damping": lambda: {
            "rate": pick(u() / 3, f"{u() / 3}*t"),
            "chemical_potential": pick(0, u(), f"{u()} + t"),
        },
    }
    surely = pick(*terms)
    equation |= {name: make() for name, make in terms.items() if name == surely or u() < 0.5}
    spec["time"]["end"] = abs(spec["time"]["end"])
    if "drive" in equation and not pick(0, 1, 2):
        spec["initial"]["psi"] = 0
    add_walls(spec, pick)
    return spec


def add_walls(spec, pick):
    """Perhaps, along the axes where the terms allow them."""
    equation = spec["equation"]
    if not {"gravity", "kernel", "dipolar"} & equation.keys():
        odd = str([equation.get("dispersion"), equation.get("coupling")])
        odd += "kx" * ("steepening" in equation) + "kx ky" * ("rotation" in equation)
        spec["grid"]["boundary"] = [
            "periodic" if f"k{axis}" in odd else pick("wall", "mirror", "periodic")
            for axis in "xyz"[: len(spec["grid"]["points"])]
        ]


def random_own_mix(seed):
    """Either mix with `extra`, and perhaps integrals, rates in k, an absorber or open gravity."""
    u, pick = draws([seed, 2])

    def each(make):
        return [make() for _ in names] if names and pick(0, 1) else make()

    def psi():
        return pick("psi", *[f"psi_{name}" for name in names])

    def density():
        return pick("density", *[f"density_{name}" for name in names])

    def summand():
        x = pick(*axes)
        anywhere = [
            f"exp(-(x - t)**2/4)*{pick('psi', psi())}",
            f"conj({psi()})*{psi()}",
            f"{psi()}**2*conj({psi()})",
            f"conj({psi()})*exp({pick(0, 2)}*i*t)",
            f"({u()} - i)*{density()}*psi",
            f"i*tanh({x})*{psi()}",
            f"(real({psi()}) + imag({psi()})**2)*psi",
            f"abs({psi()})**2*psi/(1 + {density()})",
            "exp(-r**2 - 2*i*t)",
            f"derivative(derivative({psi()}, {x}), {x})/9",
            f"multiplier({pick('k', 'exp(-t*k**2)', '-i*k**2/9')}, psi)",
            f"multiplier(1/(1 + k**2), {density()}*{psi()})",
            f"multiplier(1/(1 + k**2*mean({density()})), conj({psi()}))",
            f"exp(-r**2/8)*multiplier(exp(-k**2/4), cos({x})*{psi()})",
            f"integral({pick(1, x)}*{density()})*{pick(1, x)}*psi/9",
            f"integral(exp(-r**2)*{psi()})*exp(-r**2)",
            f"mean(conj({psi()})*{psi()})*{psi()}",
        ]
        without_walls = [
            f"i*derivative({psi()}, {x})",
            f"i*derivative({density()}*psi, {x})/4",
            f"derivative({density()}, {x})*psi/2",
            f"imag(conj(psi)*derivative(psi, {x}))*psi/2",
            f"derivative(exp(-r**2/4)*derivative(psi, {x}), {x})/9",
            f"derivative(derivative({density()}, {x}), {pick(*axes)})*psi/9",
            f"multiplier({pick('exp(-k**2)', '1/(1 + t*k**2)', '1/(2 + i*kx)')}, {density()})*psi",
            f"integral(abs(derivative({psi()}, {x}))**2)*psi/9",
        ]
        return f"{u() / 2}*{pick(*pick(anywhere, anywhere if walled else without_walls))}"

    spec = pick(random_mix, random_open_mix)(seed)
    equation, names, grid = spec["equation"], spec.get("components", []), spec["grid"]
    axes = "xyz"[: len(grid["points"])]
    if "boundary" not in grid and pick(0, 1):
        add_walls(spec, pick)
    walls = [side != "periodic" for side in grid.get("boundary", ["periodic"])]
    walled = any(walls)
    terms = {
        "local": lambda: each(
            lambda: pick(f"{u()}*mean({density()})", f"{density()}/(1 + integral({density()}))")
        ),
        "gain": lambda: each(
            lambda: pick(
                f"{u()}*(1 + t) - k**2/20",
                f"{2 * u()}/(1 + integral({density()}))*{pick('exp(-r**2/9)', '(1 - k**2/20)')}",
                f"{u()}/(1 + k**2 + mean({density()}))",
            )
        ),
        "loss": lambda: each(
            lambda: pick(
                f"{u() / 20}*k{axes[-1]}**2*{pick(1, 't')}",
                f"{u()}*mean(r**2*{density()})*{pick(1, 'density', 'tanh(k**2)')}",
            )
        ),
    }
    if not all(walls):
        terms["absorber"] = lambda: {"width": 2 + u(), **pick({}, {"strength": 5 * u()})}
    if not walled and len(axes) < 3:
        terms["gravity"] = lambda: {"g": pick(u(), "1 - t"), "boundary": "open", "masses": each(u)}
    equation |= {name: make() for name, make in terms.items() if u() < 0.45}
    if pick(0, 0, 1):  # alone, so that nothing else decides how it is solved
        spec["equation"] = equation = {}
    equation["extra"] = each(lambda: " + ".join(summand() for _ in range(pick(1, 1, 2, 3))))
    if equation.get("gravity", {}).get("boundary") == "open":  # as for dipoles
        grid["points"] = [[128], [54, 56]][len(axes) - 1]
    if spec["initial"]["psi"] == 0 and "drive" not in equation:
        spec["initial"]["psi"] = "exp(-r**2/2)"
    spec["time"]["end"] = abs(spec["time"]["end"])
    return spec
