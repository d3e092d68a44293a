"""The levels of SDEs with events."""

import copy
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cache, cached_property, partial

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.breakpoints import compound_parts, jumps
from rbmc.problem.callback import Callback
from rbmc.problem.event import Event
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.expressions.functions import TIME, Where
from rbmc.problem.gaussian.eigensystem import Grid
from rbmc.problem.timeline import Timeline
from rbmc.schemes.events.crossings import Factors, boundary_at, bridged_gap, comparisons_in
from rbmc.schemes.events.step import WEIGHT, EventStep, Rate
from rbmc.schemes.events.variates import EventNoises
from rbmc.schemes.scheme import Outcome
from rbmc.schemes.structured.accumulators import opening_steps
from rbmc.schemes.structured.grids import matched
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc.schemes.structured.step import SystemStep
from rbmc_model.formats import FloatArray

_RAISED_COUNT, _MOST_RAISED = 1 / 16, 1 / 2  # on a path: of one rare event, and of all together
_LEAST_ORDER = 0.1


class EventScheme(StructuredScheme):
    """The structured scheme with events. A trial fits its grid to them, and finds the rare ones."""

    name, reason = "structured, with events", "it has events"
    on_trial = False  # whether its graphs also say what a trial asks
    rare: Collection[str] = ()  # the keys of the events whose rates are raised
    centres: Mapping[Hashable, float] = {}  # of the payoffs, about which they are weighted

    def _grid(self, timeline: Timeline, like: StructuredScheme | None) -> tuple[FloatArray, bool]:
        self._rates: dict[Event, sympy.Expr] = {
            event: self._averages.frozen(event.rate)
            for event in self.dynamics.events
            if event.rate is not None
        }
        nodes, exact = super()._grid(timeline, None)
        if isinstance(like, EventScheme):
            self.rare, self.centres = like.rare, like.centres
            if (dates := matched(self.dates, like.dates)).size:
                self.dates, moved = dates, np.interp(like.nodes, like.dates, dates)
                if not exact or np.isin(nodes, moved).all():
                    nodes = moved
        return (np.append(0.0, nodes) if self._acts_at_once and nodes[1] else nodes), exact

    @property
    def _acts_at_once(self) -> bool:
        """Whether an event comes at time 0, which then gets a cell of no length."""
        origin = {s: np.float64(x) for s, x in {**self.dynamics.starts, TIME: 0}.items()}
        return any(
            value_of(event.condition, origin) if event.is_watched else 0 in event.dates
            for event in self.dynamics.events
        )

    def fitted(
        self,
        nodes: FloatArray,
        on_trial: bool = False,
        rare: Collection[str] = (),
        centres: Mapping[Hashable, float] | None = None,
    ) -> "EventScheme":
        """Returns a copy with these nodes on level 0."""
        scheme = copy.copy(self)
        scheme.on_trial, scheme.rare, scheme.centres = on_trial, rare, centres or {}
        scheme._lay(nodes)
        if isinstance(self.functional, Callback):
            scheme.payoff_of_trace = partial(scheme._calling, self.functional)
        return scheme

    @property
    def _by_state(self) -> Factors:
        return {factor.state: factor for factor in self._factors}

    @property
    def _conditions(self) -> list[sympy.Expr]:
        return [event.condition for event in self.dynamics.events if event.is_watched]

    @cached_property
    def _comparisons(self) -> list[sympy.Expr]:
        return [part for c in self._conditions for part in comparisons_in(c, self._by_state)]

    @cached_property
    def _gaps(self) -> list[sympy.Expr]:
        gaps = (bridged_gap(comparison, self._by_state) for comparison in self._comparisons)
        return list(dict.fromkeys(gap for gap in gaps if gap is not None))

    @cached_property
    def _noises(self) -> Callable[[int], EventNoises]:
        """Gives the noises for so many fine steps, which a level's two paths share."""
        first_stream = self._root.shape[1] + len(self._readout.drawn)
        return cache(partial(EventNoises, self.dynamics.events, self._gaps, first_stream))

    @property
    def _streams(self) -> int:
        return super()._streams + self._noises(1).streams

    @property
    def _bridges(self) -> int:
        return super()._bridges + len(self._gaps)

    def _weak_order(self) -> float:
        noisy = [factor.state for factor in self._factors if factor.loadings]
        hidden = {comparison: sympy.Dummy() for comparison in self._comparisons}
        within = compound_parts(comparison.args[0] for comparison in self._comparisons)
        on_nodes = [*(c.xreplace(hidden) for c in self._conditions), *filter(jumps, within)]
        # No bridge follows those, and an extreme's bridge knows nothing of a condition's.
        halved = any(part.has(*noisy) for part in on_nodes) or (
            self._gaps and self._readout.extremes
        )
        orders = [0.5 if halved else 1.0]
        for comparison in self._comparisons:
            boundary = boundary_at(comparison, self._by_state)
            if boundary and boundary.inflow and boundary.dimension < 2:
                orders.append(max(1 - boundary.dimension / 2, _LEAST_ORDER))
        return min(super()._weak_order(), *orders)

    @cached_property
    def continuous(self) -> bool:
        events = self.dynamics.events
        parts = compound_parts(value for event in events for value in event.changes.values())
        return (
            all(event.dates and event.condition == 1 for event in events)
            and not any((jumps(p) or p.func is Where) and p.free_symbols - {TIME} for p in parts)
            and super().continuous
        )

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        graphs = super().graphs(level, coupled, arithmetic)
        if self.payoff_of_trace:
            return graphs
        return [graph.with_outputs(self._weighted(graph.outputs)) for graph in graphs]

    def outcomes(self, level: int, coupled: bool, values: Outcome) -> list[Outcome]:
        halves = super().outcomes(level, coupled, values)
        return list(map(self._weighted, halves)) if self.payoff_of_trace else halves

    def _weighted(self, outputs: Mapping[Hashable, Value]) -> Mapping[Hashable, Value]:
        """Weighs each payoff's distance from its centre, so that an offset adds no variance."""
        if WEIGHT not in outputs:
            return outputs
        weighted = {
            name: centre + (outputs[name] - centre) * outputs[WEIGHT]
            for name, centre in self.centres.items()
        }
        return {**outputs, **weighted}

    def _with_events(
        self, step: SystemStep, nodes: FloatArray, parts: int, tilts: Sequence[Value] | None
    ) -> SystemStep:
        count = min(_RAISED_COUNT, _MOST_RAISED / max(len(self.rare), 1))
        rates = {
            event: Rate(rate, count / self.dynamics.horizon * (event.key in self.rare))
            for event, rate in self._rates.items()
        }
        events, noises = self.dynamics.events, self._noises((len(nodes) - 1) * parts)
        return EventStep(step, events, rates, nodes, noises, parts, tilts, self.on_trial)

    def paths(self, level: int, rows: FloatArray) -> Grid:
        grid = super().paths(level, rows)
        first = opening_steps(grid.times)
        return Grid(grid.times[first:], grid.weights[first:], grid.values[..., first:, :])
