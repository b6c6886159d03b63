"""A kind of problem for each further term. `auto` was tuned on none of them."""

from collections.abc import Callable
from typing import Any

from benchmarks.kinds import Draw, Spec


def _mixed(count: int, spec: Spec) -> Spec:
    return {"components": list("abc"[:count]), **spec}


def _contact(u: Draw, size: float) -> list[list[float]]:
    """Miscible or not."""
    across = size * u(0.6, 1.4)
    return [[size * u(0.8, 1.2), across], [across, size * u(0.8, 1.2)]]


def _clouds(u: Draw, count: int, **equation: Any) -> Spec:
    """In a trap, in 1D or 2D."""
    axes = u.pick(1, 1, 2)
    psi = [
        f"{u(0.1, 0.5)}*exp(-r**2/{u(2, 4)} + {u(-0.6, 0.6)}*x + {u(0, 6)}j)" for _ in range(count)
    ]
    points, length = [u.pick(192, 256) if axes == 1 else 64] * axes, 28 - 5 * axes
    start = {"psi": psi if count > 1 else psi[0]}
    spec = u.spec(points, length, start, u(3, 10) / axes, potential="r**2/2", **equation)
    return _mixed(count, spec) if count > 1 else spec


def _mixture(u: Draw) -> Spec:
    if u.pick(0, 1):
        return _clouds(u, 2, contact=_contact(u, u(5, 50)))
    ripple = u.ripples(10 ** u(-3, -1.5), 40, 6)
    start = {"psi": [f"1 + {ripple}", f"1 - ({ripple})"]}
    return _mixed(2, u.spec([256], 40, start, u(6, 16), contact=_contact(u, 1)))


def _rabi(u: Draw) -> Spec:
    rabi, detuning = u(0.3, 8), u(-3, 3)
    entry = u.pick(
        rabi, rabi, f"{rabi}*exp(-(t - 1)**2*{u(1, 30)})", f"{rabi}*exp(-x**2/{u(1, 6)})"
    )
    contact = u.pick(u(5, 40), _contact(u, u(5, 40)))
    return _clouds(u, 2, contact=contact, coupling=[[detuning, entry], [entry, -detuning]])


def _spin_orbit(u: Draw) -> Spec:
    recoil, rabi = u(0.5, 2), u(0.2, 3)
    coupling = [[f"{recoil}*kx", rabi], [rabi, f"-{recoil}*kx"]]
    return _clouds(u, 2, contact=_contact(u, u(2, 20)), coupling=coupling)


def _exchange(u: Draw) -> Spec:
    q = u(-1, 1)
    zeeman = [[q, 0, 0], [0, 0, 0], [0, 0, q]]
    return _clouds(u, 3, contact=u(10, 40), exchange=u(-6, 6), coupling=zeeman)


def _masses(u: Draw) -> Spec:
    mass = u(1.2, 4)
    gravity = {"g": u(1, 5), "boundary": u.pick("open", "periodic"), "masses": [1, mass]}
    psi = [f"{u(0.3, 0.6)}*exp(-(x - {u(-2, 2)})**2/{u(1.5, 3)})" for _ in range(2)]
    terms = {"gravity": gravity, "dispersion": ["k**2/2", f"k**2/(2*{mass})"]}
    return _mixed(2, u.spec([512], 36, {"psi": psi}, u(2, 6), **terms))


def _rotation(u: Draw) -> Spec:
    """Some of the boxes are so tight that the drift's error of first order matters."""
    rate = u.pick(u(0.2, 0.8), f"{u(0.3, 0.8)}*tanh(t)")
    psi = f"0.3*(x + {u(0, 1)}j*y - {u(0, 2)})*exp(-r**2/{u(2, 4)})"
    terms = {"contact": u(1, 40), "potential": f"{u(0.5, 0.7)}*x**2 + y**2/2", "rotation": rate}
    return u.spec([u.pick(48, 64, 80)] * 2, u.pick(13, 16, 18), psi, u(1, 4), **terms)


