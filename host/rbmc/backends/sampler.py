"""Samples a scheme's levels in machine code."""

import copy
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from rbmc.backends.native.moments import moments
from rbmc.backends.native.pipeline import Pipeline
from rbmc.backends.native.words import PointSets, Source
from rbmc.backends.reference import ReferenceSampler
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.folding import folded
from rbmc.graph.hoisting import carried, precomputed
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import Value, apply, where
from rbmc.graph.sharing import shared
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tracing import Traced
from rbmc.mlmc.moments import Moments
from rbmc.schemes.scheme import HIGHEST, LOWEST, PAYOFF, Outcome, Outputs, Scheme, differences
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

_BUILDER = threading.RLock()
_DIFFERENCE = "difference"
# A larger pipeline takes far longer to run than to make.
_KEPT_BYTES_PER_PAYOFF, _MOST_KEPT_BYTES = 3 << 19, 60 << 20


class Chunk(NamedTuple):
    """Some paths of a job, as [payoff, path]. The next chunk may overwrite them."""

    differences: FloatArray  # fine minus coarse, or the payoff on the coarsest level
    fine: FloatArray  # in double precision only

    @property
    def paths(self) -> int:
        return int(self.differences.shape[1])


def arithmetic_of(source: Source) -> Arithmetic:
    if source.dtype == np.float64:
        return Arithmetic.DOUBLE
    return Arithmetic.REVISED if source.revised else Arithmetic.SINGLE


def defined(difference: Value) -> Value:
    """Replaces a difference that is not finite by zero.

    Single precision may overflow where double precision does not. The correction sees the same
    zero, and supplies the true value.
    """
    return where(apply("isfinite", difference), difference, 0)


@contextmanager
def _building() -> Iterator[None]:
    """Lets one thread at a time build a graph, so that none is built twice, and pauses the garbage
    collector, which would take half of the time for a large one."""
    with _BUILDER:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


