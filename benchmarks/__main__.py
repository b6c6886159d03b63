"""Runs the benchmarks and prints a Markdown table. Exits with 1 if a target is missed."""

import argparse
import importlib
import sys

PARTS = (
    "stages",
    "scaling",
    "ground_state",
    "memory",
    "service",
    "load",
    "soak",
    "uploads",
    "measures",
    "ensemble",
    "everyday",
    "peers",
    "work",
    "accuracy",
    "continuum",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--report-only", action="store_true", help="let a missed target pass")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    print("| Measurement | Result | Target | Detail |\n|---|---|---|---|")
    missed = False
    for part in parts:
        for figure in importlib.import_module(f"benchmarks.{part}").measure():
            print(figure, flush=True)
            missed |= figure.missed
    sys.exit(missed and not arguments.report_only)


if __name__ == "__main__":
    main()