def _kernel(u: Draw) -> Spec:
    if u.pick(0, 1):
        beam = f"{u(1, 2)}*exp(-(x - 3)**2/2) + exp(-(x + 3)**2/2 + {u(0, 3)}j)"
        return u.spec([512], 60, beam, u(4, 10), kernel=f"-1/(1 + {u(0.2, 4)}*k**2)")
    soft_core = f"{u(10, 30)}*sinc(k)*exp(-k**2/100)"
    return u.spec([256], 20, f"1 + {u.ripples(1e-3, 20, 14)}", u(1, 3), kernel=soft_core)


def _dipolar(u: Draw) -> Spec:
    dipoles = {"strength": u(5, 25), "direction": [u(0, 1), 0, 1], "thickness": u(0.5, 1)}
    cloud = f"0.4*exp(-r**2/{u(2, 4)} + {u(0, 0.5)}*x)"
    return u.spec(
        [64, 64], 16, cloud, u(1, 4), contact=u(5, 20), potential="r**2/2", dipolar=dipoles
    )


def _dispersion(u: Draw) -> Spec:
    dispersion = u.pick(
        f"k**2/2 + {u(0.02, 0.1)}*kx**3",
        f"k**2/2 + {u(-0.02, 0.03)}*k**4",
        f"k**2/2*(1 + {u(0.3, 2)}*sin({u(2, 9)}*t))",
        f"k**{u(1.2, 1.9)}/2",
    )
    pulse = f"{u(1, 2)}*sech(x)"
    return u.spec([u.pick(256, 384)], 50, pulse, u(1.5, 5), contact=-1, dispersion=dispersion)


def _steepening(u: Draw) -> Spec:
    raman = f"-0.8 - 0.2/(1 + {u(0.02, 0.2)}*i*kx)"
    pulse = f"{u(1, 2.5)}*sech(x)"
    return u.spec([512], 40, pulse, u(1, 4), kernel=raman, steepening=u(0.005, 0.04))


def _contact_in_space(u: Draw) -> Spec:
    contact = u.pick(f"-1 + {u(0.2, 1)}*tanh(x/{u(0.3, 2)})", f"-1 - {u(0.1, 0.6)}*cos(pi*x/3 - t)")
    return u.spec([512], 60, f"sech(x + 6)*exp({u(0.5, 2)}j*x)", u(4, 10), contact=contact)


def _cavity(u: Draw) -> Spec:
    """From an empty cavity, or from a bump."""
    drive = f"{u(1, 2.2)}*(1 + {u(0.02, 0.3)}*cos(pi*x/10{u.pick('', ' - t')}))"
    start = u.pick(0, f"{u(1, 2.5)}*exp(-2*x**2)")
    return u.spec([256], 20, start, u(4, 12), contact=-1, loss=1, potential=u(0, 4), drive=drive)


def _gain(u: Draw) -> Spec:
    pump = f"{u(1.5, 3)}*exp(-x**2/{u(4, 16)})"
    terms = u.pick(
        {"gain": f"{pump}/(1 + density)", "loss": 1}, {"gain": pump, "loss": "1 + density"}
    )
    seed = f"{10 ** u(-4, -1)}*exp(-x**2/2 + x)"
    return u.spec([256], 40, seed, u(5, 15), contact=u(0.2, 2), **terms)


def _damping(u: Draw) -> Spec:
    damping = {"rate": 10 ** u(-2, 0), "chemical_potential": u(1, 8)}
    return _clouds(u, 1, contact=u(5, 40), damping=damping)


def _walls(u: Draw) -> Spec:
    packet = f"{u(1, 2)}*exp(-(x - {u(-1, 1)})**2 + {u(1, 4)}j*x)"
    spec = u.spec(
        [u.pick(128, 200)], 14, packet, u(3, 8), contact=u(-1.5, 3), potential=u.pick(0, "x/3")
    )
    return {**spec, "grid": {**spec["grid"], "boundary": u.pick("wall", "mirror")}}


FURTHER_KINDS: dict[str, Callable[[Draw], Spec]] = {
    "mixture": _mixture,
    "Rabi": _rabi,
    "spin-orbit": _spin_orbit,
    "exchange": _exchange,
    "masses": _masses,
    "rotation": _rotation,
    "kernel": _kernel,
    "dipolar": _dipolar,
    "dispersion": _dispersion,
    "steepening": _steepening,
    "contact in space": _contact_in_space,
    "drive": _cavity,
    "gain": _gain,
    "damping": _damping,
    "walls": _walls,
}
