"""The equation of any spec, written again in plain NumPy and integrated by SciPy."""

import re

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import j0, j1

from physics import wavenumbers

NAMES = {name: getattr(np, name) for name in ("exp", "sin", "cos", "sqrt", "tanh", "where", "pi")}
NAMES |= {name: getattr(np, name) for name in ("conj", "abs", "real", "imag")}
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


def gravity_kernel(points, length):
    """The transform of Green's function within a sphere, on a grid that keeps images outside it."""
    reach = np.linalg.norm(length)
    copies = np.ceil(1 + reach / length).astype(int)
    k = np.sqrt(sum(each**2 for each in wavenumbers(copies * points, copies * length)))
    u = k * reach
    with np.errstate(all="ignore"):
        if len(points) == 1:
            shape, at_zero = u * np.sin(u) + np.cos(u) - 1, 1 / 2
        elif len(points) == 2:
            shape, at_zero = np.log(reach) * u * j1(u) + j0(u) - 1, np.log(reach) / 2 - 1 / 4
        else:
            shape, at_zero = np.cos(u) - 1, -1 / 2
        return np.where(k, shape / k**2, at_zero * reach**2)


def in_open_space(kernel, density):
    padded = np.fft.fftn(density, kernel.shape, range(density.ndim))
    return np.fft.ifftn(kernel * padded).real[tuple(map(slice, density.shape))]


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
        self.names |= {"mean": self.mean, "integral": lambda f: self.mean(f) * self.length.prod()}
        if "dipolar" in self.terms:
            self.dipoles = dipolar_kernel(points, self.length, self.terms["dipolar"])
        if self.terms.get("gravity", {}).get("boundary") == "open":
            self.green = gravity_kernel(points, self.length)

    def mean(self, f):
        """Over the box, without the images."""
        return np.mean((f + np.zeros([1] * len(self.axes)))[tuple(map(slice, self.shape[1:]))])

    def value(self, formula, **more):
        return eval(str(formula), self.names | more)

    def each(self, given, like="r", **more):
        return np.array([self.value(f, **more) + 0 * self.names[like] for f in self.listed(given)])

    def listed(self, given):
        return given if isinstance(given, list) else [given] * self.count

    def with_images(self, field, signs=SIGNS):
        for axis, wall in zip(self.axes, self.walls, strict=True):
            if wall in signs:
                field = np.concatenate([field, signs[wall] * np.flip(field, axis)], axis)
        return field

    def multiplier(self, factor, whole):
        return np.fft.ifftn(factor * np.fft.fftn(whole, axes=self.axes), axes=self.axes)

    def in_modes(self, factor, field):
        return self.multiplier(factor, self.with_images(field))[tuple(map(slice, field.shape))]

    def densities(self, psi):
        each = abs(psi) ** 2
        named = {f"density_{name}": n for name, n in zip(self.components, each, strict=False)}
        return named | {"density": each.sum(0)}

    def from_density(self, t, psi):
        terms, each = self.terms, abs(psi) ** 2
        total, contact = each.sum(0), terms.get("contact", 0)
        v = np.array([(self.each(row, t=t) * each).sum(0) for row in self.listed(contact)])
        v += self.each(terms.get("local", 0), **self.densities(psi))
        if "kernel" in terms:
            v += self.in_modes(self.value(terms["kernel"]), total).real
        if gravity := terms.get("gravity"):
            if gravity["boundary"] == "open":
                phi = in_open_space(self.green, total)
            else:
                k = self.names["k"]
                phi = self.in_modes(-1 / np.where(k, k, np.inf) ** 2, total)
            v += self.value(gravity["g"], t=t) * phi.real * self.each(gravity.get("masses", 1))
        if dipolar := terms.get("dipolar"):
            v += self.value(dipolar["strength"], t=t) * in_open_space(self.dipoles, total)
        result = v * psi
        for s in SPIN if "exchange" in terms else ():
            turned = np.einsum("jl,l...->j...", s, psi)
            result += self.value(terms["exchange"], t=t) * (psi.conj() * turned).sum(0) * turned
        if "steepening" in terms:
            factor = 1 - self.value(terms["steepening"], t=t) * self.names["kx"]
            result = self.in_modes(factor, result)
        return result

    def extra(self, t, psi):
        """Worked out on the field and its images together, in a space that is mirrored too."""
        whole, even = self.with_images(psi), dict.fromkeys(SIGNS, 1)
        space = {
            name: self.with_images(self.names[name] + 0 * self.names["r"], even)
            for name in "r" + "xyz"[: len(self.axes)]
        }

        def derivative(f, along):
            (axis,) = (name for name in space if space[name] is along)
            slope = self.multiplier(1j * self.names[f"k{axis}"], f)
            return slope if np.iscomplexobj(f) else slope.real

        names = space | self.densities(whole) | {"derivative": derivative, "t": t}
        names |= {f"psi_{name}": f for name, f in zip(self.components, whole, strict=False)}
        rows = [
            self.value(formula, psi=own, multiplier=self.multiplier, **names) + 0 * own
            for formula, own in zip(self.listed(self.terms["extra"]), whole, strict=True)
        ]
        return np.array(rows)[tuple(map(slice, psi.shape))]

    def at_rate(self, name, t, psi):
        """The gain or the loss, times ψ."""
        rows, densities = [], self.densities(psi)
        for formula, field in zip(self.listed(self.terms.get(name, 0)), psi, strict=True):
            rate = self.value(formula, t=t, **densities)
            is_in_k = re.search(r"\bk[xyz]?\b", str(formula))
            rows.append(self.in_modes(rate, field) if is_in_k else rate * field)
        return np.array(rows)

    def absorption(self, width, strength=None):
        depths = (
            (side / 2 - abs(self.names[axis])) / width
            for axis, side, wall in zip("xyz", self.length, self.walls, strict=False)
            if wall not in SIGNS
        )
        shape = sum(np.exp(2 - 2 / np.maximum(1 - depth**2, 1e-3)) for depth in depths)
        return (strength or 250 / width**2) * shape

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
        if "extra" in terms:
            result += self.extra(t, psi)
        if damping := terms.get("damping"):
            result -= self.value(damping.get("chemical_potential", 0), t=t) * psi
            result *= 1 - 1j * self.value(damping["rate"], t=t)
        if "absorber" in terms:
            result -= 1j * self.absorption(**terms["absorber"]) * psi
        growth = self.at_rate("gain", t, psi) - self.at_rate("loss", t, psi)
        return result + 1j * (growth + self.each(terms.get("drive", 0), t=t))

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
