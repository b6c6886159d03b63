"""The means and standard errors of a study that varies the seed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_service.sweeps.members import Varied, outcomes, varied_keys
from psiserve_worker.shared.ledger.records import MemberRecord


class Estimate(NamedTuple):
    mean: Array
    # Of a complex quantity, the root of the summed squares of both parts'.
    stderr: Real


def estimate(samples: Iterable[Array]) -> Estimate:
    """By Welford's method, which holds one sample at a time. It is NaN with too few."""
    count, mean, squares = 0, np.array(0.0), np.array(0.0)
    with np.errstate(all="ignore"):
        for count, sample in enumerate(samples, 1):
            change = sample - mean
            mean = mean + change / count
            squares = squares + np.abs(change) ** 2 * (1 - 1 / count)
        return Estimate(mean if count else mean + np.nan, np.sqrt(squares / count / (count - 1)))


class Ensemble:
    """Members that differ only in their seeds form a group. Only those that succeeded count."""

    def __init__(self, members: Sequence[MemberRecord], keys: list[Varied]) -> None:
        self._members = members
        self.keys = [each for each in keys if each.key != "seed"]
        # For each member, and then by that place: the indices of the other keys' values.
        self.places = [tuple(each.indices[n] for each in self.keys) for n in range(len(members))]
        self.groups: dict[tuple[int, ...], list[int]] = {place: [] for place in self.places}
        for n, member in enumerate(members):
            self.groups[self.places[n]] += [n] * (member.status == "succeeded")

    @classmethod
    def of(cls, members: Sequence[MemberRecord]) -> Self | None:
        keys = varied_keys(members)
        has_seeds = any(each.key == "seed" and len(each.words) > 1 for each in keys)
        return cls(members, keys) if has_seeds else None

    def outcomes(self) -> Mapping[str, Mapping[tuple[int, ...], Estimate]]:
        """Those that any member has, for each group."""
        columns = {name: np.array(v, float) for name, v in outcomes(self._members).items()}
        return {
            name: {place: estimate(values[group]) for place, group in self.groups.items()}
            for name, values in columns.items()
            if np.isfinite(values).any()
        }

    def grouped_keys(self) -> list[Varied]:
        """With an index for each group, in place of one for each member."""
        return [
            Varied(
                each.key, each.words, each.numbers, [place[n] for place in self.groups], each.unit
            )
            for n, each in enumerate(self.keys)
        ]
