"""The units of what pictures show, by their labels."""

import re
from collections.abc import Mapping

from psiserve_numerics.present.stored import Stored

# The variable whose unit each has, where that is not its name.
_SHOWN = {
    "density |ψ|²": "max_density",
    "peak density": "max_density",
    "angular momentum": "angular_momentum",
    "time step": "step_size",
}
# What a label may have around the quantity. The web page's plots.js has this pattern too.
_LABEL = re.compile(r"((?:log₁₀ )?(?:\|(\w+)\||(.*?)))((?: of \w+)?)((?:, .*)?)")


def units_by_label(stored: Stored) -> dict[str, str]:
    found = {name: layout.units for name, layout in stored.variables.items() if layout.units}
    if not found:
        return {}
    found |= {label: found[name] for label, name in _SHOWN.items() if name in found}
    found |= {"wave number |k|": f"1/{found['x']}", "∫|ψ|² dz": f"1/{found['x']}^2"}
    found.setdefault("potential", found["energy"])
    found["chemical_potential"] = found["energy"]
    # Neither a pure number nor a measure of an unknown kind has one to show.
    shown = (label for label, unit in found.items() if unit != "1" and " " not in unit)
    return {label: _typeset(found[label]) for label in shown}


def _typeset(unit: str) -> str:
    raised = re.sub(r"\^([23])(?![.\d])", lambda power: "²³"[int(power[1]) - 2], unit)
    return re.sub(r"\bum\b|\bum(?=[²³])", "µm", raised).replace("hbar", "ħ").replace("*", "·")


def with_unit(label: str, units: Mapping[str, str]) -> str:
    parts = _LABEL.fullmatch(label)
    unit = parts and units.get(parts[2] or parts[3])
    return f"{parts[1]}{parts[4]} ({unit}){parts[5]}" if parts and unit else label


def moment(t: float, units: Mapping[str, str]) -> str:
    return f"t = {t:.6g} {units.get('time', '')}".rstrip()
