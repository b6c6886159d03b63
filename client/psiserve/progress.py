"""The progress bar, in a terminal or a notebook."""

import html
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

_Show = Callable[[str, Mapping[str, Any]], None]


def is_watched() -> bool:
    return _is_notebook() or sys.stderr.isatty()


def describe(progress: Mapping[str, Any]) -> str:
    if progress.get("queue_position"):
        return f"number {progress['queue_position']} in the queue"
    details = []
    if progress.get("stage") == "ground_state":
        details.append("ground state")
    elif progress.get("stage") not in (None, "solve"):
        details.append(f"{progress['stage']} check")
    elif progress.get("t") is not None:
        details.append(f"t = {progress['t']:.4g}")
    if progress.get("eta_seconds"):
        details.append(f"{timedelta(seconds=round(progress['eta_seconds']))} left")
    return ", ".join(details)


@contextmanager
def progress_bar(*, visible: bool) -> Iterator[_Show]:
    """Yields a function to call with a status and its progress."""
    if not visible:
        yield lambda status, progress: None
        return
    if _is_notebook():
        yield _notebook_bar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[detail]}")
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("queued", total=1, detail="")
        yield lambda status, progress: bar.update(
            task, description=status, completed=progress["fraction"], detail=describe(progress)
        )


def _is_notebook() -> bool:
    return "ipykernel" in sys.modules


def _notebook_bar() -> _Show:
    """Plain HTML, since Rich needs the widgets extension there."""
    output = sys.modules["IPython.display"].display({}, raw=True, display_id=True)

    def show(status: str, progress: Mapping[str, Any]) -> None:
        text = f"{status} {progress['fraction']:.0%} {describe(progress)}"
        markup = f'<progress value="{progress["fraction"]:.3f}"></progress> {html.escape(text)}'
        output.update({"text/html": markup, "text/plain": text}, raw=True)

    return show
