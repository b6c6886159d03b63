"""The potential and the loss on a line or a plane, to be drawn under the field."""

from collections.abc import Mapping

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.algebra import split
from psiserve_numerics.formula.expression import NONLOCAL, Expr, total
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.present.stored import Stored
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.units import UnitsSpec


class Backdrop:
    def __init__(self, stored: Stored) -> None:
        # The spec as a whole need not be valid: a preview's grid may be too coarse for its terms.
        self._stored, spec, grid = stored, stored.attributes["spec"], stored.grid
        time = spec["time"]
        constants = UnitsSpec(**spec["units"]).constants if spec.get("units") else {}
        parameters, names = Parameters(constants | spec["parameters"]), tuple(stored.components)
        scope = Scope(grid, parameters, time["start"], time["end"], components=names)
        equation = EquationSpec.model_validate(spec["equation"]).build(scope).without_uploads()
        self._potential = equation.traps(grid)[stored.number]
        losses = (each.structure.loss for each in equation.primary if each.role == "loss")
        rates = (each[stored.number] for each in losses)
        at_a_point = split(total(rates), {NONLOCAL})[0]
        self._loss = at_a_point.bind(scope.of_densities([0.0] * scope.count))

    def on(self, axes: Mapping[str, Real], cut: Mapping[str, float], t: float) -> dict[str, Real]:
        """Those of the two that are not the same everywhere."""
        mesh = dict(zip(axes, np.ix_(*axes.values()), strict=True))
        shape = [places.size for places in axes.values()]

        def values(formula: Expr) -> Real:
            return np.broadcast_to(formula.evaluate({**mesh, **cut, "t": t}), shape)

        found = {"potential": values(self._potential), "loss": values(self._loss)}
        if "potential" in self._stored.variables:
            found["potential"] = found["potential"] + self._of_array({**axes, **cut}).reshape(shape)
        return {name: v for name, v in found.items() if np.isfinite(v).all() and np.ptp(v) > 0}

    def _of_array(self, places: Mapping[str, Real | float]) -> Real:
        """At the nearest points."""
        grid = self._stored.grid
        indices = [
            np.rint(np.atleast_1d(places[name]) / grid.spacing[axis] + grid.origin(axis))
            .astype(int)
            .clip(0, grid.points[axis] - 1)
            for axis, name in enumerate(grid.axes)
        ]
        block = self._stored.part("potential", *(slice(at[0], at[-1] + 1) for at in indices))
        return block[np.ix_(*(at - at[0] for at in indices))]
