"""What `simulate` returns."""

import dataclasses
import os
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.present.notebook import card, summary_facts
from psiserve_numerics.present.stored import Arrays, Labelled
from psiserve_numerics.report import SECOND_DIMENSION, Notice, Summary
from psiserve_numerics.spec.model import Spec, dimensions_of, measures_of
from psiserve_numerics.spec.result_units import units_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_FORMATS = (".zarr", ".nc", ".npy", ".mat", ".png")


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """The names are those of the service's result store."""

    spec: Spec
    psi: Complex
    """Indexed [time, x, y, z], or with components, [time, component, x, y, z]."""
    time: Real
    coordinates: dict[str, Array]
    diagnostics: dict[str, Array]
    """With the measures. Each is indexed by the sample first."""
    summary: Summary
    warnings: list[Notice]
    potential: Real | None = None
    """If it was given as an array."""

    def dataset(self) -> "xarray.Dataset":
        """As a job's, and sharing this result's memory."""
        return stored(self).dataset()

    def plot(
        self,
        snapshot: int = -1,
        *,
        log: bool = False,
        diagnostics: bool = False,
        measure: str | None = None,
    ) -> "Figure":
        """A snapshot; or the `diagnostics`; or one `measure`, at the sample number `snapshot`."""
        from psiserve_numerics.present.drawing import picture  # slow to import

        return picture(stored(self), snapshot, log=log, diagnostics=diagnostics, measure=measure)

    def save(self, path: str | os.PathLike[str], *, snapshot: int = -1) -> Path:
        """To a new name: all as .zarr or .nc, or one `snapshot` as .npy, .mat or .png."""
        target = Path(path)
        if target.suffix.lower() not in _FORMATS:
            raise ValueError(f"the name must end in one of {', '.join(_FORMATS)}")
        if target.exists():
            raise FileExistsError(f"{target} already exists; name a new file")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as drafts:
            self._write(draft := Path(drafts, f"draft{target.suffix.lower()}"), snapshot)
            return draft.replace(target)

    def _write(self, path: Path, snapshot: int) -> None:
        from scipy.io import savemat  # slow to import

        from psiserve_numerics.present.netcdf import save_netcdf

        match path.suffix:
            case ".zarr":
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Consolidated metadata")
                    self.dataset().to_zarr(path, zarr_format=3, consolidated=True)
            case ".nc":
                save_netcdf(stored(self), path)
            case ".npy":
                np.save(path, self.psi[snapshot])
            case ".mat":
                axes = {name: self.coordinates[name] for name in self.spec.grid.build().axes}
                variables = {**axes, "t": self.time[snapshot], "psi": self.psi[snapshot]}
                savemat(path, variables, oned_as="column")
            case ".png":
                self.plot(snapshot).savefig(path)

    def __repr__(self) -> str:
        span = f"t = {self.time[0]:g} to {self.time[-1]:g}"
        codes = "".join(f", {warning.code}" for warning in self.warnings)
        return f"<psiserve_numerics.Result: psi {list(self.psi.shape)}, {span}{codes}>"

    def _repr_html_(self) -> str:
        from psiserve_numerics.present.drawing import picture  # slow to import

        arrays = stored(self)
        about = arrays.attributes
        facts = summary_facts(about["spec"], about["summary"])
        return card(self.spec.name or "Result", facts, about["warnings"], picture(arrays).png())


def stored(result: Result) -> Arrays:
    axes, measures = tuple(dimensions_of(result.spec)), measures_of(result.spec).results
    arrays = {"psi": Labelled(("time", *axes), result.psi)}
    for name, places in {"time": result.time, **result.coordinates}.items():
        arrays[name] = Labelled((name,), places)
    for name, values in result.diagnostics.items():
        second = [SECOND_DIMENSION[name]] if name in SECOND_DIMENSION else []
        kept = measures[name].domain.dimensions if name in measures else second
        arrays[name] = Labelled(("sample", *kept), values)
    if result.potential is not None:
        arrays["potential"] = Labelled(axes[-result.potential.ndim :], result.potential)
    units = units_of(result.spec)
    arrays = {name: each._replace(units=units.get(name, "")) for name, each in arrays.items()}
    attributes = {
        "psiserve_version": version("psiserve"),
        "spec": result.spec.model_dump(mode="json"),
        "status": "succeeded",
        "summary": result.summary.model_dump(mode="json"),
        "warnings": [warning.model_dump() for warning in result.warnings],
    }
    return Arrays(arrays, attributes)
