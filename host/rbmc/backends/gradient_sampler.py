"""Samples outputs with their derivatives by many numbers, from adjoint graphs."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from rbmc.backends.native.block import power_of_two_within
from rbmc.backends.native.moments import by_row
from rbmc.backends.native.sparse import SparseMatrix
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

_Key = tuple[int, bool, Arithmetic]


def _chain_rule(adjoint: Adjoint, scheme: Gradients, slots: Sequence[Any]) -> SparseMatrix:
    """Returns the matrix that turns tallies into the quantities, fine and then coarse."""
    inputs = list({each.slot: each for rows in adjoint.rows for each in rows.inputs}.values())
    ends = np.cumsum([0, *(each.size for each in inputs)])
    entries = {each.slot: range(*ends[n : n + 2]) for n, each in enumerate(inputs)}
    chosen = [
        np.array([n for each in rows.inputs for n in entries[each.slot]], np.intp)
        for rows in adjoint.rows
    ]
    # Each output has a place for its value, and one for each derivative.
    firsts, done = np.arange(len(adjoint.rows)) * (1 + len(scheme.directions)), 1
    found = [(firsts, np.array([rows.first for rows in adjoint.rows]), np.ones(len(firsts)))]
    for part in jacobian(scheme.tape, inputs, scheme.directions, slots):
        for first, rows, columns in zip(firsts, adjoint.rows, chosen, strict=True):
            numbers, tallies = np.nonzero(slopes := part[:, columns])
            found.append((first + done + numbers, rows.first + 1 + tallies, slopes[slopes != 0]))
        done += len(part)
    places, tallies, slopes = map(np.concatenate, zip(*found, strict=True))
    halves = np.arange(0, len(firsts) * done, scheme.all_places)
    wanted = np.add.outer(halves, list(scheme.places.values())).ravel()
    quantities = np.full(len(firsts) * done, len(wanted))  # the other places lie beyond the matrix
    quantities[wanted] = np.arange(len(wanted))
    return SparseMatrix(len(wanted), quantities[places], tallies, slopes)


@np.errstate(all="ignore")
def _differences(sums: FloatArray) -> Any:
    return sums[0] - sums[1] if len(sums) > 1 else sums[0]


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
        self._gradients, self._chain_rules = gradients, dict[_Key, SparseMatrix]()

    def replayed(self, slots: Sequence[Any]) -> Self:
        other = super().replayed(slots)
        other._chain_rules = {}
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
        """Yields sums as [fine or coarse, quantity, column], with the paths in each column. Each
        chunk overwrites the one before."""
        scheme, key = self._gradients, (level, coupled, arithmetic_of(source))
        pipeline, adjoint = self._borrow(level, coupled, source), scheme.adjoint(*key)
        if key not in self._chain_rules:
            self._chain_rules[key] = _chain_rule(adjoint, scheme, self._slots or scheme.tape.values)
        for tallies, columns, paths in pipeline.chunks(draw, span):
            sums = self._chain_rules[key].times(tallies, columns, pipeline.room)
            yield sums.reshape(1 + coupled, -1, columns), paths
        self._keep(level, coupled, source, pipeline)

    def outcomes_from(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Outcome]:
        chunks = [sums.copy() for sums, _ in self._sums(level, coupled, draw, source)]
        quantities = self._gradients.quantities
        return [dict(zip(quantities, half, strict=True)) for half in np.concatenate(chunks, 2)]

    def chunks(self, level: int, coupled: bool, draw: Draw, source: Source) -> Iterator[Chunk]:
        for sums, _ in self._sums(level, coupled, draw, source):
            yield Chunk(_differences(sums), sums[0])

    def set_means(self, level: int, coupled: bool, draw: Draw, source: PointSets) -> FloatArray:
        chunks = (
            _differences(s) for s, _ in self._sums(level, coupled, draw, source, source.points)
        )
        by_set = np.hstack([each.reshape(len(each), -1, WIDEST).sum(axis=2) for each in chunks])
        return by_set / source.points

    def moments(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Moments]:
        span = max(power_of_two_within(min(draw.samples // _FEWEST_SPANS, _LONGEST_SPAN)), WIDEST)
        chunks = self._sums(level, coupled, draw, source, span)
        parts = (_of_sums(_differences(sums), paths) for sums, paths in chunks)
        return by_row(Moments(*Moments.of_parts(parts)[:3]))
