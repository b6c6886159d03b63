"""Timing on a noisy machine, and the table that the benchmarks print."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass


def race(contenders: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """The median seconds per call. Contenders take turns, so that noise hits all alike."""
    repeats = {}
    for name, call in contenders.items():
        call()
        repeats[name] = max(1, round(0.05 / seconds(call)))
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            # Lets the spinning OpenMP threads of the one before go to sleep.
            time.sleep(0.03)
            times[name].append(seconds(call, repeats[name]))
    return {name: statistics.median(values) for name, values in times.items()}


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - began) / repeats


def duration(value: float) -> str:
    if value < 1e-3:
        return f"{value * 1e6:.3g} µs"
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"


def size_label(points: list[int]) -> str:
    return f"{points[0]}{['', '²', '³'][len(points) - 1]}"


@dataclass(frozen=True)
class Figure:
    """One measurement, and the target it is held to, if any."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        return too_high or (self.at_least is not None and not self.value >= self.at_least)

    def __str__(self) -> str:
        target = ""
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}{self.unit}"
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}{self.unit}"
        verdict = " MISSED" if self.missed else ""
        return f"| {self.name} | {self.value:.3g}{self.unit} | {target}{verdict} | {self.detail} |"
