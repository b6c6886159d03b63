"""Reads the state of a run as checkpoint format 1 held it. The controllers' memory is dropped."""

from typing import Any

from psiserve_numerics.state import (
    CheckState,
    ErrorsSpent,
    EvolutionState,
    FieldState,
    IntegrationState,
    MonitorState,
    PhaseState,
    RelaxationState,
    RunState,
    SearchState,
)


def from_format_1(old: dict[str, Any]) -> RunState:
    phase: str | None
    within: PhaseState | None = None
    monitor = old.get("monitor")
    if search := old.get("search"):
        phase, relaxation = "ground_state", search["relaxation"]
        within = SearchState(
            masses_done=search["found"],
            field=search["field"],
            relaxation=RelaxationState(psi=relaxation["psi"], iterations=relaxation["iterations"]),
        )
    elif evolution := old.get("evolution"):
        phase, monitor = "solve", evolution["monitor"]
        within = EvolutionState(
            integration=_integration(evolution["integration"]),
            solve_seconds=evolution["solve_seconds"],
            snapshots_stored=evolution["stored"],
            samples_due=evolution["samples_due"],
        )
    else:
        phase = next(iter(old["to_do"]), None)
        if check := old["check"]:
            integration = _integration(check["integration"])
            within = CheckState(integration=integration, times_reached=check["reached"])
    return RunState(
        seconds=old["seconds"],
        phase=phase,
        within=within,
        figures=old.get("summary", {}) | old.get("figures", {}),
        found=old.get("found"),
        final=old.get("final"),
        monitor=monitor and MonitorState(**{**monitor, "warnings": dict(monitor["warnings"])}),
    )


def _integration(old: dict[str, Any]) -> IntegrationState:
    return _named(old) if "control" in old else _auto(old)


def _named(old: dict[str, Any]) -> IntegrationState:
    control = old["control"]
    stepper = control["stepper"]
    return IntegrationState(
        t=control["t"],
        last_step=control["last_step"],
        field=FieldState(psi=stepper["psi_hat"], is_spectral=True)
        if "psi_hat" in stepper
        else FieldState(psi=stepper["field"]["array"], pending=stepper["owed"]),
        errors=ErrorsSpent(step_tolerance=control.get("loosest_tolerance", 0.0)),
        steps={"": control["steps"]},
        rejected_steps=control["rejected_steps"],
        evaluations=old["hamiltonian"]["evaluations"],
    )


def _auto(old: dict[str, Any]) -> IntegrationState:
    budget = old["budget"]
    return IntegrationState(
        t=old["t"],
        last_step=old["h"],
        field=FieldState(psi=old["space"]["result"]["array"]),
        shadow=old["space"]["shadow"]["array"],
        errors=ErrorsSpent(
            estimate=budget["estimate"],
            on_grid=budget["grid_loss"],
            exceeded_at=budget["exceeded_at"],
            passes=budget["passes"],
            strictness=budget["strictness"],
        ),
        steps=old["steps"],
        rejected_steps=old["rejected"],
        evaluations=old["evaluations"],
    )
