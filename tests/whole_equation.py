"""The equation of any spec, written again in plain NumPy and integrated by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

from physics import wavenumbers

NAMES = {name: getattr(np, name) for name in ("exp", "sin", "cos", "sqrt", "tanh", "where", "pi")}
NAMES |= {"i": 1j, "sech": lambda x: 1 / np.cosh(x)}
SIGNS = {"wall": -1, "mirror": 1}
SPIN = (
    np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2),
    np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / np.sqrt(2),
    np.diag([1.0, 0, -1]),
)


def cut_off_dipoles(k, direction, reach):
    """The transform of the dipolar interaction within a sphere."""
    e = np.array(direction) / np.linalg.norm(direction)
    squared = sum(each**2 for each in k)
    u = np.sqrt(squared) * reach + 1e-300
    with np.errstate(all="ignore"):
        angular = 3 * sum(a * b for a, b in zip(e, k, strict=True)) ** 2 / squared - 1
        return np.nan_to_num(angular * (1 + 3 * np.cos(u) / u**2 - 3 * np.sin(u) / u**3))


def dipolar_kernel(points, length, given):
    """On a grid of three times the size, which keeps all images out of reach."""
    k = wavenumbers([3 * n for n in points], [3 * side for side in length])
    direction, thickness = given.get("direction", [0, 0, 1]), given.get("thickness", 0)
    reach = np.hypot(np.linalg.norm(length), 9 * thickness)
    if not thickness:
        return cut_off_dipoles(k, direction, reach)
    step = 2 * np.pi / (reach + 9 * thickness)
    count = int(9 / thickness / step)
    return sum(
        cut_off_dipoles([*k, kz], direction, reach) * np.exp(-((kz * thickness) ** 2) / 2)
        for kz in step * np.arange(-count, count + 1)
    ) * (step / (2 * np.pi))


class Equation:
    def __init__(self, spec):
        self.spec, self.terms, points = spec, spec.get("equation", {}), spec["grid"]["points"]
        self.length = np.broadcast_to(spec["grid"]["length"], len(points))
        self.components = spec.get("components", [])
        self.count, self.axes = len(self.components) or 1, tuple(range(-len(points), 0))
        self.shape = self.count, *points
        self.walls = np.broadcast_to(spec["grid"].get("boundary", ""), len(points))
        sides = list(zip(points, self.length, np.isin(self.walls, list(SIGNS)), strict=True))
        lines = [(np.arange(n) - ((n - 1) / 2 if w else n // 2)) * side / n for n, side, w in sides]
        # Behind a wall lies the field's image, and the two together are periodic.
        k = wavenumbers(*zip(*((n * (1 + w), side * (1 + w)) for n, side, w in sides), strict=True))
        x = np.meshgrid(*lines, indexing="ij", sparse=True)
        self.names = NAMES | dict(zip("xyz", x, strict=False))
        self.names |= dict(zip(("kx", "ky", "kz"), k, strict=False))
        self.names |= {"r": np.sqrt(sum(a**2 for a in x)), "k": np.sqrt(sum(a**2 for a in k))}
        if "dipolar" in self.terms:
            self.dipoles = dipolar_kernel(points, self.length, self.terms["dipolar"])

    def value(self, formula, **more):
        return eval(str(formula), self.names | more)

    def each(self, given, like="r", **more):
        formulas = given if isinstance(given, list) else [given] * self.count
        return np.array([self.value(f, **more) + 0 * self.names[like] for f in formulas])

    def in_modes(self, factor, field):
        whole = field
        for axis, wall in zip(self.axes, self.walls, strict=True):
            if wall in SIGNS:
                whole = np.concatenate([whole, SIGNS[wall] * np.flip(whole, axis)], axis)
        whole = np.fft.ifftn(factor * np.fft.fftn(whole, axes=self.axes), axes=self.axes)
        return whole[tuple(map(slice, field.shape))]

    def densities(self, psi):
        each = abs(psi) ** 2
        named = {f"density_{name}": n for name, n in zip(self.components, each, strict=False)}
        return named | {"density": each.sum(0)}

    def from_density(self, t, psi):
        terms, each = self.terms, abs(psi) ** 2
        total, contact = each.sum(0), terms.get("contact", 0)
        rows = contact if isinstance(contact, list) else [contact] * self.count
        v = np.array([(self.each(row, t=t) * each).sum(0) for row in rows])
        v += self.each(terms.get("local", 0), **self.densities(psi))
        if "kernel" in terms:
            v += self.in_modes(self.value(terms["kernel"]), total).real
        if gravity := terms.get("gravity"):
            phi = self.in_modes(-1 / np.where(self.names["k"], self.names["k"], np.inf) ** 2, total)
            v += self.value(gravity["g"], t=t) * phi.real * self.each(gravity.get("masses", 1))
        if dipolar := terms.get("dipolar"):
            padded = np.fft.fftn(total, self.dipoles.shape, self.axes)
            phi = np.fft.ifftn(self.dipoles * padded).real[tuple(map(slice, total.shape))]
            v += self.value(dipolar["strength"], t=t) * phi
        result = v * psi
        for s in SPIN if "exchange" in terms else ():
            turned = np.einsum("jl,l...->j...", s, psi)
            result += self.value(terms["exchange"], t=t) * (psi.conj() * turned).sum(0) * turned
        if "steepening" in terms:
            factor = 1 - self.value(terms["steepening"], t=t) * self.names["kx"]
            result = self.in_modes(factor, result)
        return result

    def applied(self, t, psi):
        """i ∂ψ/∂t."""
        terms, names = self.terms, self.names
        result = self.in_modes(self.each(terms.get("dispersion", "k**2/2"), "k", t=t), psi)
        result += self.from_density(t, psi) + self.each(terms.get("potential", 0), t=t) * psi
        for j, row in enumerate(terms.get("coupling", [])):
            for entry, field in zip(row, psi, strict=False):
                value = self.value(entry, t=t)
                result[j] += self.in_modes(value, field) if "k" in str(entry) else value * field
        if "rotation" in terms:
            along_y, along_x = (self.in_modes(names[k], psi) for k in ("ky", "kx"))
            result -= self.value(terms["rotation"], t=t) * (
                names["x"] * along_y - names["y"] * along_x
            )
        if damping := terms.get("damping"):
            result -= self.value(damping.get("chemical_potential", 0), t=t) * psi
            result *= 1 - 1j * self.value(damping["rate"], t=t)
        gain, loss = (
            self.each(terms.get(n, 0), t=t, **self.densities(psi)) for n in ("gain", "loss")
        )
        return result + 1j * ((gain - loss) * psi + self.each(terms.get("drive", 0), t=t))

    def solution(self, tolerance=3e-14):
        """ψ at the end, in the shape of a snapshot."""
        span = self.spec["time"].get("start", 0), self.spec["time"]["end"]
        start = self.each(self.spec["initial"]["psi"], t=span[0]).astype(complex)
        found = solve_ivp(
            lambda t, flat: -1j * self.applied(t, flat.reshape(self.shape)).ravel(),
            span,
            start.ravel(),
            method="DOP853",
            t_eval=span[1:],
            rtol=tolerance,
            atol=tolerance / 30,
        )
        return found.y[:, -1].reshape(self.shape[not self.components :])
