"""Reruns the paper's cases through the service, and prints our figures beside its own."""

import argparse
import time

from benchmarks.paper_tables import PUBLISHED
from benchmarks.service import warm_service
from psiserve import Study
from psiserve_numerics.field.machine import available_cores
from psiserve_service.examples import example_studies

_ERRORS = ("mean_step", "energy_error", "reversal_error", "reference_error")


def short(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}".replace("e-0", "e-")


def print_table(case: str, name: str, study: Study) -> None:
    print(f"\n### `{name}`\n")
    print("| Method | Mean step | ΔE | Δψ_rev | Δψ_ref | Seconds | Evaluations |")
    print("|---|---|---|---|---|---|---|")
    notices = set()
    for member, (*theirs, seconds) in zip(study.state["members"], PUBLISHED[case], strict=True):
        notices |= {notice["code"] for notice in [*member["warnings"], member["error"]] if notice}
        if summary := member["summary"]:
            pairs = zip(_ERRORS, theirs, strict=True)
            cells = [f"{short(summary[key])} ({short(value)})" for key, value in pairs]
            cells += [f"{summary['solve_seconds']:.3g} ({seconds:g})", str(summary["evaluations"])]
            print(f"| `{summary['method']}` | {' | '.join(cells)} |", flush=True)
    if notices:
        print(f"\nWarnings: {', '.join(f'`{code}`' for code in sorted(notices))}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(PUBLISHED)}; by default, all")
    parser.add_argument("--full", action="store_true", help="on the paper's grids; takes days")
    arguments = parser.parse_args()
    began, examples = time.monotonic(), example_studies()
    # A core for each member, so that their seconds can be compared.
    with warm_service(slots=available_cores(), threads=1, small_job_points=0) as client:
        studies = {}
        for case in arguments.cases or PUBLISHED:
            name = f"paper-{case}"
            if not arguments.full and f"{name}-quick" in examples:
                name += "-quick"
            studies[case] = name, client.submit_study(examples[name])
        for case, (name, study) in studies.items():
            print_table(case, name, study.wait())
    print(f"\nAll took {(time.monotonic() - began) / 60:.1f} minutes.")
    raise SystemExit(any(study.status != "succeeded" for _, study in studies.values()))


if __name__ == "__main__":
    main()
