"""The `psiserve` command. Each command imports what it needs, so that `--help` is quick."""

import io
import signal
import sys
from typing import Annotated

import typer

from psiserve.cli import managing, results, servers, submitting
from psiserve.cli.failures import explain
from psiserve.cli.printing import complain

app = typer.Typer(
    epilog="Start with `psiserve run soliton`, or with `psiserve serve` and a browser. A token "
    "comes from PSISERVE_TOKEN. Exit codes: 1, a job failed; 2, bad input; 3, no service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(submitting.run, results.plot, submitting.study, submitting.examples),
    *(servers.serve, servers.api, servers.worker),
    *(submitting.submit, managing.status, managing.list_jobs),
    *(managing.cancel, managing.delete, results.fetch),
):
    app.command(command.__name__.removesuffix("_jobs"))(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"psiserve {version('psiserve')}")
        raise typer.Exit


@app.callback()
def psiserve(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulation as a service for Schrödinger-like equations."""


def main() -> None:
    # A closed terminal or a plain `kill` must clean up as Ctrl-C does.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ψ
    try:
        app()
    except Exception as error:
        message, exit_code = explain(error)
        complain(f"psiserve: {message}")
        sys.exit(exit_code)
