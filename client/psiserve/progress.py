"""The progress bar."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any


@contextmanager
def progress_bar(*, visible: bool) -> Iterator[Callable[[str, Mapping[str, Any]], None]]:
    """Yields a function to call with a status and its progress."""
    if not visible:
        yield lambda status, progress: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[detail]}")
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("queued", total=1, detail="")

        def show(status: str, progress: Mapping[str, Any]) -> None:
            details = []
            if progress.get("stage") == "ground_state":
                details.append("ground state")
            elif progress.get("stage") not in (None, "solve"):
                details.append(f"{progress['stage']} check")
            elif progress.get("t") is not None:
                details.append(f"t = {progress['t']:.4g}")
            if progress.get("eta_seconds"):
                details.append(f"{timedelta(seconds=round(progress['eta_seconds']))} left")
            detail = ", ".join(details)
            bar.update(task, description=status, completed=progress["fraction"], detail=detail)

        yield show
