"""What a job in double precision keeps of its paths."""

from collections.abc import Iterable

import numpy as np

from rbmc.backends.native.moments import moments
from rbmc.backends.sampler import Chunk
from rbmc.mlmc.moments import Moments
from rbmc.schemes.probing.pilot import not_finite
from rbmc_model.formats import FloatArray


class ExactSums:
    """The moments of one quantity's differences and fine payoffs."""

    def __init__(self, coupled: bool, group: int) -> None:
        """With a `group`, it also keeps the differences' mean over each so many paths."""
        self._coupled, self._group, self._means = coupled, group, list[FloatArray]()
        self.exact, self.fine, self.failures = Moments(), Moments(), 0

    def add(self, chunk: Chunk) -> None:
        values, group = chunk.differences, self._group
        added = moments(values)
        if not np.isfinite(added.mean):
            self.failures += int(np.count_nonzero(~np.isfinite(values)))
            return
        self.exact = self.exact.merged(added)
        self.fine = self.fine.merged(moments(chunk.fine)) if self._coupled else self.exact
        if group >= len(values):
            self._means.append(np.array([added.mean]))
        elif group:
            self._means.append(
                values.reshape(-1, group).mean(axis=1) if group > 1 else values.copy()
            )

    def means(self, groups: int) -> FloatArray:
        return np.concatenate(self._means).reshape(groups, -1).mean(axis=1)


def exact_sums(
    chunks: Iterable[list[Chunk]], level: int, coupled: bool, paths: int, group: int = 0
) -> list[ExactSums]:
    """Sums up a job's chunks for each quantity. A path that is NaN or infinite is an error."""
    sums: list[ExactSums] = []
    for quantities in chunks:
        sums = sums or [ExactSums(coupled, group) for _ in quantities]
        for total, chunk in zip(sums, quantities, strict=True):
            total.add(chunk)
    for total in sums:
        if total.exact.samples < paths:
            raise not_finite(total.failures, paths, level)
    return sums
