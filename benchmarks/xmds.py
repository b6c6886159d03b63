"""XMDS2 on a spec. Needs Debian's xmds2, libfftw3-dev and libhdf5-dev.

The script is the one that a careful user would write: the kinetic term as an `ip` operator, what
does not change computed once, and from 2D up a thread for each core.
"""

import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.formula.expression import Expr, fold
from psiserve_numerics.spec.model import Spec, dimensions_of, read_spec, scope_of

_SCRIPT = """<?xml version="1.0"?>
<simulation xmds-version="2">
  <name>peer</name>
  <features>
    <benchmark/><auto_vectorise/><fftw plan="measure" threads="{threads}"/>{openmp}
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>{dimensions}</transverse_dimensions>
  </geometry>
  <vector name="field" type="complex">
    <components>{fields}</components>
    <initialisation><![CDATA[ {initial} ]]></initialisation>
  </vector>
  {vectors}
  <sequence>
    <integrate algorithm="{algorithm}" interval="{end}" tolerance="{tolerance}">
      <samples>{samples}</samples>
      <operators>
        <integration_vectors>field</integration_vectors>
        {dependencies}
        <operator kind="ip">
          <operator_names>T</operator_names>
          <![CDATA[ T = -i*({k_squared})/2; ]]>
        </operator>
        {rotation}
        <![CDATA[ {slopes} ]]>
      </operators>
    </integrate>
  </sequence>
  <output format="binary">
    <sampling_group basis="{axes}" initial_sample="no">
      <moments>{moments}</moments><dependencies>field</dependencies>
      <![CDATA[ {sampling} ]]>
    </sampling_group>
  </output>
</simulation>
"""

_KNOWN_TERMS = {"contact", "local", "potential", "gravity", "coupling", "rotation"}

_STEADY = """<vector name="steady" type="real">
    <components>{names}</components>
    <initialisation><![CDATA[ {values} ]]></initialisation>
  </vector>"""

_GRAVITY = """<computed_vector name="source" type="complex">
    <components>rho</components>
    <evaluation><dependencies basis="{axes}">field</dependencies>
      <![CDATA[ rho = mod2(psi); ]]></evaluation>
  </computed_vector>
  <computed_vector name="gravity" type="complex">
    <components>phi</components>
    <evaluation><dependencies basis="{modes}">source</dependencies>
      <![CDATA[ const real k2 = {k_squared}; phi = rho*(k2 > 0 ? -1/k2 : 0.0); ]]></evaluation>
  </computed_vector>"""

# Each part of L_z is a product once one axis is transformed.
_ROTATION = """<operator kind="ex" basis="x ky" constant="yes">
          <operator_names>Lx</operator_names><![CDATA[ Lx = x*ky; ]]>
        </operator>
        <operator kind="ex" basis="kx y" constant="yes">
          <operator_names>Ly</operator_names><![CDATA[ Ly = y*kx; ]]>
        </operator>"""

_PATTERNS = {
    "negative": "(-{})",
    **{sign: f"({{}} {sign} {{}})" for sign in "+-*/"},
    **{name: f"{name}({{}})" for name in ("sqrt", "exp", "sin", "cos", "tanh")},
    "**": "pow({}, {})",
    "sech": "(1.0/cosh({}))",
}


def _as_cpp(formula: Expr, steady: list[str] | None = None) -> str:
    """The largest parts that depend on the place alone go to `steady`, and V0, V1… stand in."""
    in_space = formula.parts_in("xyz")

    def written(node: Expr, *operands: str) -> str:
        if isinstance(node.value, complex):
            return f"complex({node.value.real!r}, {node.value.imag!r})"
        text = _PATTERNS[node.head].format(*operands) if operands else str(node.value)
        if steady is None or node not in in_space or text.count("(") < 2:
            return text
        steady.append(text)
        return f"V{len(steady) - 1}"

    return fold([formula], written)[0]


def _slopes(spec: Spec, fields: list[str], potentials: list[str]) -> str:
    """The `potentials` are those that all components feel alike."""
    equation, scope = spec.equation, scope_of(spec)
    densities = [each.value for each in scope.densities]
    pairs = list(zip(densities, fields, strict=True))
    lines = [f"const real {density} = mod2({psi});" for density, psi in pairs]

    def products(row: Any, names: Sequence[str]) -> list[str]:
        factors = zip(scope.parse_each(row or 0.0, "time"), names, strict=True)
        return [f"{_as_cpp(factor)}*{name}" for factor, name in factors if not factor.is_zero]

    for j, psi in enumerate(fields):
        contact = products(scope.each(equation.contact)[j], densities)
        parts = [f"({' + '.join(contact + potentials) or 0})*{psi}"]
        parts += products(scope.each(equation.coupling)[j], fields)
        parts += [f"{equation.rotation}*(Ly[{psi}] - Lx[{psi}])"] * bool(equation.rotation)
        lines.append(f"d{psi}_dt = T[{psi}] - i*({' + '.join(parts)});")
    return " ".join(lines)


