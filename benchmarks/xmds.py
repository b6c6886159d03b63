"""XMDS2 on a spec. Needs Debian's xmds2, libfftw3-dev and libhdf5-dev.

The script is the one that a careful user would write: the kinetic term as an `ip` operator, what
does not change computed once, and from 2D up a thread for each core.
"""

import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.formula.operations import ARITHMETIC, FUNCTIONS, NEGATE
from psiserve_numerics.formula.program import Call, Program
from psiserve_numerics.spec.model import Spec, read_spec, scope_of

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
    <components>psi</components>
    <initialisation><![CDATA[ psi = {initial}; ]]></initialisation>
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
        <![CDATA[ const real density = mod2(psi); dpsi_dt = T[psi] - i*({potential})*psi; ]]>
      </operators>
    </integrate>
  </sequence>
  <output format="binary">
    <sampling_group basis="{axes}" initial_sample="no">
      <moments>re im</moments><dependencies>field</dependencies>
      <![CDATA[ re = psi.Re(); im = psi.Im(); ]]>
    </sampling_group>
  </output>
</simulation>
"""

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

_PATTERNS = {
    NEGATE: "(-{})",
    **{operation: f"({{}} {sign} {{}})" for sign, operation in ARITHMETIC.items()},
    **{FUNCTIONS[name]: f"{name}({{}})" for name in ("sqrt", "exp", "sin", "cos", "tanh")},
    ARITHMETIC["**"]: "pow({}, {})",
    FUNCTIONS["sech"]: "(1.0/cosh({}))",
}


def _as_cpp(program: Program, steady: list[str] | None = None) -> str:
    """The largest parts that depend on the place alone go to `steady`, and V0, V1… stand in."""

    def kept(text: str, variables: set[str]) -> str:
        if steady is None or not variables or variables - set("xyz") or text.count("(") < 2:
            return text
        steady.append(text)
        return f"V{len(steady) - 1}"

    stack: list[tuple[str, set[str]]] = []
    for step in program.code:
        if isinstance(step, Call):
            operands = stack[-step.operation.arity :]
            del stack[-step.operation.arity :]
            variables = set().union(*(used for _, used in operands))
            texts = [kept(*each) if variables - set("xyz") else each[0] for each in operands]
            stack.append((_PATTERNS[step.operation].format(*texts), variables))
        elif isinstance(step, complex):
            stack.append((f"complex({step.real!r}, {step.imag!r})", set()))
        else:
            stack.append((step, {step}) if isinstance(step, str) else (repr(step), set()))
    return kept(*stack[0])


def _script(spec: Spec, algorithm: str, tolerance: float) -> str:
    grid, scope, equation = spec.grid.build(), scope_of(spec), spec.equation
    if equation.loss or equation.absorber or (equation.gravity and equation.gravity.solver):
        raise ValueError("the script has neither losses nor open gravity")
    threads = 1 if len(grid.axes) == 1 else available_cores()
    axes, modes = " ".join(grid.axes), " ".join(f"k{name}" for name in grid.axes)
    k_squared = " + ".join(f"k{name}*k{name}" for name in grid.axes)
    terms, vectors, steady = [], {}, []
    if equation.contact:
        terms.append(f"{_as_cpp(scope.parse(equation.contact, 'time'))}*density")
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
        initial=_as_cpp(scope.parse(spec.initial.psi, "space")),
        vectors="\n  ".join(vectors.values()),
        dependencies=f"<dependencies>{' '.join(vectors)}</dependencies>" if vectors else "",
        algorithm=algorithm,
        end=spec.time.end,
        tolerance=tolerance,
        samples=len(spec.output.snapshot_times(spec.time)) - 1,
        k_squared=k_squared,
        potential=" + ".join(terms) or "0",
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
        # The file ends with the two moments, each after a count.
        values = np.fromfile(self._folder / "peer_mg0.dat")
        psi = values[-2 * size - 1 : -size - 1] + 1j * values[-size:]
        return psi.reshape(count, *self._spec.grid.points), float(seconds)

    def _command(self, *words: str) -> str:
        done = subprocess.run(words, cwd=self._folder, capture_output=True, text=True, check=True)
        return done.stdout
