"""Samples outputs with their derivatives by many numbers, from adjoint graphs."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from rbmc.backends.native.block import power_of_two_within
from rbmc.backends.native.moments import by_row
from rbmc.backends.native.tallies import Tallies
from rbmc.backends.native.walk_back import WIDEST
from rbmc.backends.native.words import PointSets, Source
from rbmc.backends.sampler import Chunk, Sampler, arithmetic_of
from rbmc.graph.adjoint import Adjoint, untraced
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.folding import folded
from rbmc.graph.sharing import shared
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tangents import jacobian
from rbmc.graph.tracing import Traced
from rbmc.mlmc.moments import Moments
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.scheme import Outcome
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

# The columns of so many spans tell a job's variance to a few percent.
_FEWEST_SPANS, _LONGEST_SPAN = 16, 1 << 16
# Entries of a Jacobian. With a larger dense one, BLAS starts threads that fight with the workers.
_MOST_DENSE = 1 << 10

_Key = tuple[int, bool, Arithmetic]


def _jacobians(adjoint: Adjoint, scheme: Gradients, slots: Sequence[Any]) -> list[Any]:
    """Returns for each output's rows the derivatives of their inputs, as [number, row]."""
    inputs = list({each.slot: each for rows in adjoint.rows for each in rows.inputs}.values())
    ends = np.cumsum([0, *(each.size for each in inputs)])
    columns = {each.slot: range(*ends[n : n + 2]) for n, each in enumerate(inputs)}
    parts = jacobian(scheme.tape, inputs, scheme.directions, slots)
    if ends[-1] * len(scheme.directions) > _MOST_DENSE:
        from scipy import sparse  # slow to import

        whole: Any = sparse.vstack([sparse.csr_array(part) for part in parts]).tocsr()
    else:
        whole = np.vstack(list(parts))
    chosen = ([n for each in rows.inputs for n in columns[each.slot]] for rows in adjoint.rows)
    return [whole[:, np.array(each, np.intp)] for each in chosen]


def _of_sums(sums: FloatArray, paths: int) -> Any:
    """Returns the moments of single paths, by quantity, from sums over so many each."""
    count = sums.shape[1] * paths
    deviations = sums - sums[:, :1]  # which are then exactly zero for a constant
    variances = deviations.var(axis=1, ddof=int(sums.shape[1] > 1)) / paths
    means: Any = (sums[:, 0] + deviations.mean(axis=1)) / paths
    return Moments(count, means, variances * (count - 1))


class GradientSampler(Sampler):
    """The kernels give the derivatives by a graph's inputs. The chain rule is applied to sums of
    those over many paths, where it can be."""

    def __init__(self, gradients: Gradients) -> None:
        super().__init__(gradients)
        self._gradients, self._jacobians = gradients, dict[_Key, list[Any]]()

    def replayed(self, slots: Sequence[Any]) -> Self:
        other = super().replayed(slots)
        other._jacobians = {}
        return other

    def traced_inputs(self, level: int, coupled: bool) -> list[Traced]:
        rows = self._gradients.adjoint(level, coupled, Arithmetic.DOUBLE).rows
        return [*super().traced_inputs(level, coupled), *(x for each in rows for x in each.inputs)]

    @np.errstate(all="ignore")
    def _graph(self, level: int, coupled: bool, arithmetic: Arithmetic) -> StepGraph:
        graph = self._gradients.adjoint(level, coupled, arithmetic).graph
        return shared(folded(untraced(graph), revised=True) if arithmetic.single else graph)

    def _pipeline(self, level: int, coupled: bool, source: Source) -> Tallies:
        listing = self._listing(*(key := (level, coupled, arithmetic_of(source))))
        return Tallies(self._gradients.adjoint(*key), listing, source)

    def _sums(
        self, level: int, coupled: bool, draw: Draw, source: Source, span: int = WIDEST
    ) -> Iterator[tuple[FloatArray, int]]:
        """Yields sums as [fine or coarse, place, column], with the paths in each column."""
        scheme, key = self._gradients, (level, coupled, arithmetic_of(source))
        pipeline, adjoint = self._borrow(level, coupled, source), scheme.adjoint(*key)
        if key not in self._jacobians:
            self._jacobians[key] = _jacobians(adjoint, scheme, self._slots or scheme.tape.values)
        for tallies, paths in pipeline.chunks(draw, span):
            sums = np.empty((len(adjoint.rows), 1 + len(scheme.directions), tallies.shape[1]))
            for out, rows, matrix in zip(sums, adjoint.rows, self._jacobians[key], strict=True):
                with np.errstate(all="ignore"):
                    out[0], out[1:] = (
                        tallies[rows.first],
                        matrix @ tallies[rows.first + 1 : rows.stop],
                    )
            yield sums.reshape(1 + coupled, -1, tallies.shape[1]), paths
        self._keep(level, coupled, source, pipeline)

    def outcomes_from(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Outcome]:
        halves = np.concatenate([sums for sums, _ in self._sums(level, coupled, draw, source)], 2)
        return [{q: half[n] for q, n in self._gradients.places.items()} for half in halves]

    def chunks(
        self, level: int, coupled: bool, draw: Draw, source: Source
    ) -> Iterator[list[Chunk]]:
        for (fine, *coarse), _ in self._sums(level, coupled, draw, source):
            with np.errstate(all="ignore"):
                differences = fine - coarse[0] if coupled else fine
            yield [Chunk(differences[n], fine[n]) for n in self._gradients.places.values()]

    def set_means(self, level: int, coupled: bool, draw: Draw, source: PointSets) -> FloatArray:
        chunks = self._sums(level, coupled, draw, source, source.points)
        sums = (each[0] - each[1] if coupled else each[0] for each, _ in chunks)
        by_set = np.hstack([each.reshape(len(each), -1, WIDEST).sum(axis=2) for each in sums])
        return by_set[list(self._gradients.places.values())] / source.points

    def moments(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Moments]:
        span = max(power_of_two_within(min(draw.samples // _FEWEST_SPANS, _LONGEST_SPAN)), WIDEST)
        chunks = self._sums(level, coupled, draw, source, span)
        parts = (_of_sums(sums[0] - sums[1] if coupled else sums[0], n) for sums, n in chunks)
        found = by_row(Moments(*Moments.of_parts(parts)[:3]))
        return [found[n] for n in self._gradients.places.values()]
