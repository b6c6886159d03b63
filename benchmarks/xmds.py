"""XMDS2 on the cases with a contact term alone. Needs Debian's xmds2, libfftw3-dev, libhdf5-dev."""

import re
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.cases import Case
from psiserve_numerics.arrays import Complex
from psiserve_numerics.team import available_cores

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
  <sequence>
    <integrate algorithm="{algorithm}" interval="{end}" tolerance="{tolerance}">
      <samples>1</samples>
      <operators>
        <integration_vectors>field</integration_vectors>
        <operator kind="ip">
          <operator_names>T</operator_names>
          <![CDATA[ T = -i*({k_squared})/2; ]]>
        </operator>
        <![CDATA[ dpsi_dt = T[psi] - i*({contact})*mod2(psi)*psi; ]]>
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

# The cases' initial states, by number of axes, as C++.
_INITIAL = {1: "sqrt(2.0)/cosh(sqrt(2.0)*x)", 2: "exp(-(x*x + y*y)/2)/sqrt(M_PI)"}


def run_xmds(case: Case, algorithm: str, tolerance: float, folder: Path) -> tuple[Complex, float]:
    """ψ at the end, and the seconds that XMDS2 reports, which leave out compiling and planning."""
    axes, half = "xyz"[: len(case.points)], case.length / 2
    threads = 1 if len(axes) == 1 else available_cores()
    script = _SCRIPT.format(
        threads=threads,
        openmp=f'<openmp threads="{threads}"/>' if threads > 1 else "",
        dimensions="".join(
            f'<dimension name="{name}" lattice="{n}" domain="({-half}, {half})"/>'
            for name, n in zip(axes, case.points, strict=True)
        ),
        initial=_INITIAL[len(axes)],
        algorithm=algorithm,
        end=case.end,
        tolerance=tolerance,
        k_squared=" + ".join(f"k{name}*k{name}" for name in axes),
        contact=case.equation["contact"],
        axes=" ".join(axes),
    )
    (folder / "peer.xmds").write_text(script)
    for command in (["xmds2", "peer.xmds"], ["./peer"]):
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    # The file ends with the two moments, each after a count.
    size = int(np.prod(case.points))
    values = np.fromfile(folder / "peer_mg0.dat")
    psi = values[-2 * size - 1 : -size - 1] + 1j * values[-size:]
    (seconds,) = re.findall(r"Time elapsed for simulation is: ([\d.]+)", log)
    return psi.reshape(case.points), float(seconds)
