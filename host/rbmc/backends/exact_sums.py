"""What a job in double precision keeps of its paths."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rbmc.backends.native.moments import by_row, moments_of_rows
from rbmc.backends.sampler import Chunk
from rbmc.mlmc.moments import Moments
from rbmc.schemes.probing.pilot import not_finite
from rbmc_model.formats import FloatArray


class ExactSums(NamedTuple):
    """The moments of each quantity's differences and fine payoffs."""

    exact: list[Moments]
    fine: list[Moments]
    means: FloatArray  # of the differences over each group of paths, as [quantity, group]


def corrections(chunks: Iterable[Chunk], low: FloatArray) -> Iterator[Chunk]:
    """Passes the chunks on, and replaces the low-precision values by their corrections."""
    done = 0
    for chunk in chunks:
        part = low[:, done : done + chunk.paths]
        np.subtract(chunk.differences, part, out=part)
        done += chunk.paths
        yield chunk


@np.errstate(all="ignore")
def exact_sums(
    chunks: Iterable[Chunk], level: int, coupled: bool, paths: int, group: int = 0
) -> ExactSums:
    """Sums up a job's chunks, and if a `group` is given also each so many paths. A path that is NaN
    or infinite is an error."""
    exact, fine, means, failures = Moments(), Moments(), [], np.zeros(1, int)
    for differences, payoffs in chunks:
        added = moments_of_rows(differences)
        if not np.isfinite(added.mean).all():
            failures = failures + np.count_nonzero(~np.isfinite(differences), axis=1)
            continue
        exact = exact.merged(added)
        fine = fine.merged(moments_of_rows(payoffs)) if coupled else exact
        if group >= added.samples:
            means.append(np.reshape(added.mean, (-1, 1)))
        elif group:
            means.append(differences.reshape(len(differences), -1, group).sum(axis=2) / group)
    if exact.samples < paths:
        raise not_finite(int(failures.max()), paths, level)
    grouped = np.hstack(means) if group else np.empty((0, 0))
    if group and grouped.shape[1] * group > paths:  # a group has several chunks
        grouped = grouped.reshape(len(grouped), paths // group, -1).mean(axis=2)
    return ExactSums(by_row(exact), by_row(fine), grouped)