class Sampler(ReferenceSampler):
    """Samples a scheme's levels in machine code. Any number of threads may use it at once."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self._listings: dict[tuple[int, bool, Arithmetic], Listing] = {}
        self._idle: dict[tuple[int, bool, Source], list[Any]] = {}
        self._slots: Sequence[Any] | None = None

    @property
    def parts(self) -> Sequence["Sampler"]:
        """The samplers whose quantities, one after the other, are those of a run."""
        return [self]

    def replayed(self, slots: Sequence[Any]) -> Self:
        """Returns a sampler on the same kernels, whose traced inputs are read from these slots."""
        other = copy.copy(self)
        other._slots = slots
        return other

    def traced_inputs(self, level: int, coupled: bool) -> list[Traced]:
        return self._listing(level, coupled, Arithmetic.DOUBLE).traced

    def outcomes(self, level: int, coupled: bool, draw: Draw, stretch: float = 1) -> list[Outcome]:
        """The fine outcome, and if `coupled` the coarse one, with all their statistics."""
        return self.outcomes_from(level, coupled, draw, Source(stretch))

    def outcomes_from(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Outcome]:
        values = Pipeline(self._listing(level, coupled, Arithmetic.DOUBLE), source).run(draw)
        return self.scheme.outcomes(level, coupled, values)

    def on_normals(self, level: int) -> Callable[[Draw, FloatArray], Outcome]:
        """Returns a function that runs a level on given normals, as [path, stream, variate]."""
        pipeline = Pipeline(self._listing(level, False, Arithmetic.DOUBLE), Source())
        return lambda *given: self.scheme.outcomes(level, False, pipeline.run(*given))[0]

    def chunks(self, level: int, coupled: bool, draw: Draw, source: Source) -> Iterator[Chunk]:
        """Runs a job some paths at a time."""
        single, count = arithmetic_of(source).single, len(self.scheme.payoffs)
        pipeline = self._borrow(level, coupled, source)
        if self.scheme.payoff_of_trace is None:
            yield from (Chunk(rows[:count], rows[-count:]) for rows in pipeline.rows(draw))
        else:
            for values in pipeline.chunks(draw):
                halves = self.scheme.outcomes(level, coupled, values)
                difference = defined(differences(halves)) if single else differences(halves)
                yield Chunk(difference[None], halves[0][PAYOFF][None])
        self._keep(level, coupled, source, pipeline)

    def moments(self, level: int, coupled: bool, draw: Draw, source: Source) -> list[Moments]:
        """Return the moments of each payoff's differences over a job."""
        if not self._in_one_kernel(level, coupled, source):
            job = self.chunks(level, coupled, draw, source)
            parts = [list(map(moments, chunk.differences)) for chunk in job]
            return list(map(Moments.of_parts, zip(*parts, strict=True)))
        found: list[Moments] = (pipeline := self._borrow(level, coupled, source)).moments(draw)
        self._keep(level, coupled, source, pipeline)
        return found[: len(self.scheme.payoffs)]

    def set_means(
        self, level: int, coupled: bool, draw: Draw, source: PointSets
    ) -> FloatArray | None:
        """Returns the differences' means as [payoff, point set], if that is quicker than chunks."""
        return None

    def _in_one_kernel(self, level: int, coupled: bool, source: Source) -> bool:
        return self.scheme.payoff_of_trace is None

    def _borrow(self, level: int, coupled: bool, source: Source) -> Any:
        try:
            pipeline = self._idle.setdefault((level, coupled, source), []).pop()
        except IndexError:
            pipeline = self._pipeline(level, coupled, source)
        if self._slots is not None:
            listing = self._listing(level, coupled, arithmetic_of(source))
            pipeline.block.load(listing.inputs(self._slots))
        return pipeline

    def _pipeline(self, level: int, coupled: bool, source: Source) -> Any:
        arithmetic = arithmetic_of(source)
        halves = 1 + (coupled and arithmetic is Arithmetic.DOUBLE)
        outputs = None if self.scheme.payoff_of_trace else len(self.scheme.payoffs) * halves
        return Pipeline(self._listing(level, coupled, arithmetic), source, outputs)

    def _keep(self, level: int, coupled: bool, source: Source, pipeline: Any) -> None:
        if pipeline.bytes <= min(
            _KEPT_BYTES_PER_PAYOFF * len(self.scheme.payoffs), _MOST_KEPT_BYTES
        ):
            self._idle[level, coupled, source].append(pipeline)

    def _listing(self, level: int, coupled: bool, arithmetic: Arithmetic) -> Listing:
        if (key := (level, coupled, arithmetic)) not in self._listings:
            with _building():
                if key not in self._listings:
                    self._listings[key] = Listing(self._graph(*key))
        return self._listings[key]

    @np.errstate(all="ignore")
    def _graph(self, level: int, coupled: bool, arithmetic: Arithmetic) -> StepGraph:
        single, revised = arithmetic.single, arithmetic is Arithmetic.REVISED
        graph = self.scheme.graph(level, coupled, arithmetic)
        has_payoff = self.scheme.payoff_of_trace is None
        graph = self._with_differences(graph, coupled, single) if has_payoff else graph
        if self.scheme.large and coupled:  # its few samples take less time than tuning would
            return graph
        # A coupled level gains too little to be worth a kernel apart from the finer ones.
        if has_payoff and revised and graph.steps == 1 and not coupled:
            graph = precomputed(graph)
        graph = folded(graph, revised) if has_payoff and single else graph
        graph = graph if self.scheme.large else shared(graph)  # whose steps share their parts
        return carried(graph) if revised else graph

    def _with_differences(self, graph: StepGraph, coupled: bool, single: bool) -> StepGraph:
        """Puts fine minus coarse first among the graph's outputs, and then the fine payoffs."""
        outputs = graph.outputs
        fine: Outputs = {(0, name): outputs[0, name] for name in self.scheme.payoffs}
        wanted: Outputs = {
            (_DIFFERENCE, name): outputs[0, name] - outputs[1, name]
            if coupled
            else outputs[0, name]
            for name in self.scheme.payoffs
        }
        if single:
            return graph.with_outputs({name: defined(value) for name, value in wanted.items()})
        # Nothing reads the coarse path's span.
        read = {n: v for n, v in outputs.items() if n not in ((1, LOWEST), (1, HIGHEST))}
        return graph.with_outputs(wanted | fine | read)
