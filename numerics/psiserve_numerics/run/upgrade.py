"""Reads the state of a run as checkpoint format 1 held it. The controllers' memory is dropped."""

from typing import Any

from psiserve_numerics.state import RunState


def from_format_1(old: dict[str, Any]) -> RunState:
    """It is renamed into format 2, and then read as that is."""
    new = {name: old.get(name) for name in ("seconds", "found", "final", "monitor")}
    new["figures"] = old.get("summary", {}) | old.get("figures", {})
    if search := old.get("search"):
        new["phase"] = "ground_state"
        new["within"] = {
            "masses_done": search["found"],
            "field": search["field"],
            "relaxation": {name: search["relaxation"][name] for name in ("psi", "iterations")},
        }
    elif evolution := old.get("evolution"):
        new["phase"], new["monitor"] = "solve", evolution["monitor"]
        new["within"] = {
            "integration": _integration(evolution["integration"]),
            "solve_seconds": evolution["solve_seconds"],
            "snapshots_stored": evolution["stored"],
            "samples_due": evolution["samples_due"],
        }
    else:
        new["phase"], new["within"] = next(iter(old["to_do"]), None), None
        if check := old["check"]:
            integration = _integration(check["integration"])
            new["within"] = {"integration": integration, "times_reached": check["reached"]}
    if monitor := new["monitor"]:
        new["monitor"] = {**monitor, "warnings": dict(monitor["warnings"])}
    return RunState.model_validate(new)


def _integration(old: dict[str, Any]) -> dict[str, Any]:
    if not (control := old.get("control")):
        return _auto(old)
    stepper = control["stepper"]
    return {
        **{name: control[name] for name in ("t", "last_step", "rejected_steps")},
        "field": {"psi": stepper["psi_hat"], "is_spectral": True}
        if "psi_hat" in stepper
        else {"psi": stepper["field"]["array"], "pending": stepper["owed"]},
        "errors": {"step_tolerance": control.get("loosest_tolerance", 0.0)},
        "steps": {"": control["steps"]},
        "evaluations": old["hamiltonian"]["evaluations"],
    }


def _auto(old: dict[str, Any]) -> dict[str, Any]:
    budget = old["budget"]
    errors = {name: budget[name] for name in ("estimate", "exceeded_at", "passes", "strictness")}
    return {
        **{name: old[name] for name in ("t", "steps", "evaluations")},
        "last_step": old["h"],
        "field": {"psi": old["space"]["result"]["array"]},
        "shadow": old["space"]["shadow"]["array"],
        "errors": {**errors, "on_grid": budget["grid_loss"]},
        "rejected_steps": old["rejected"],
    }
