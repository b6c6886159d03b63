"""The `psiserve` command. Each command imports what it needs, so that `--help` is quick."""

import signal
import sys

import typer

from psiserve.cli import jobs, servers, studies
from psiserve.cli.failures import explain

app = typer.Typer(
    help="Simulation as a service for Schrödinger-like equations.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (servers.serve, servers.api, servers.worker, jobs.run, studies.study, jobs.examples):
    app.command()(command)


def main() -> None:
    # A closed terminal or a plain `kill` must clean up as Ctrl-C does.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        app()
    except Exception as error:
        message, exit_code = explain(error)
        print(f"psiserve: {message}", file=sys.stderr)
        sys.exit(exit_code)