def _script(spec: Spec, algorithm: str, tolerance: float) -> str:
    grid, scope, equation = spec.grid.build(), scope_of(spec), spec.equation
    unknown = {name for name, given in equation if given is not None} - _KNOWN_TERMS
    if unknown or (equation.gravity and equation.gravity.solver):
        raise ValueError(f"the script lacks {unknown or 'open gravity'}")
    if spec.initial.kind != "expression":
        raise ValueError("the script starts only from a formula")
    fields = [f"psi_{name}" for name in scope.components] or ["psi"]
    threads = 1 if len(grid.axes) == 1 else available_cores()
    axes, modes = " ".join(grid.axes), " ".join(f"k{name}" for name in grid.axes)
    k_squared = " + ".join(f"k{name}*k{name}" for name in grid.axes)
    terms, vectors, steady = [], {}, []
    if equation.local:
        terms.append(_as_cpp(scope.parse(equation.local, "density")))
    if equation.potential:
        terms.append(_as_cpp(scope.parse(equation.potential, "space"), steady))
    if steady:
        vectors["steady"] = _STEADY.format(
            names=" ".join(f"V{n}" for n in range(len(steady))),
            values=" ".join(f"V{n} = {text};" for n, text in enumerate(steady)),
        )
    if equation.gravity:
        terms.append(f"{_as_cpp(scope.parse(equation.gravity.g, 'time'))}*phi.Re()")
        vectors["gravity"] = _GRAVITY.format(axes=axes, modes=modes, k_squared=k_squared)
    return _SCRIPT.format(
        threads=threads,
        openmp=f'<openmp threads="{threads}"/>' if threads > 1 else "",
        dimensions="".join(
            f'<dimension name="{name}" lattice="{n}" domain="({-side / 2}, {side / 2})"/>'
            for name, n, side in zip(grid.axes, grid.points, grid.length, strict=True)
        ),
        fields=" ".join(fields),
        initial=" ".join(
            f"{psi} = {_as_cpp(program)};"
            for psi, program in zip(
                fields, scope.parse_each(spec.initial.psi, "space"), strict=True
            )
        ),
        rotation=_ROTATION * bool(equation.rotation),
        slopes=_slopes(spec, fields, terms),
        moments=" ".join(f"re_{psi} im_{psi}" for psi in fields),
        sampling=" ".join(f"re_{psi} = {psi}.Re(); im_{psi} = {psi}.Im();" for psi in fields),
        vectors="\n  ".join(vectors.values()),
        dependencies=f"<dependencies>{' '.join(vectors)}</dependencies>" if vectors else "",
        algorithm=algorithm,
        end=spec.time.end,
        tolerance=tolerance,
        samples=len(spec.output.snapshot_times(spec.time)) - 1,
        k_squared=k_squared,
        axes=axes,
    )


class Xmds:
    """One problem at one tolerance, compiled in `folder`."""

    def __init__(self, spec: Mapping[str, Any], algorithm: str, tolerance: float, folder: Path):
        self._spec, self._folder = read_spec(spec), folder
        folder.mkdir(exist_ok=True)
        (folder / "peer.xmds").write_text(_script(self._spec, algorithm, tolerance))
        self._command("xmds2", "peer.xmds")

    def run(self) -> tuple[Complex, float]:
        """ψ at each snapshot but the first, and the seconds that XMDS2 reports.

        These leave out compiling, planning the transforms and writing the result.
        """
        log = self._command("./peer")
        (seconds,) = re.findall(r"Time elapsed for simulation is: ([\d.]+)", log)
        count = len(self._spec.output.snapshot_times(self._spec.time)) - 1
        size = count * self._spec.grid.build().size
        # The file ends with the two moments of each component, each after a count.
        values = np.fromfile(self._folder / "peer_mg0.dat")
        components = scope_of(self._spec).count
        moments = values[-2 * components * (size + 1) :].reshape(-1, size + 1)[:, 1:]
        psi = (moments[::2] + 1j * moments[1::2]).reshape(components, count, -1).swapaxes(0, 1)
        return psi.reshape(count, *dimensions_of(self._spec).values()), float(seconds)

    def _command(self, *words: str) -> str:
        done = subprocess.run(words, cwd=self._folder, capture_output=True, text=True, check=True)
        return done.stdout
